_target_: emgnet.models.relevance_svm.RelevanceSVM
C: 5.0
gamma: 0.7
whitening: 0.2
most_inputs: 1024
