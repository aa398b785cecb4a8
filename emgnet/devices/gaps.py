"""Finding lost samples from time stamps or a counter, and putting NaN in their place."""

import numpy as np

_JITTER_S, _LONGEST_S = 0.1, 60


class Gaps:
    """Watches one connection.

    If the first second's stamps are evenly spaced, they come from the device's clock, and a single
    missing sample shows. Otherwise they are times of arrival, and only a jump of 100 ms does. A
    counter that wraps at 256 is used if it has stepped evenly too.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._seen = rate_hz, 0
        self._last: np.ndarray | None = None
        self._even = True
        self._counts: set[float] = set()

    def marked(
        self, samples: np.ndarray, times: np.ndarray, counter: np.ndarray | None = None
    ) -> np.ndarray:
        """`(channels, time)`, with the missing samples put in."""
        if not len(times):
            return samples
        marks = np.stack([times, np.zeros(len(times)) if counter is None else counter])
        first = self._last is None
        steps, counts = np.diff(marks if self._last is None else np.c_[self._last, marks])
        steps, counts, self._last = steps * self._rate_hz - 1, counts % 256, marks[:, -1]
        missing = np.where(steps > _JITTER_S * self._rate_hz, steps, 0)
        if self._seen < self._rate_hz:
            self._even &= bool((abs(steps) < 0.1).all())
            self._counts |= set(counts.tolist())
        elif len(self._counts) == 1 and (usual := min(self._counts)):
            skipped = counts / usual - 1
            missing = np.where(
                missing > 128 / usual, missing, skipped
            )  # the counter may have wrapped
        elif self._even:
            missing = steps
        self._seen += len(times)
        counted = (
            np.r_[[0] * first, missing.clip(0, _LONGEST_S * self._rate_hz)].round().astype(int)
        )
        if not counted.any():
            return samples
        out = np.full((len(samples), len(times) + counted.sum()), np.nan, np.float32)
        out[:, np.arange(len(times)) + counted.cumsum()] = samples
        return out
