"""Features: modules that map `(batch, channels, time)` windows to named values."""

from emgnet.features.base import Feature
from emgnet.features.covariance import Covariance
from emgnet.features.frequency import Frequency
from emgnet.features.hht import HHT
from emgnet.features.maps import AIH, HOG, Intensity
from emgnet.features.raw import Raw
from emgnet.features.time_domain import TD5, TD8, TDPSD, Hudgins
from emgnet.features.waveform import Waveform
from emgnet.features.wavelet import DWT, WPT

__all__ = [
    "AIH",
    "DWT",
    "HHT",
    "HOG",
    "TD5",
    "TD8",
    "TDPSD",
    "WPT",
    "Covariance",
    "Feature",
    "Frequency",
    "Hudgins",
    "Intensity",
    "Raw",
    "Waveform",
]
