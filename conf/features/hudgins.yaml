hudgins:
  _target_: emgnet.features.time_domain.Hudgins
  log: true
  threshold: 0.0
