protocol: time
train_trials: null
calibration_trials: 0
gap_ms: null
