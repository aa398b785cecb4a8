# @package _global_
# A small temporal convolutional network on the filtered signal, for any channel count and rate.
defaults:
  - override /features: raw
  - override /model: tcn

preprocess:
  wide: true
