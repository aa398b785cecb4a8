"""The sampling rate of a table's channels, and gaps in their time."""

import math
import warnings

import numpy as np
import pandas as pd

from emgnet.core.errors import EmgnetError, listing, warn
from emgnet.core.layout import RATE_TOLERANCE
from emgnet.data.reading.roles import COUNTER, TIME
from emgnet.data.reading.table import Column, Reading, Table, option

_SECONDS = {
    "s": 1,
    "sec": 1,
    "secs": 1,
    "second": 1,
    "seconds": 1,
    "min": 60,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
}
_LOWEST_RATE_HZ = 30  # a unit that is not stated is the one that gives 30 Hz to 30 kHz
_JITTER_S = 0.1
_LONG_STEP = 15
_CLOCK_TOLERANCE = 0.1


def find_rate(
    table: Table, roles: dict[Column, str], channels: list[Column], samples: int, reading: Reading
) -> float | None:
    """The option wins over the header, and the header over a time column."""
    stated = {column.rate_hz or table.rate_hz for column in channels} - {None}
    if len(stated) > 1:
        rates = listing(f"{column.name} at {column.rate_hz} Hz" for column in channels)
        raise EmgnetError(f"{table.source} has {rates}. Choose some with {option('channels')}.")
    header = stated.pop() if stated else None
    times = _times(table, roles, channels[0], samples, reading.rate_hz or header)
    if times is not None:
        times = _without_gaps(table, times, reading)
    clock = None if times is None else _rate_of(times)
    if header and clock and not reading.rate_hz and abs(clock / header - 1) > _CLOCK_TOLERANCE:
        raise EmgnetError(
            f"{table.source} says {header:g} Hz in its header, but its times give {clock:g} Hz. "
            f"Set {option('rate_hz')} to the right one."
        )
    own = header or clock
    if own and reading.rate_hz and abs(own / reading.rate_hz - 1) > RATE_TOLERANCE:
        warn(f"{table.source} is at {own:g} Hz by its own account; {reading.rate_hz:g} Hz is used.")
    rate = reading.rate_hz or own
    if rate and times is None:
        _check_counters(table, roles, samples, rate, reading)
    return rate


def _times(
    table: Table, roles: dict[Column, str], first: Column, samples: int, known_hz: float | None
) -> np.ndarray | None:
    """Seconds, from the nearest usable time column: to the left of the channels if there is one."""
    at = table.columns.index(first)
    for column in table.columns[:at][::-1] + table.columns[at:]:
        if roles[column] != TIME or column.length < samples or samples < 3:
            continue
        values, unit = column.values[:samples].astype(np.float64), _SECONDS.get(column.unit)
        if column.words is not None and np.isnan(values).all():
            values, unit = _clock_times(column.words[:samples]), 1
        known = np.isfinite(values)
        if np.count_nonzero(np.diff(values[known]) > 0) < 2:
            continue
        if not known.all():
            warn(f"{table.place(int(known.argmin()))}: {column.name} has no readable time.")
            values = np.interp(np.arange(samples), np.flatnonzero(known), values[known])
        steps = np.diff(values)
        typical = steps[(steps >= 0) & (steps <= 200 * np.median(steps[steps > 0]))].mean()
        if unit is None:
            if known_hz and (steps == 1).mean() > 0.99:
                return values / known_hz  # milliseconds or a count of samples: no matter
            unit = 1000.0 ** -math.ceil(math.log(typical * _LOWEST_RATE_HZ, 1000))
            if not 1e-10 < unit <= 1:
                continue
            if (steps == 1).all():
                warn(
                    f"{table.source}: {column.name} goes up by 1 and has no unit, and is taken as "
                    f"milliseconds. If it counts samples, set {option('rate_hz')}."
                )
        return (values - values[0]) * unit
    return None


def _clock_times(words: np.ndarray) -> np.ndarray:
    """Dates with times, or times of day. The order of day and month does not matter here."""
    parts = pd.Series(words, dtype=str).str.extract(r"(?:(\d+):)?(\d\d):(\d\d(?:[.,]\d+)?)")
    with warnings.catch_warnings(action="ignore"):
        numbers = parts.fillna({0: "0"}).replace(",", ".", regex=True).to_numpy(np.float64)
    seconds: np.ndarray = np.unwrap(numbers @ [3600, 60, 1], period=86_400)
    return seconds


def _is_even(steps: np.ndarray) -> bool:
    """Whether times come from the device's clock, rather than from when packets arrived."""
    usual = np.median(steps)
    late = np.count_nonzero(steps > 1.5 * usual)
    return bool(
        usual > 0 and late <= max(2, len(steps) // 200) and not (abs(steps) < usual / 2).any()
    )


def _without_gaps(table: Table, times: np.ndarray, reading: Reading) -> np.ndarray:
    """Refuse gaps. Those that are short enough to pass must not lower the rate."""
    steps = np.diff(times)
    if _is_even(steps):
        limit = 1.75 * np.median(steps)
    else:
        limit = max(_JITTER_S, 3 * np.median(steps[steps > 0]))
    limit = max(limit, (reading.max_gap_ms or 0) / 1000)
    if len(jumps := np.flatnonzero(abs(steps) > limit)):
        raise _gap(table, jumps[0] + 1, f"time jumps by {1000 * steps[jumps[0]]:.4g} ms")
    if (long := steps > _LONG_STEP * np.percentile(steps[steps > 0], 90)).any():
        if not reading.max_gap_ms:
            warn(
                f"{table.place(int(long.argmax()) + 1)}: time jumps by "
                f"{1000 * steps[long][0]:.4g} ms, and {long.sum()} times in all. "
                "Samples may be lost; the signal is read across."
            )
        steps[long] = steps[~long].mean()
    return np.concatenate([[0], steps.cumsum()])


def _check_counters(
    table: Table, roles: dict[Column, str], samples: int, rate_hz: float, reading: Reading
) -> None:
    for column in (column for column, role in roles.items() if role == COUNTER):
        steps = np.diff(column.values[:samples])
        lost = np.flatnonzero(steps > max(1, (reading.max_gap_ms or 0) * rate_hz / 1000))
        if len(lost) and (steps == 1).mean() > 0.9:
            raise _gap(table, lost[0] + 1, f"{column.name} jumps by {steps[lost[0]]:g}")


def _gap(table: Table, row: int, what: str) -> EmgnetError:
    return EmgnetError(
        f"{table.place(row)}: there is a gap in the signal, {what}. Split the file there, or "
        f"raise {option('max_gap_ms')} to read across it."
    )


def _rate_of(times: np.ndarray) -> float:
    steps = np.diff(times)
    if _is_even(steps):
        rate = 1 / steps[(steps > 0) & (steps < 1.5 * np.median(steps))].mean()
        return float(round(rate) if abs(rate - round(rate)) < 1e-4 * rate else f"{rate:.6g}")
    rate = 1 / np.polyfit(np.arange(len(times)), times, 1)[0]
    nominal = 50 * round(rate / 50)  # arrival times cannot tell 199.5 Hz from 200
    return float(nominal if abs(nominal - rate) < 0.01 * rate else f"{rate:.4g}")
