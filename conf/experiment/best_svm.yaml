# @package _global_
# What `best` was in version 0.1: the same features, and two exact SVMs.
defaults:
  - override /features: [covariance, waveform]
  - override /model: relevance_svm
