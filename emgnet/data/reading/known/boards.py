"""Files of wearable boards, whose columns are fixed by the device."""

import re

import numpy as np

from emgnet.data.reading.document import Document, cell
from emgnet.data.reading.roles import COUNTER, EMG, LABEL, SENSOR, TIME
from emgnet.data.reading.table import NO_VALUES, Column, Table, option
from emgnet.data.reading.timing import arrival_rate

# The role of timestamps that are not used: samples arrive in bursts, so the counter shows lost ones
# better.
_ARRIVAL_ROLE = "time of arrival"

# Columns in a BrainFlow file → signal channels, which follow the counter: Ganglion, Cyton, Ganglion
# over WiFi, and Cyton with Daisy. Early versions lack the last column, the marker.
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 25: 4, 32: 16}
_BRAINFLOW_RATES_HZ = np.array([125, 200, 250, 500, 1000, 1600, 2000])


def shimmer(document: Document) -> Table | None:
    """Read a Shimmer export, with names such as `EMG_CH1_24BIT_CAL` above a row of units.

    If it has both calibrated and raw channels, the calibrated ones are taken.
    """
    channel = re.compile(r"(EMG|EXG ?\d).CH ?\d(.\d\d ?BIT)?(.(UN)?CAL)?$", re.IGNORECASE)
    at, names = next(((at, r) for at, r in document.rows if any(map(channel.search, r))), (0, []))
    if not names:
        return None
    below, start = document.below(at)
    kinds, units = below[0] if len(below) > 1 else [], below[-1] if below else []
    raw = [
        name.upper().endswith("UNCAL") or cell(kinds, i) in ("RAW", "UNCAL")
        for i, name in enumerate(names)
    ]
    calibrated = any(channel.search(name) and not r for name, r in zip(names, raw, strict=True))
    columns = []
    for i, name in enumerate(names):
        role = EMG if channel.search(name) else TIME if "timestamp" in name.lower() else SENSOR
        if raw[i] and (role == TIME or (role == EMG and calibrated)):
            role = "uncalibrated"
        columns.append(
            Column(name, NO_VALUES, unit=cell(units, i), role=LABEL if "Marker" in name else role)
        )
    return document.described(start, columns)


def openbci(document: Document) -> Table:
    """Read an OpenBCI file: a counter, 4, 8 or 16 channels in µV, then other sensors.

    Old versions name no column.
    """
    table = document.guessed()
    columns = table.columns
    if named := [column for column in columns if re.match("E[EXM]G", column.name)]:
        emg = named
    else:
        stated = re.search(r"Number of channels\D+(\d+)", "".join(document.preamble))
        fitting = max((n for n in (4, 8, 16) if n <= len(columns) - 4), default=len(columns) - 1)
        emg = columns[1 : 1 + (int(stated[1]) if stated else fitting)]
        if not stated:
            table.notes.append(
                f"{table.source} does not say how many channels it has. By its width, columns 2 to "
                f"{len(emg) + 1} are taken. For others, set {option('channels')}."
            )
        for number, column in enumerate(columns, 1):
            column.name = str(number)  # a remark with commas may have passed for a header
    _fix_roles(table, emg)
    for column in columns:
        if "Marker" in column.name:
            column.role = LABEL
        elif "Timestamp" in column.name:
            column.role = _ARRIVAL_ROLE if table.rate_hz else TIME
    return table


def _fix_roles(table: Table, emg: list[Column]) -> None:
    for column in table.columns:
        column.role = EMG if column in emg else SENSOR
        column.unit = "uv" if column in emg else column.unit
    if table.columns[0] not in emg:
        table.columns[0].role = COUNTER


def _is_unix_time(document: Document, column: int) -> bool:
    """Whether most of a column's first cells are Unix times in seconds."""
    values = [document.dialect.number(cell(row, column)) or 0 for _, row in document.rows[:50]]
    return bool(1e9 < np.median(values) < 4e9)


def brainflow(document: Document) -> Table | None:
    """Read a BrainFlow file.

    It has no header: the number of columns tells the board, and the timestamps its rate.
    """
    number = document.dialect.number
    cells = [row for _, row in document.rows[:50]]
    width = sorted(map(len, cells))[len(cells) // 2]
    rows = next(
        (n for n in _BRAINFLOW_CHANNELS if width in (n, n - 1) and _is_unix_time(document, n - 2)),
        None,
    )
    if rows is None or any(sum(number(c) is None for c in row) > width / 2 for row in cells):
        return None  # a file that names its columns is not BrainFlow's own
    counter = np.array([number(row[0]) or 0 for row in cells if len(row) == width])
    if np.isin(counter, range(256)).mean() < 0.9 or np.isin(np.diff(counter), (0, 1, 2)).sum() < (
        0.8 * (len(counter) - 1)
    ):
        return None
    table = document.guessed()
    if len(table.columns) not in (rows, rows - 1):
        return table
    _fix_roles(table, table.columns[1 : 1 + _BRAINFLOW_CHANNELS[rows]])
    table.notes.append(
        f"{table.source} has no header, and the shape of a BrainFlow file: columns 2 to "
        f"{_BRAINFLOW_CHANNELS[rows] + 1} are taken. For others, set {option('channels')}."
    )
    times = table.columns[rows - 2]
    for column, role in zip(table.columns[rows - 2 :], (TIME, LABEL), strict=False):
        column.role = role
    known = times.values[np.isfinite(times.values)]
    if len(known) > 2 and known[-1] > known[0]:
        for measured in (arrival_rate(known), (len(known) - 1) / (known[-1] - known[0])):
            errors = abs(_BRAINFLOW_RATES_HZ / measured - 1)
            if errors.min() < 0.08:
                table.rate_hz, times.role = (
                    float(_BRAINFLOW_RATES_HZ[errors.argmin()]),
                    _ARRIVAL_ROLE,
                )
                break
    return table


def _listed(text: str, key: str) -> list[str]:
    """The items of JSON lists under `key`, even after a spreadsheet has changed the quoting."""
    lists = re.findall(rf'\b{key}s?"*\s*:\s*\[([^\]]*)\]', text, re.IGNORECASE)
    items = (item.strip('" ') for found in lists for item in re.split(r'[,;\t|]|" +"', found))
    return [item for item in items if item]


def opensignals(document: Document) -> Table:
    """Read an OpenSignals file, whose JSON header names the columns and each one's sensor."""
    table = document.guessed()
    text = " ".join(document.preamble)
    names = _listed(text, "column")
    if not document.named and len(names) == len(table.columns):
        sensors = list(zip(_listed(text, "label"), _listed(text, "sensor"), strict=False))
        for column, name in zip(table.columns, names, strict=True):
            column.name = name
            if sensors and sensors[0][0] == name:
                column.sensor = sensors.pop(0)[1]
            elif re.fullmatch(r"[IO]\d", name):
                column.role = "digital port"
        table.name_columns()
    return table
