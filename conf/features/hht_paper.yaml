# The four statistics of each IMF that Vasanthi et al. 2024 give.
defaults: [hht, _self_]

hht:
  statistics: paper
