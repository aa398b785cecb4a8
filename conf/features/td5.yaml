td5:
  _target_: emgnet.features.time_domain.TD5
  log: true
  threshold: 0.0
