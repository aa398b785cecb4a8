"""Exports of laboratory systems, which record EMG beside forces and other analog channels."""

import re
from collections import Counter
from itertools import pairwise

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.document import Document, cell
from emgnet.data.reading.roles import EMG, SENSOR, TIME, role_by_name
from emgnet.data.reading.table import NO_VALUES, Column, Table

_SECONDS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6}
_DERIVED = re.compile(r"integ|\brms\b|rectif|envelope|\biemg", re.IGNORECASE)


def _rate(period: str) -> float | None:
    """From a sample's period, such as `0.5 msec`."""
    match = re.search(
        r"(\d[\d.,]*(?:e[-+]?\d+)?)\s*([a-z]*)", re.sub("Â?[µμ]", "u", period).lower()
    )
    if not match or match[2] not in _SECONDS or len(re.findall("[.,]", match[1])) > 1:
        return None
    seconds = float(match[1].replace(",", ".")) * _SECONDS[match[2]]
    return float(f"{1 / seconds:.7g}") if seconds else None


def describe(columns: list[Column], descriptions: list[str]) -> None:
    """Set each channel's sensor from a text on it. What is computed from EMG is not EMG."""
    raw = any(role_by_name(text) == EMG and not _DERIVED.search(text) for text in descriptions)
    for column, text in zip(columns, descriptions, strict=True):
        if raw and _DERIVED.search(text):
            column.role = "computed from EMG"
        elif role_by_name(text) in (EMG, SENSOR) and role_by_name(column.name) in (None, EMG):
            column.sensor = text


def vicon(document: Document) -> Table:
    """The `Devices` table: its rate, then rows of devices, channels and units."""
    rows = document.rows
    at = next((i for i, (_, row) in enumerate(rows) if cell(row, 0).lower() == "devices"), None)
    heads = (
        i
        for i, (_, row) in enumerate(rows)
        if " ".join(row[:2]).lower() == "frame sub frame" and i > (at or 0)
    )
    head = next(heads, None)
    if at is None or head is None:
        raise EmgnetError(
            f"{document.source} is a Vicon export that does not begin with a Devices table. "
            "Export the EMG's device from Nexus."
        )
    below, start = document.below(rows[head][0])
    names, units, devices = rows[head][1], below[0] if below else [], [""]
    for i in range(len(names)):  # a device's name stands above its first channel
        devices.append(cell(rows[min(at + 2, head - 1)][1], i) or devices[-1])
    columns = [Column(name, NO_VALUES, unit=cell(units, i)) for i, name in enumerate(names)]
    columns[0].role = columns[1].role = "frame number"
    describe(columns[2:], devices[3:])
    document.end_at(start, re.compile(r"\W*[A-Za-z]{4}"))  # the title of the next table
    return document.described(start, columns, document.dialect.number(cell(rows[at + 1][1], 0)))


def _keyed(rows: list[list[str]]) -> dict[str, list[str]]:
    return {row[0].lower(): row[1:] for row in rows if row and row[0].endswith("=")}


def _labchart_channels(keys: dict[str, list[str]]) -> list[tuple[str, str]]:
    """Titles and units. A unit of `*` is that of the channel's range."""
    units, ranges = keys.get("unitname=", []), keys.get("range=", [])
    return [
        (title, cell(units, i).strip("*") or re.sub(r"^[^a-zA-Zµμ]*", "", cell(ranges, i)))
        for i, title in enumerate(keys.get("channeltitle=", []))
    ]


def labchart(document: Document) -> Table | None:
    """`Key=` lines, which each block repeats. Comments stand in an extra last cell."""
    rows = document.rows
    keyed = [i for i, (_, row) in enumerate(rows[:20]) if cell(row, 0).endswith("=")]
    end = max(keyed, default=0) + 1
    keys = _keyed([row for _, row in rows[:end]])
    if not (channels := _labchart_channels(keys)):
        return None
    widths = Counter(sum(not c.startswith("#") for c in row) for _, row in rows[end:])
    before = max(0, widths.most_common(1)[0][0] - len(channels))  # the time, and perhaps the date
    columns = [Column("Time", NO_VALUES, role="time in its block") for _ in range(before)]
    columns += [Column(title, NO_VALUES, unit=unit) for title, unit in channels]
    describe(columns[before:], [title for title, _ in channels])
    rate_hz = _rate(cell(keys.get("interval=", []), 0))
    if not rate_hz and before:
        columns[0].role = TIME
    table = document.described(rows[end][0], columns, rate_hz)
    for number, lines in enumerate(document.body.headers, 2):
        own = keys | _keyed([document.dialect.cells(line) for line in lines])
        if (_labchart_channels(own), own.get("interval=")) != (channels, keys.get("interval=")):
            raise EmgnetError(
                f"{document.source}: block {number} has other channels, units or another rate "
                "than the first. Export the blocks one by one."
            )
    return table


def biopac(document: Document) -> Table | None:
    """The period, each channel's description and unit, `CH1`..., and perhaps their lengths."""
    texts = [(at, " ".join(row)) for at, row in document.rows]
    period = next((document.first[at] for at, text in texts if "sec/sample" in text.lower()), "")
    top, count = next(
        (
            (at, int(m[1]))
            for at, text in texts
            if (m := re.fullmatch(r"(?i)(\d+) channels?", text))
        ),
        (0, 0),
    )
    head, names = next(
        (
            (at, row)
            for at, row in document.rows
            if at > top and any(re.fullmatch(r"(?i)CH\d+", c) for c in row)
        ),
        (0, []),
    )
    if not 0 < count <= len(names):
        return None
    about = [text for at, text in texts if top < at < head]
    if len(about) != 2 * count:  # a channel without a unit leaves a blank line
        about = [" ".join(document.dialect.cells(line)) for line in document.first[top + 1 : head]]
    before = len(names) - count
    columns = [Column(name, NO_VALUES, role="time, rounded") for name in names[:before]]
    columns += [
        Column(n, NO_VALUES, unit=cell(about, 2 * i + 1)) for i, n in enumerate(names[before:])
    ]
    describe(columns[before:], [cell(about, 2 * i) for i in range(count)])
    later = [(at, row) for at, row in document.rows if at > head]
    lengths = [re.fullmatch(r"(\d+)( samples)?", c) for c in later[0][1][-count:]] if later else []
    counted = len(later) > 1 and all(m and int(m[1]) > 1 for m in lengths)
    counted = counted and (
        any("sample" in c or not c for c in later[0][1])
        or any(not c.lstrip("-").isdecimal() for c in later[1][1])
    )
    rate_hz = _rate(period)
    if counted and rate_hz:
        sizes = [int(m[1]) for m in lengths if m]
        for column, size in zip(columns[before:], sizes, strict=False):
            column.rate_hz = rate_hz / round(max(sizes) / size)
    return document.described(later[counted][0] if later else head + 1, columns, rate_hz)


def noraxon(document: Document) -> Table:
    """A row of keys and one of values above the table; older versions have `Frequency` lines."""
    rows = [row for _, row in document.rows]
    pairs = (zip(a, b, strict=False) for a, b in pairwise(rows) if "begin_time" in a)
    facts = dict(next(pairs, ()))
    table = document.guessed()
    table.rate_hz = document.dialect.number(facts.get("frequency", "")) or table.rate_hz
    for column in table.columns:
        if column.key == "value":
            column.unit = Column("", NO_VALUES, unit=facts.get("units", "")).unit
        elif column.key == "time":
            column.unit = column.unit or facts.get("time_units", "")
    return table
