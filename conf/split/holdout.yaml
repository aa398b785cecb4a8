protocol: holdout
train_trials: null
calibration_trials: 0
