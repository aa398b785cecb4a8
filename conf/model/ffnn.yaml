_target_: emgnet.models.feedforward.FFNN
hidden: null
penalty: null
epochs: 150
patience: 15
