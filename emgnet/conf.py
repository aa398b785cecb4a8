"""In a clone, makes the top-level `conf/` the package `emgnet.conf`, as it is in a wheel."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

_spec = spec_from_file_location(__name__, Path(__file__).parents[1] / "conf" / "__init__.py")
assert _spec
sys.modules[__name__] = module_from_spec(_spec)
