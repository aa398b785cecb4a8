wpt:
  _target_: emgnet.features.wavelet.WPT
  wavelet: db4
  level: null
  high_hz: 1000
