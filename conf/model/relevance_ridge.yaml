_target_: emgnet.models.RelevanceRidge
ridge: 0.1
gamma: 0.7
centres: 2048
most_inputs: 1024
