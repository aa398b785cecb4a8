# @package _global_
# Vasanthi et al. 2024: wavelet denoising, EMD, IMF statistics and a convolutional DNN.
defaults:
  - override /preprocess: denoise
  - override /features: hht
  - override /model: dnn
