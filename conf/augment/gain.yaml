gain:
  _target_: emgnet.augment.Gain
  channel: 0.05
  overall: 0.1
