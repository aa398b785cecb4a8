defaults: [filter, _self_]

denoise: true
