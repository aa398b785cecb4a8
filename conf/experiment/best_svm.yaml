# @package _global_
# The features of `best`, with two exact SVMs. Their time and size grow faster with the data.
defaults:
  - override /features: [covariance, waveform]
  - override /model: relevance_svm
