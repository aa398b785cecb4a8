# Without the regularisation that Vasanthi et al. 2024 do not name.
defaults: [dnn, _self_]

dropout: 0.0
noise: 0.0
weight_decay: 0.0
label_smoothing: 0.0
