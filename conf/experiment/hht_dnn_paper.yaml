# @package _global_
# Vasanthi et al. 2024, as closely as its text allows. It trains on two trials of each gesture.
defaults:
  - override /preprocess: wavelet_only
  - override /features: hht_paper
  - override /model: dnn_paper

split:
  train_trials: 2
