# @package _global_
# Jaber, Rashid and Fortuna 2019: average intensity and HOG of envelope maps, and a linear SVM.
defaults:
  - override /data: simulated_grid
  - override /features: aih
  - override /model: linear_svm

window:
  length_ms: 1000
