"""The one data type that everything after a loader sees."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emgnet.core.errors import EmgnetError

Grid = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Segment:
    """Samples `start` up to `stop` of a recording, which show one trial of a gesture."""

    start: int
    stop: int
    gesture: str
    trial: int


@dataclass(kw_only=True, eq=False)
class Recording:
    """A continuous signal and its labelled segments.

    Attributes:
        signal: `(channels, time)`, kept as float32.
        source: Where it came from, for messages.
        channels: Names, by default 1, 2, 3...
        unused: The names of channels that the source has, and that were left out on purpose.
        grid: Rows of electrodes, each given by its index in `signal`.
    """

    signal: np.ndarray
    rate_hz: float
    segments: list[Segment]
    source: str
    subject: str = "1"
    session: str = "1"
    channels: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    grid: Grid | None = None
    unit: str = "a.u."

    def __post_init__(self) -> None:
        with np.errstate(over="ignore"):
            self.signal = np.ascontiguousarray(self.signal, dtype=np.float32)
        if self.signal.ndim != 2 or not self.signal.size:
            raise EmgnetError(f"{self.source} holds no signal. Replace or remove it.")
        self.channels = self.channels or tuple(str(i + 1) for i in range(len(self.signal)))
        for name, channel in zip(self.channels, self.signal, strict=True):
            if not (finite := np.isfinite(channel)).all():
                raise EmgnetError(
                    f"{self.source} has NaN or an infinite value in channel {name}, at sample "
                    f"{finite.argmin() + 1}. Repair the gap, or remove the file."
                )


def grid_of(indices: np.ndarray) -> Grid:
    return tuple(map(tuple, indices.astype(int).tolist()))


def runs(labels: np.ndarray) -> Iterator[tuple[int, int]]:
    """Start and stop of each run of equal values."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return pairwise([0, *changes.tolist(), len(labels)])
