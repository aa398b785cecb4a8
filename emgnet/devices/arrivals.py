"""Measuring a sender's sampling rate, and the pause between its chunks, from arrival times."""

from collections import deque

import numpy as np

from emgnet.core.layout import RATE_TOLERANCE

_BLOCK_S = 0.4  # arrivals are grouped in blocks of this length
_LEAST_S, _SURE_S = 2.0, 8.0  # before the stated rate is confirmed, and before it is refuted
_RECENT_S = 4.0  # of arrivals, from which the usual pause is taken
_LONGEST_PUSH_S = 1.5  # a longer pause between chunks is a stall


def measured_rates(times: np.ndarray, totals: np.ndarray) -> tuple[float, float]:
    """Two estimates of the rate in Hz, from the total of samples at each arrival time.

    The first is taken over long spans, and is the more exact. The second is taken over short ones,
    so a dropout does not lower it. Only the least delayed arrival of each block counts, so chunks
    and backlogs do no harm.
    """
    overall = (totals[-1] - totals[0]) / (times[-1] - times[0])
    delays, blocks = times - totals / overall, (times - times[0]) // _BLOCK_S
    best = [np.flatnonzero(blocks == b)[delays[blocks == b].argmin()] for b in np.unique(blocks)]
    if len(best) < 3:
        return overall, overall
    early, late = np.triu_indices(len(best), 1)
    spans = times[best][late] - times[best][early]
    rates, near = (totals[best][late] - totals[best][early]) / spans, late - early == 1
    return _weighted_median(rates, spans), _weighted_median(rates[near], spans[near])


def rounded(rate_hz: float) -> float:
    """A measured rate, rounded to three digits, or to two if that changes it by under 0.5%."""
    short = float(f"{rate_hz:.2g}")
    return short if abs(short / rate_hz - 1) < 0.005 else float(f"{rate_hz:.3g}")


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = values.argsort()
    return float(values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)])


class Arrivals:
    """Checks a source's stated rate against the times at which its chunks arrive.

    Args:
        rate_hz: The stated rate.
        patient: Whether to expect large chunks until the first pauses have shown otherwise.

    Attributes:
        arriving_hz: The stated rate once it is borne out, which takes 2 s or more; the measured
            one if it is not after 8 s; None until then.
    """

    def __init__(self, rate_hz: float, patient: bool) -> None:
        self._rate_hz, self._patient = rate_hz, patient
        self.arriving_hz: float | None = None
        self._recent: deque[float] = deque()
        self.restart()

    def restart(self) -> None:
        """Measure afresh, as after a reconnection."""
        self._times: list[float] = []
        self._sizes: list[int] = []
        self._due_s = _LEAST_S

    def add(self, time_s: float, samples: int) -> None:
        self._recent.append(time_s)
        while len(self._recent) > 3 and self._recent[-2] - self._recent[1] > _RECENT_S:
            self._recent.popleft()
        if self.arriving_hz:
            return
        self._times.append(time_s)
        self._sizes.append(samples)
        if (elapsed_s := time_s - self._times[0]) >= self._due_s:
            self._due_s = elapsed_s + _BLOCK_S
            rates = measured_rates(np.array(self._times), np.cumsum(self._sizes))
            fitting = [abs(rate / self._rate_hz - 1) <= RATE_TOLERANCE for rate in rates]
            if all(fitting) or (any(fitting) and elapsed_s >= _SURE_S):
                self.arriving_hz = self._rate_hz
            elif elapsed_s >= _SURE_S:
                self.arriving_hz = rounded(
                    rates[int(abs(rates[0] / rates[1] - 1) > RATE_TOLERANCE)]
                )

    def push_s(self) -> float:
        """The usual pause between two chunks. One long pause alone is a stall, not a habit."""
        pauses = np.diff(self._recent)
        if pauses.sum() < _BLOCK_S / 2:
            return _LONGEST_PUSH_S * self._patient
        usual = _weighted_median(pauses, pauses)
        is_first = self._patient and usual > 0.9 * pauses.sum()
        is_habit = (pauses > 0.7 * usual).sum() > 1
        return usual if usual <= _LONGEST_PUSH_S and (is_first or is_habit) else 0.0
