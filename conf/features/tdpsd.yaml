tdpsd:
  _target_: emgnet.features.time_domain.TDPSD
