_target_: emgnet.evaluation.dashboards.TensorBoardTracker
