"""Exports of laboratory systems, which record EMG beside forces and other analog channels."""

import re
from collections import Counter

from emgnet.core.errors import EmgnetError, listing
from emgnet.data.reading.document import Document, cell
from emgnet.data.reading.roles import EMG, SENSOR, TIME, assign_roles, emg_columns, role_by_name
from emgnet.data.reading.table import NO_VALUES, VOLTAGES, Column, Table, option

_SECONDS_PER_UNIT = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6}
_DERIVED = re.compile(r"integ|\brms\b|rectif|envelope|\biemg", re.IGNORECASE)


def _rate(period: str) -> float | None:
    """The sampling rate in Hz, from a sampling period such as `0.5 msec`."""
    match = re.search(
        r"(\d[\d.,]*(?:e[-+]?\d+)?)\s*([a-z]*)", re.sub("Â?[µμ]", "u", period).lower()
    )
    if not match or match[2] not in _SECONDS_PER_UNIT or len(re.findall("[.,]", match[1])) > 1:
        return None
    seconds = float(match[1].replace(",", ".")) * _SECONDS_PER_UNIT[match[2]]
    return float(f"{1 / seconds:.7g}") if seconds else None


def describe(columns: list[Column], descriptions: list[str]) -> None:
    """Set each column's `sensor` from its description in the file.

    Beside raw EMG, a column that is computed from it, such as its RMS, is marked as not EMG.
    """
    raw = any(role_by_name(text) == EMG and not _DERIVED.search(text) for text in descriptions)
    for column, text in zip(columns, descriptions, strict=True):
        if raw and _DERIVED.search(text):
            column.role = "computed from EMG"
        elif role_by_name(text) in (EMG, SENSOR) and role_by_name(column.name) in (None, EMG):
            column.sensor = text


def note_choice(document: Document, table: Table) -> Table:
    """Add a note on which channels are taken, if the file calls none of them EMG."""
    if not document.reading.channels:
        taken = emg_columns(assign_roles(table))
        if taken and not any(role_by_name(c.sensor or c.name) == EMG for c in taken):
            table.notes.append(
                f"{table.source} does not say which channels are EMG. By names and units, these "
                f"are taken: {listing(c.name for c in taken)}. "
                f"For others, set {option('channels')}."
            )
    return table


def _keyed(rows: list[list[str]]) -> dict[str, list[str]]:
    return {row[0].lower(): row[1:] for row in rows if row and row[0].endswith("=")}


def _labchart_channels(keys: dict[str, list[str]]) -> list[tuple[str, str]]:
    """Each channel's title and unit. A unit of `*` means the unit of the channel's range."""
    units, ranges = keys.get("unitname=", []), keys.get("range=", [])
    return [
        (title, cell(units, i).strip("*") or re.sub(r"^[^a-zA-Zµμ]*", "", cell(ranges, i)))
        for i, title in enumerate(keys.get("channeltitle=", []))
    ]


def labchart(document: Document) -> Table | None:
    """Read a LabChart export.

    Its header is `Key=` lines, which each block repeats. Comments stand in an extra last cell.
    """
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
    return note_choice(document, table)


def biopac(document: Document) -> Table | None:
    """Read a BIOPAC text export.

    Its header has the sampling period, each channel's description and unit, the names `CH1`..., and
    perhaps the channels' lengths.
    """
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
    own = later[0][1] if later else []
    sizes = [document.dialect.number(c.removesuffix(" samples")) or 0 for c in own if c][:count]
    counted = len(later) > 1 and bool(sizes) and all(n > 1 and n % 1 == 0 for n in sizes)
    counted = counted and (
        any("sample" in c or not c for c in own)
        or any((document.dialect.number(c) or 0) % 1 for c in later[1][1])
    )
    rate_hz = _rate(period)
    if counted and rate_hz:
        for column, size in zip(columns[before:], sizes, strict=False):
            column.rate_hz = rate_hz / round(max(sizes) / size)
    start = later[counted][0] if later else head + 1
    return note_choice(document, document.described(start, columns, rate_hz))


def noraxon(document: Document) -> Table:
    """Read a Noraxon export.

    A row of keys and one of values stand above the table; older versions have `Frequency` lines.
    """
    rows = document.rows
    at = next((i for i, (_, row) in enumerate(rows[:-3]) if "begin_time" in row), None)
    if at is None:
        table = document.guessed()
    else:
        facts = dict(zip(rows[at][1], rows[at + 1][1], strict=False))
        units = {"value": facts.get("units", ""), "time": facts.get("time_units", "")}
        columns = [Column(name, NO_VALUES, unit=units.get(name, "")) for name in rows[at + 2][1]]
        rate_hz = document.dialect.number(facts.get("frequency", ""))
        table = document.described(rows[at + 2][0] + 1, columns, rate_hz)
    if any(re.fullmatch(VOLTAGES, column.unit) for column in table.columns):
        for column in table.columns:
            if not re.fullmatch(VOLTAGES, column.unit) and not role_by_name(column.name):
                column.role = SENSOR
    return note_choice(document, table)
