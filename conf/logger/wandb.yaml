_target_: emgnet.evaluation.dashboards.WandbTracker
project: emgnet
entity: null
offline: false
