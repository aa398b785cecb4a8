td8:
  _target_: emgnet.features.time_domain.TD8
  log: true
