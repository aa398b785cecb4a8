"""Files of wearable boards, whose columns are fixed by the device."""

import re

import numpy as np

from emgnet.data.reading.document import Document, cell
from emgnet.data.reading.roles import COUNTER, EMG, LABEL, SENSOR, TIME
from emgnet.data.reading.table import NO_VALUES, Column, Table
from emgnet.data.reading.timing import arrival_rate

_ARRIVAL = "time of arrival"  # in bursts, so the counter tells more of lost samples

# BrainFlow's rows → EXG channels, which follow the counter: Ganglion, Cyton, and Cyton with Daisy.
# Early versions lack the last row, the marker.
_BRAINFLOW = {15: 4, 24: 8, 32: 16}
_BRAINFLOW_RATES = np.array([125, 200, 250, 500, 1000, 1600, 2000])


def shimmer(document: Document) -> Table | None:
    """Names such as `EMG_CH1_24BIT_CAL` above units. Calibrated channels win over raw ones."""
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
    """A counter, 4, 8 or 16 channels in µV, then other sensors. Old versions name no column."""
    table = document.guessed()
    columns = table.columns
    if named := [column for column in columns if re.match("E[EXM]G", column.name)]:
        emg = named
    else:
        stated = re.search(r"Number of channels\D+(\d+)", "".join(document.preamble))
        fitting = max((n for n in (4, 8, 16) if n <= len(columns) - 4), default=len(columns) - 1)
        emg = columns[1 : 1 + (int(stated[1]) if stated else fitting)]
        for number, column in enumerate(columns, 1):
            column.name = str(number)  # a remark with commas may have passed for a header
    _fix_roles(table, emg)
    for column in columns:
        if "Marker" in column.name:
            column.role = LABEL
        elif "Timestamp" in column.name:
            column.role = _ARRIVAL if table.rate_hz else TIME
    return table


def _fix_roles(table: Table, emg: list[Column]) -> None:
    for column in table.columns:
        column.role = EMG if column in emg else SENSOR
        column.unit = "uv" if column in emg else column.unit
    if table.columns[0] not in emg:
        table.columns[0].role = COUNTER


def brainflow(document: Document) -> Table | None:
    """No header: the number of columns tells the board, and the times of arrival its rate."""
    first = [document.dialect.number(text) or 0 for text in document.rows[-1][1]]
    titled = any(
        len(row) > 12 and document.dialect.number(row[1]) is None for _, row in document.rows[:8]
    )
    rows = next((n for n in _BRAINFLOW if len(first) in (n, n - 1)), None)
    if titled or rows is None or not 1e9 < first[rows - 2] < 4e9 or first[0] not in range(256):
        return None
    table = document.guessed()
    _fix_roles(table, table.columns[1 : 1 + _BRAINFLOW[rows]])
    times = table.columns[rows - 2]
    for column, role in zip(table.columns[rows - 2 :], (TIME, LABEL), strict=False):
        column.role = role
    known = times.values[np.isfinite(times.values)]
    if len(known) > 2 and known[-1] > known[0]:
        errors = abs(_BRAINFLOW_RATES / arrival_rate(known) - 1)
        if errors.min() < 0.08:
            table.rate_hz, times.role = float(_BRAINFLOW_RATES[errors.argmin()]), _ARRIVAL
    return table


def _listed(text: str, key: str) -> list[str]:
    """The items of JSON lists under `key`, even after a spreadsheet has changed the quoting."""
    lists = re.findall(rf'\b{key}s?"*\s*:\s*\[([^\]]*)\]', text, re.IGNORECASE)
    items = (item.strip('" ') for found in lists for item in re.split(r'[,;\t|]|" +"', found))
    return [item for item in items if item]


def opensignals(document: Document) -> Table:
    """A JSON header lists each device's columns, and the sensor on each analog one."""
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
