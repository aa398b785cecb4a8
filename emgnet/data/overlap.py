"""Trials that share samples: copies, and windows that were cut from one recording with overlap."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T", bound=Hashable)


class Overlaps(Generic[T]):
    """Finds the pieces of signal that share samples, taking a data set one subject at a time.

    Within a subject, any shared run of about 100 samples is found, and one of 12 to 20 where a
    trial begins or ends. To save memory, only the start, middle and end of earlier subjects' trials
    are kept and looked for.

    Attributes:
        groups: For each shared run of samples, the keys (such as trials) of the pieces with it.
    """

    def __init__(self) -> None:
        self.groups: list[set[T]] = []
        self._kept: list[tuple[T, np.ndarray]] = []

    def add(self, pieces: Iterable[tuple[T, np.ndarray]]) -> None:
        """Compare one subject's `(channels, time)` pieces with each other and with earlier ones."""
        from emgnet.dsp.shared_runs import CHECKED, shared_runs

        new = [(owner, _some_channels(signal)) for owner, signal in pieces]
        if not new:
            return
        owners, signals = zip(*self._kept, *new, strict=True)
        self.groups += [{owners[i] for i in own} for own in shared_runs(signals, len(self._kept))]
        for owner, signal in new:
            last = max(0, signal.shape[1] - CHECKED)
            starts = dict.fromkeys((0, last // 2, last))
            self._kept += [(owner, signal[:, at : at + CHECKED].copy()) for at in starts]


def _some_channels(signal: np.ndarray) -> np.ndarray:
    """1, 2, 4 or 8 evenly spaced channels of the signal, as many as it has enough for."""
    count = min(8, 1 << (len(signal).bit_length() - 1))
    return signal[:: len(signal) // count][:count]
