protocol: cross_subject
train_trials: null
calibration_trials: 0
