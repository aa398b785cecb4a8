shift:
  _target_: emgnet.augment.TimeShift
  most: 0.1
