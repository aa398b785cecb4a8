"""Finding samples (rows) that a logger wrote again: it polled too fast, or its link stalled."""

from typing import NamedTuple

import numpy as np

_MIN_REPEATED_SHARE = 0.1  # of the new rows, which are then written again
_MIN_REPEATS = 10
_MIN_FROZEN_S = 0.1
_MIN_FROZEN_ROWS = 20
_MIN_FROZEN_RATIO = 5  # of a stall's length to the median length of a run of equal rows
_SMALL_CHANGE_STEPS = 2  # quantisation steps, summed over the channels
_NEIGHBOURING_CHANGES = 4  # on each side of a stall, of which few may be small


class Stalls(NamedTuple):
    """The repeated rows of a signal, as `find_stalls` finds them.

    Attributes:
        new: For each row, whether it is a new sample and not one that was written again.
        repeated: Whether rows repeat throughout.
        frozen: The first row and the length of each stall.
    """

    new: np.ndarray
    repeated: bool
    frozen: list[tuple[int, int]]


def find_stalls(signal: np.ndarray, rate_hz: float | None) -> Stalls:
    """The rows (samples of all channels) of a `(channels, time)` signal that repeat suspiciously.

    A coarsely quantised or slow signal repeats by itself, but then it also changes by single
    quantisation steps. One that a logger repeats jumps when it changes.
    """
    changes = np.concatenate([[True], (signal[:, 1:] != signal[:, :-1]).any(0)])
    starts, new = np.flatnonzero(changes), np.ones(len(changes), bool)
    if len(starts) < 2 or len(changes) - len(starts) < _MIN_REPEATS - 1:
        return Stalls(new, False, [])
    lengths = np.diff(starts, append=len(changes))
    moved, railed = np.zeros(len(starts) - 1), np.ones(len(starts), bool)
    for channel in signal:
        values = channel[starts]
        steps = np.abs(np.diff(values), dtype=float)
        moved += steps / steps.min(where=steps > 0, initial=np.inf)
        railed &= (values == values.min()) | (values == values.max())
    small = moved < _SMALL_CHANGE_STEPS + 0.5
    again = (lengths > 1) & ~railed  # at its limits, a signal stands still without any stall
    repeated = again.sum() > max(_MIN_REPEATS, _MIN_REPEATED_SHARE * len(starts), 2 * small.sum())
    least = max(
        _MIN_FROZEN_S * (rate_hz or 0), _MIN_FROZEN_ROWS, _MIN_FROZEN_RATIO * np.median(lengths)
    )
    frozen = [
        (int(starts[run]), int(lengths[run]))
        for run in np.flatnonzero(again & (lengths >= least))
        if run  # a device that starts up pads its first rows
        and small[max(0, run - _NEIGHBOURING_CHANGES) : run + _NEIGHBOURING_CHANGES].mean() < 0.25
    ]
    for start, length in frozen:
        new[start + 1 : start + length] = False
    return Stalls(changes if repeated else new, bool(repeated), frozen)
