_target_: emgnet.models.dnn.DNN
filters: 4
kernel_size: 3
hidden: [128, 64]
dropout: 0.3
noise: 0.3
epochs: 40
patience: 5
batch_size: 256
learning_rate: 0.004
weight_decay: 0.5
label_smoothing: 0.1
