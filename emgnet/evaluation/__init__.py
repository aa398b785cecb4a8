"""From a config to folds, metrics and a run's folder."""

import sys

from emgnet.training import dashboards
from emgnet.training import trackers as tracking

# Users' YAML files and stored runs name the trackers by these paths.
sys.modules[f"{__name__}.tracking"] = tracking
sys.modules[f"{__name__}.dashboards"] = dashboards
