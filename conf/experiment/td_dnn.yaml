# @package _global_
# Vasanthi and Jayasree 2020, with our additions: wavelet denoising and eight time-domain features.
# `td_paper` is the method as published.
defaults:
  - override /preprocess: denoise
  - override /features: td8
  - override /model: dnn
