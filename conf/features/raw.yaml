raw:
  _target_: emgnet.features.raw.Raw
