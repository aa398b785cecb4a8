"""Finding lost samples from a counter or time stamps, and putting NaN in their place."""

from collections import deque

import numpy as np

_HISTORY_S, _LONGEST_GAP_S = 2, 60  # of time stamps that are kept, and of NaN put in for one gap
_JITTER_S = 0.1  # of stamps that are times of arrival
_MOST_HELD_S = 1.5  # of samples held back, to see whether late ones catch up
_LEAST_STEPS, _REGULAR_SHARE = 8, 0.7  # before a counter or a clock is trusted
_BYTE_VALUES = 256  # the usual period of a packet counter


class Gaps:
    """Finds the samples that one connection has lost, judging by its last two seconds.

    A counter that steps regularly shows every loss. Without one, a jump of the stamps is a loss
    only if the next samples do not catch up, so these are held back until that is known. On a
    device's clock a single missing sample shows; among times of arrival, only 100 ms do.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._kept = rate_hz, max(64, round(_HISTORY_S * rate_hz))
        self._counter = _Counter(rate_hz, self._kept)
        self._times = np.empty(0)  # of the samples given out last, then of those held back
        self._held: np.ndarray | None = None
        self._sizes: deque[int] = deque(maxlen=8)

    def marked(
        self, samples: np.ndarray, times: np.ndarray, counter: np.ndarray | None = None
    ) -> np.ndarray:
        """The `(channels, time)` samples that can be given out now, with NaN for lost ones."""
        if not len(times):
            return samples
        self._sizes.append(len(times))
        counted = None if counter is None else self._counter.missing(counter, times)
        if self._held is not None:
            samples = np.hstack([self._held, samples])
        count, self._times = samples.shape[1], np.r_[self._times, times]
        if counted is None:
            missing = self._missing_by_stamps(len(self._times) - count)
        else:
            missing = np.r_[np.zeros(count - len(counted)), counted]
        samples, self._held = np.hsplit(samples, [len(missing)])
        self._times = self._times[-self._kept - self._held.shape[1] :]
        added = missing.clip(0, _LONGEST_GAP_S * self._rate_hz).round().astype(int)
        if not added.any():
            return samples
        out = np.full((len(samples), len(added) + added.sum()), np.nan, np.float32)
        out[:, np.arange(len(added)) + added.cumsum()] = samples
        return out

    def _missing_by_stamps(self, first: int) -> np.ndarray:
        """How many are lost before each sample from `first` on, as far as that is known yet."""
        times, missing = self._times, np.zeros(len(self._times))
        if not (np.diff(times[max(0, first - 1) :]) * self._rate_hz > 1.5).any():
            return missing[first:]
        jitter, chunk = _JITTER_S * self._rate_hz, int(min(max(self._sizes), self._rate_hz))
        tick = _clock_tick(np.diff(times))
        least = 0.5 if tick else max(jitter, chunk / 2)
        lag = (times - times[0]) / (tick or 1 / self._rate_hz) - np.arange(len(times))  # in samples
        span, most = int(chunk + jitter) + 2, _MOST_HELD_S * self._rate_hz
        for at in np.flatnonzero(np.diff(lag) > least) + 1:
            if at < first:
                continue
            after = lag[at : at + max(span, int(most))]
            rise = after.min() - lag[at - 1]
            if rise <= least:
                continue
            half = len(after) // 2
            catching_up = half and after[half:].min() < after[:half].min() - max(0.5, 0.1 * half)
            if len(after) < span or (catching_up and len(after) < int(most)):
                return missing[first:at]
            if not catching_up:
                missing[at] = rise
        return missing[first:]


def _clock_tick(steps: np.ndarray) -> float | None:
    """The sampling interval, if all steps are whole multiples of it, as on a device's clock."""
    tick = float(np.median(steps))
    if len(steps) < _LEAST_STEPS or not tick > 0:
        return None
    ticks = (steps / tick).round()
    errors = abs(steps / tick - ticks) / np.maximum(1, ticks / 50)
    whole = errors.max() < np.clip(6 * np.median(errors), 0.01, 0.1)
    return tick if whole and ticks.min() >= 1 and (ticks == 1).mean() > _REGULAR_SHARE else None


class _Counter:
    """A packet counter. Its step, its period and the samples in a packet are learnt from it."""

    def __init__(self, rate_hz: float, kept: int) -> None:
        self._rate_hz, self._kept = rate_hz, kept
        self._marks = np.empty((2, 0))
        self._low, self._high, self._has_wrapped = np.inf, -np.inf, False

    def missing(self, counter: np.ndarray, times: np.ndarray) -> np.ndarray | None:
        """How many are lost before each sample, or None if the counter is not regular."""
        self._marks = np.c_[self._marks[:, -self._kept :], np.stack([counter, times])]
        self._low, self._high = min(self._low, counter.min()), max(self._high, counter.max())
        counts, seconds = np.diff(self._marks)
        changes = np.flatnonzero(counts)
        if len(changes) < _LEAST_STEPS:
            return None
        step, packet = np.median(counts[changes]), np.median(np.diff(changes))
        if step <= 0 or (counts[changes] == step).mean() < _REGULAR_SHARE:
            return None
        # A fall after a long silence may be a loss of any length, and tells nothing of the period.
        usual_s = np.quantile(seconds[changes], 0.99, method="lower") + _JITTER_S
        self._has_wrapped |= bool(((counts < 0) & (seconds <= usual_s)).any())
        period = self._high - self._low + step
        if not self._has_wrapped or 0.875 * _BYTE_VALUES < period < _BYTE_VALUES:
            period = max(_BYTE_VALUES, period)
        counts, seconds = (np.r_[0, own][-len(times) :] for own in (counts, seconds))
        skipped = (np.where(counts < 0, counts + period, counts) / step - 1).clip(0) * packet
        turn = period / step * packet
        turns = ((seconds * self._rate_hz - skipped) / turn).round().clip(0)
        return np.asarray(np.where(skipped > 0, skipped + turns * turn, 0))
