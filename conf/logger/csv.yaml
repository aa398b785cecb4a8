_target_: emgnet.evaluation.tracking.CsvTracker
