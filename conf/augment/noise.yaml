noise:
  _target_: emgnet.augment.Noise
  level: 0.05
