# @package _global_
# Table 4 of Vasanthi et al. 2024.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features: td8,frequency,dwt,wpt,hht
      model: ffnn,cascade,knn,svm,dnn
