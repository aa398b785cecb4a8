_target_: emgnet.training.dashboards.WandbTracker
project: emgnet
entity: null
offline: false
