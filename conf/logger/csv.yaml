_target_: emgnet.training.trackers.CsvTracker
