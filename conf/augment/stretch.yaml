stretch:
  _target_: emgnet.augment.TimeStretch
  most: 0.05
