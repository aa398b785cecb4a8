accelerator: auto
devices: 1
num_nodes: 1
max_epochs: null
refit: true
