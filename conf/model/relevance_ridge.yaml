_target_: emgnet.models.RelevanceRidge
C: 5.0
gamma: 0.7
whitening: 0.2
centres: 2048
most_inputs: 1024
