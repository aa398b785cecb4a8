# @package _global_
# Vasanthi and Jayasree 2020: wavelet denoising and eight time-domain features.
defaults:
  - override /preprocess: denoise
  - override /features: td8
  - override /model: dnn
