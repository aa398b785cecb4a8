hht:
  _target_: emgnet.features.hht.HHT
  max_imfs: 3
  statistics: full
  marginal_bins: 0
  backend: auto
