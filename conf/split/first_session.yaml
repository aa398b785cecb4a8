protocol: first_session
train_trials: null
calibration_trials: 0
