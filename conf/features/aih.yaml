aih:
  _target_: emgnet.features.maps.AIH
  envelope: lowpass
  cutoff_hz: 10
  segment_ms: 200
  orientations: 9
  cell: 2
  block: 2
