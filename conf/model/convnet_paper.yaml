# The schedule of Geng et al. 2016. It wants a GPU.
defaults: [convnet, _self_]

schedule: paper
steps: null
epochs: 28
patience: 28
batch_size: 1000
learning_rate: 0.1
weight_decay: 0.0001
