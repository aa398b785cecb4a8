# @package _global_
# Geng et al. 2016: a network on single frames of the grid, which vote over 150 ms.
defaults:
  - override /data: simulated_grid
  - override /features: raw
  - override /model: convnet

window:
  length_ms: 150
