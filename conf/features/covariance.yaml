covariance:
  _target_: emgnet.features.covariance.Covariance
  copies: null
  delay_ms: 0.75
