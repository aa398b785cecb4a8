_target_: emgnet.models.svm.SupportVectorMachine
kernel: rbf
C: 3.0
gamma: scale
tol: 0.001
max_iter: 10000000
cache_mb: 2000
