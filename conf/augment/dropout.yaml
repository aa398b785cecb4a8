dropout:
  _target_: emgnet.augment.ChannelDropout
  share: 0.05
