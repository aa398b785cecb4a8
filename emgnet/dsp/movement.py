"""Finding the one movement in a trial, and the rest around it. Signals are `(channels, time)`."""

import numpy as np
from scipy.ndimage import uniform_filter1d

_SMOOTHING_S = 0.15
_END_ENERGY_SHARE = 0.95  # a movement ends when this share of its energy is spent
_QUIET_S = 0.2  # of rest that is repeated: whole periods of 50 Hz and of 60 Hz


def _power(signal: np.ndarray) -> np.ndarray:
    """The power of the signal's differences at each sample, averaged over channels.

    Differences are free of offset and drift. It is NaN where samples are lost.
    """
    steps = np.diff(signal, prepend=signal[:, 1:2] if signal.shape[1] > 1 else signal)
    return np.asarray(np.square(steps, dtype=float).mean(0))


def movement_end(signal: np.ndarray, rate_hz: float) -> int:
    """The sample by which 95% of the energy above the resting level is spent."""
    power = _power(signal)
    known = np.isfinite(power)
    if not known.any():
        return 0
    power[~known] = np.quantile(power[known], 0.1)
    envelope = uniform_filter1d(power, max(1, round(_SMOOTHING_S * rate_hz))).clip(min=0) ** 0.5
    energy = np.cumsum((envelope - np.quantile(envelope, 0.1)).clip(min=0) ** 2)
    return int(np.searchsorted(energy, _END_ENERGY_SHARE * energy[-1]))


def with_rest_around(signal: np.ndarray, before: int, after: int, rate_hz: float) -> np.ndarray:
    """The signal, continued at each end by so many samples that repeat its quietest 0.2 s.

    The added samples keep the phase of mains hum, and follow an offset that has drifted, so that no
    filter rings. Otherwise they keep their values, and with them the converter's steps.
    """
    length = signal.shape[1]
    size = min(length, max(1, round(_QUIET_S * rate_hz)))
    power = _power(signal)
    known = np.isfinite(power)
    sums = np.cumsum(np.r_[0, np.where(known, power, power[known].sum() + 1)])
    first = int((sums[size:] - sums[:-size]).argmin())
    quiet = signal[:, first : first + size]

    def rest(samples: np.ndarray, edge: np.ndarray) -> np.ndarray:
        offset = edge.mean(1) - quiet.mean(1)
        drift = np.where(abs(offset) > edge.std(1) + quiet.std(1), offset, 0)
        return np.asarray(quiet[:, (samples - first) % size] + drift[:, None])

    start, end = np.arange(-before, 0), np.arange(length, length + after)
    return np.hstack([rest(start, signal[:, :size]), signal, rest(end, signal[:, -size:])])
