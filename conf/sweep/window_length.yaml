# @package _global_
hydra:
  mode: MULTIRUN
  callbacks:
    sweep:
      fit: window.length_ms
  sweeper:
    params:
      window.length_ms: 50,100,150,250,400,600,1000
