defaults: [svm, _self_]

kernel: linear
C: 1.0
