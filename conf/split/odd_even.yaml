protocol: odd_even
train_trials: null
calibration_trials: 0
