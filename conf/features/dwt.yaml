dwt:
  _target_: emgnet.features.wavelet.DWT
  wavelet: db4
  level: null
