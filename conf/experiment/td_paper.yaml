# @package _global_
# Vasanthi and Jayasree 2020, as closely as its text allows, with its best classifier. Its others
# are `model=ffnn model.penalty=0`, `model=cascade model.penalty=0` and `model=dnn_paper`.
defaults:
  - override /preprocess: wavelet_only
  - override /features: td8_paper
  - override /model: svm
