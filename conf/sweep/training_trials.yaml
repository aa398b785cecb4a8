# @package _global_
hydra:
  mode: MULTIRUN
  callbacks:
    sweep:
      fit: split.train_trials
  sweeper:
    params:
      split.train_trials: 1,2,3,4,5,6,7,10,15,20
