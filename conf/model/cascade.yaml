_target_: emgnet.models.feedforward.Cascade
hidden: null
penalty: null
epochs: 150
patience: 15
