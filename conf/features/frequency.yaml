frequency:
  _target_: emgnet.features.frequency.Frequency
  bands: 10
  low_hz: 20
  high_hz: 1000
