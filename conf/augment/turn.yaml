turn:
  _target_: emgnet.augment.Turn
  rows: 0.5
  columns: 1.0
