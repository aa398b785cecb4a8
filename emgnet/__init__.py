"""Hand-gesture classifiers for surface EMG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emgnet.core.errors import EmgnetError, EmgnetWarning

if TYPE_CHECKING:
    from emgnet.decoding.decoder import Decoder, load
    from emgnet.decoding.stream import Decision, Stream

__version__ = "0.1.0"
__all__ = ["Decision", "Decoder", "EmgnetError", "EmgnetWarning", "Stream", "load"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` and config errors do not wait for torch."""
    if name in __all__:
        return getattr(import_module("emgnet.decoding.decoder"), name)
    if name in ("data", "dsp", "features", "models"):
        return import_module(f"emgnet.{name}")
    raise AttributeError(f"module 'emgnet' has no attribute {name!r}")
