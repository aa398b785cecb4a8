protocol: kfold
train_trials: null
calibration_trials: 0
folds: 10
