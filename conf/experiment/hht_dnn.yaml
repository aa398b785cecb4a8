# @package _global_
# Vasanthi et al. 2024, with our additions: wavelet denoising, EMD, statistics of each IMF and a
# convolutional DNN. `hht_dnn_paper` is the method as published.
defaults:
  - override /preprocess: denoise
  - override /features: hht
  - override /model: dnn
