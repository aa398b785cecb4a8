waveform:
  _target_: emgnet.features.waveform.Waveform
