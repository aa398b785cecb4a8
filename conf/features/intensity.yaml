intensity:
  _target_: emgnet.features.maps.Intensity
  envelope: lowpass
  cutoff_hz: 10
  segment_ms: 200
