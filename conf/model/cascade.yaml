_target_: emgnet.models.feedforward.Cascade
hidden: null
epochs: 150
patience: 15
