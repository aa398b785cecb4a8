"""Converting the times in a second file, such as events' onsets, to a signal's sample indices."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.roles import name_words
from emgnet.data.reading.table import Column, option

SAMPLES = 0.0  # stands for the unit "samples"; any other unit is given as its length in seconds
_UNITS = {
    1.0: ("seconds", r"s|secs?|seconds?"),
    1e-3: ("milliseconds", r"ms|msecs?|millis|millisec\w*"),
    1e-6: ("microseconds", r"us|usecs?|micros|microsec\w*"),
    1e-9: ("nanoseconds", r"ns|nanos|nanosec\w*"),
    60.0: ("minutes", r"min|minutes?"),
    SAMPLES: ("samples", r"samples?|samp|index|idx|ind|frames?|rows?|latency|points?"),
}
_GUESSED_UNITS = (1.0, 1e-3, 1e-6, 1e-9, SAMPLES)
_OUTSIDE_TOLERANCE_S = 1.0  # by which a time may lie outside the signal
_MAX_OUTSIDE_SHARE = 0.1  # of the times, which may lie outside the signal
_MIN_COVERED_SHARE = 0.2  # of the signal, which times must span for a guessed unit to be believed
_AMBIGUOUS_COVERED_SHARE = 0.6  # if the times span this much in two units, they are refused
_DAY_S = 86_400


def stated_unit(column: Column) -> float | None:
    """The time unit in a column's unit or name, in seconds or as `SAMPLES`; None if it has none."""
    if is_clock_text(column):
        return 1.0
    words = [column.unit, *name_words(column.name)]
    found = (u for u, (_, spelt) in _UNITS.items() if any(re.fullmatch(spelt, w) for w in words))
    unit = next(found, None)
    return None if unit == SAMPLES and any("time" in word for word in words) else unit


def is_clock_text(column: Column) -> bool:
    """Whether the cells are times such as 12:00:01.5, perhaps with dates."""
    words = [] if column.words is None else [word for word in column.words[:20] if word]
    return bool(words) and 2 * sum(bool(re.search(r"\d:\d\d", w)) for w in words) > len(words)


def time_values(column: Column) -> np.ndarray:
    """A time column as numbers. Text such as 12:00:01.5 becomes seconds since midnight."""
    if not is_clock_text(column):
        return column.values.astype(np.float64)
    spelt = r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)(?:\s*([AaPp])\.?[Mm])?"
    parts = pd.Series(column.words, dtype=object).str.extract(spelt)
    parts[2], half = parts[2].str.replace(",", "."), parts.pop(3)
    seconds: np.ndarray = parts.astype(float).fillna({0: 0}).to_numpy() @ [3600, 60, 1]
    noon = _DAY_S / 2
    seconds = np.where(half.isna(), seconds, seconds % noon + noon * half.isin(["P", "p"]))
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=_DAY_S)
    return seconds


def _first_word(column: Column) -> str:
    return "" if column.words is None else next((word for word in column.words if word), "")


def _first_date(column: Column) -> np.datetime64 | None:
    """The date of a column's first time, if it is written year first and so is unambiguous."""
    found = re.match(r"\d{4}([-/])\d\d\1\d\d", _first_word(column))
    try:
        return np.datetime64(found[0].replace("/", "-")) if found else None
    except ValueError:
        return None


class Alignment(NamedTuple):
    """One way to interpret a second file's times.

    `positions` turns them into fractional sample indices, and `how` describes that for the user.
    `own_clock` is whether they are on the clock of the signal's time column, rather than counted
    from its first sample.
    """

    positions: Callable[[np.ndarray], np.ndarray]
    how: str
    unit: float
    own_clock: bool = False


