"""Voltages, and bringing a recording to the unit and channel order that a decoder knows."""

import numpy as np

from emgnet.core.errors import EmgnetError, listing
from emgnet.core.layout import Layout
from emgnet.data.recording import Recording

NO_UNIT = "a.u."
_VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "nV": 1e-9}


def factor(unit: str, wanted: str) -> float:
    """What converts between two voltages; 1 if either is not known to be one."""
    return _VOLTS[unit] / _VOLTS[wanted] if {unit, wanted} <= _VOLTS.keys() else 1.0


def conformed(recording: Recording, layout: Layout) -> np.ndarray:
    """The signal in the layout's unit and order of channels. Another rate is refused."""
    layout.check(recording.source, None, recording.rate_hz)
    return matched(recording, layout.channels, layout.unit)


def matched(recording: Recording, channels: tuple[str, ...], unit: str) -> np.ndarray:
    """Channels are matched by name, or by position if either side has mere numbers for names."""
    own, wanted = ([name.casefold() for name in names] for names in (recording.channels, channels))
    signal = recording.signal
    if not any(all(map(str.isdecimal, names)) for names in (own, wanted)):
        if not set(wanted) <= set(own):
            raise EmgnetError(
                f"{recording.source} has the channels {listing(recording.channels)}, not "
                f"{listing(channels)}. Use recordings of one set-up, or pass its `signal` alone."
            )
        signal = signal[[own.index(name) for name in wanted]]
    return signal * np.float32(factor(recording.unit, unit))
