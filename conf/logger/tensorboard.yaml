_target_: emgnet.training.dashboards.TensorBoardTracker