@dataclass
class Clock:
    """A signal's time base: its length, its rate if known, and its columns of time."""

    source: str
    samples: int
    rate_hz: float | None
    times: list[Column]

    def align(
        self, source: str, column: Column, values: np.ndarray, from_start: bool = False
    ) -> Alignment:
        """The one interpretation of a second file's times that fits the signal, or an error.

        Args:
            source: The second file, for messages.
            column: Its column of times, whose name or unit may tell the unit.
            values: The finite ones among these times.
            from_start: Whether its format says that they are seconds from the first sample.
        """
        stated = 1.0 if from_start else stated_unit(column)
        units = _GUESSED_UNITS if stated is None else (stated,)
        fitting: list[tuple[float, Alignment]] = []
        on_clock = False
        for way in self._candidate_alignments(units, from_start, column):
            if on_clock and not way.own_clock:
                break  # times that fall on the signal's clock do not count from its start
            at = way.positions(values)
            inside = at[~self.outside(at)]
            cover = float(np.ptp(inside)) / self.samples if len(inside) else 0
            if len(values) == 1:
                cover = 1.0
            believed = len(inside) and (stated is not None or cover >= _MIN_COVERED_SHARE)
            if from_start:
                inside = at[~self.outside(at.clip(0))]  # BIDS allows events before the signal
            on_clock |= bool(way.own_clock and believed and self._is_offset(way))
            same = any(np.allclose(at, w.positions(values), atol=2) for _, w in fitting)
            if believed and len(inside) >= (1 - _MAX_OUTSIDE_SHARE) * len(at) and not same:
                fitting.append((cover, way))
        named = [(c, way) for c, way in fitting if way.own_clock and self._shares_name(column)]
        fitting = sorted(named[:1] or fitting, key=lambda one: -one[0])
        rename = f'"{column.name} (s)", "{column.name} (ms)" or "{column.name} (samples)"'
        if not fitting:
            said = "" if stated is None else f" {_UNITS[stated][0]}"
            span = _span(column, values) + said * (not is_clock_text(column))
            remedy = f"set {option('rate_hz')}" if not self.rate_hz else "check the signal's rate"
            raise EmgnetError(
                f"{source}: its times ({column.name}) run from {span}, "
                f"which does not fit {self._extent()}. If the two "
                f"belong together, {remedy}, count the times from its first sample or on its "
                f"clock, and state their unit in a header: {rename}."
            )
        rivals = [way for cover, way in fitting if cover >= _AMBIGUOUS_COVERED_SHARE]
        if len({way.unit for way in rivals}) > 1:
            raise EmgnetError(
                f"{source}: its times ({column.name}) fit {self.source} both as {rivals[0].how} "
                f"and as {rivals[1].how}. State their unit in a header: {rename}."
            )
        return fitting[0][1]

    def outside(self, positions: np.ndarray) -> np.ndarray:
        """Which positions lie well before or after the signal."""
        slack = min(_OUTSIDE_TOLERANCE_S * (self.rate_hz or 2), 0.05 * self.samples)
        return (positions < -slack) | (positions > self.samples + slack)

    def _shares_name(self, column: Column) -> bool:
        return any(column.key == own.key and not own.key.isdecimal() for own in self.times)

    def _is_offset(self, way: Alignment) -> bool:
        """Whether the signal's clock is far from zero at its first sample."""
        return bool(self.outside(way.positions(np.zeros(1)))[0])

    def _candidate_alignments(
        self, units: tuple[float, ...], from_start: bool, column: Column
    ) -> Iterator[Alignment]:
        """Every possible interpretation of times: on the signal's clocks, then from its start."""
        date = _first_date(column)
        for own in filter(is_clock_text, self.times) if is_clock_text(column) else ():
            if (seconds := self._seconds(own)) is None:
                continue
            how = f"seconds on the signal's clock ({own.name})"
            if date is not None and (own_date := _first_date(own)) is not None:
                apart_s = (own_date - date) / np.timedelta64(1, "s")
                yield Alignment(_time_to_index(seconds + apart_s), how, 1.0, own_clock=True)
                return
            if seconds[-1] > _DAY_S and _first_word(column).count(":") > 1:  # past midnight
                yield Alignment(_time_to_index(seconds - _DAY_S), how, 1.0, own_clock=True)
        clocks = [(c.name, s) for c in self.times if (s := self._seconds(c)) is not None]
        timed = [unit for unit in units if unit != SAMPLES]
        for name, seconds in () if from_start else clocks:
            for unit in timed:
                how = f"{_UNITS[unit][0]} on the signal's clock ({name})"
                yield Alignment(_time_to_index(seconds / unit), how, unit, own_clock=True)
        for unit in units:
            how = f"{_UNITS[unit][0]} from the signal's start"
            if unit == SAMPLES:
                yield Alignment(np.asarray, how, unit)
            elif clocks:
                yield Alignment(_time_to_index((clocks[0][1] - clocks[0][1][0]) / unit), how, unit)
            elif self.rate_hz:
                yield Alignment(_time_to_index(np.arange(2) / self.rate_hz / unit), how, unit)

    def _seconds(self, column: Column) -> np.ndarray | None:
        """The samples' times in seconds, strictly rising; None if the column is no usable clock.

        Samples that share a timestamp, as in one packet, are spread evenly up to the next
        timestamp.
        """
        values = time_values(column)[: self.samples]
        rows = np.flatnonzero(np.isfinite(values))
        if len(values) < self.samples - 1 or len(rows) < 2:
            return None
        ticks, first = np.unique(np.maximum.accumulate(values[rows]), return_index=True)
        if len(ticks) < 2 or rows[first[-1]] < self.samples / 2:  # it starts again in each block
            return None
        unit, step = stated_unit(column), (ticks[-1] - ticks[0]) / rows[first[-1]]
        if not unit and self.rate_hz:
            unit = 1000.0 ** round(math.log(1 / self.rate_hz / step, 1000))
            if not 0.5 < unit * step * self.rate_hz < 2:
                return None
        seconds = np.interp(np.arange(rows[first[-1]] + 1), rows[first], ticks) * (unit or 1)
        return np.asarray(seconds)

    def _extent(self) -> str:
        length = f", {self.samples / self.rate_hz:.4g} s" if self.rate_hz else ", at no known rate"
        spans = [f"; {c.name} {_span(c, time_values(c))}" for c in self.times[:1]]
        return f"{self.source} ({self.samples} samples{length}{''.join(spans)})"


def _span(column: Column, values: np.ndarray) -> str:
    """The first time and the last, as the file has them."""
    if column.words is not None and is_clock_text(column):
        words = [word for word in column.words if word]
        return f"{words[0]} to {words[-1]}"
    return f"{np.nanmin(values):.13g} to {np.nanmax(values):.13g}"


def _time_to_index(times: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from times to fractional indices in the rising `times`; it extrapolates."""
    pace = (len(times) - 1) / (times[-1] - times[0])

    def positions(values: np.ndarray) -> np.ndarray:
        beyond = values - values.clip(times[0], times[-1])
        return np.asarray(np.interp(values, times, np.arange(len(times))) + beyond * pace)

    return positions
