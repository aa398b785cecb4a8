"""Delsys's exports. Each sensor has its own rate, so columns end at different rows."""

import re

import numpy as np

from emgnet.core.errors import listing
from emgnet.data.reading.document import Document, cell
from emgnet.data.reading.roles import EMG, SENSOR, TIME
from emgnet.data.reading.table import NO_VALUES, Column, Table, rate_in


def _role(name: str) -> str:
    """A column's role, from its name. In `sensor: channel`, only the channel's part can say EMG."""
    if re.search(r"Time Series|^X( #\d+)?$", name, re.IGNORECASE):
        return TIME
    return EMG if "EMG" in name.rpartition(":")[2].upper() else SENSOR


def _mark_torn(table: Table) -> Table:
    """Mark torn lines, which counting cells cannot find here, as slower columns end early.

    A line that has lost its only value is blank. One whose cells have shifted has a value in a
    column that has ended.
    """
    assert table.lines is not None
    skipped = np.flatnonzero(np.diff(table.lines) > 1) + 1
    if not table.breaks and 0 < len(skipped) < len(table.lines) / 4:  # not double spacing
        table.torn = [row + int(np.searchsorted(skipped, row, "right")) for row in table.torn]
        table.torn += (skipped + np.arange(len(skipped))).tolist()
        table.lines = np.insert(table.lines, skipped, table.lines[skipped - 1] + 1)
        for column in table.columns:
            column.values = np.insert(column.values, skipped, np.nan)
            if column.words is not None:
                column.words = np.insert(column.words, skipped, np.array(None))
    torn = np.zeros(len(table.lines), bool)
    torn[table.torn] = True
    for column in table.columns:
        filled = ~np.isnan(column.values)
        alone = filled[2:-1] & ~(filled[:-3] | filled[1:-2] | filled[3:])
        if 20 * alone.sum() <= max(20, filled.sum()):  # a column may be sparse by design
            torn[2:-1] |= alone
    table.torn = np.flatnonzero(torn).tolist()
    for column in table.columns if table.torn else ():
        column.values[torn] = np.nan
    return table


def discover(document: Document) -> Table | None:
    """Read a Trigno Discover export, headed by rows of sensors, modes, channels and rates.

    Version 2 gives each channel a time column.
    """
    rows = document.rows
    at = next(
        (i for i, (_, row) in enumerate(rows) if any(c.lower().endswith("hz") for c in row)), 0
    )
    if not at:
        return None
    names, rates = rows[at - 1][1], rows[at][1]
    columns = [
        Column(name, NO_VALUES, rate_hz=rate_in(cell(rates, i)), role=_role(name))
        for i, name in enumerate(names)
    ]
    table = _mark_torn(document.described(document.below(rows[at][0])[1], columns))
    sensors = [name for name in rows[at - 3][1] if name] if at >= 3 else []
    if len(sensors) > 1:
        table.notes.append(f"The channels are in the order of their sensors: {listing(sensors)}.")
    return table


def emgworks(document: Document) -> Table:
    """Read an EMGworks export. Lines above it give rates and units, and `X[s]` columns times."""
    table = _mark_torn(document.guessed())
    if any(":" in column.name and _role(column.name) == EMG for column in table.columns):
        for column in table.columns:
            column.role = _role(column.name)
    return table


def api(document: Document) -> Table | None:
    """Read a Delsys API export: a row of sensors, then one of channels with rates in brackets."""
    pattern = re.compile(r"(.*?) ?\((\d+(?:[.,]\d+)?)\)")
    for at, names in document.rows:
        found = [pattern.fullmatch(name) for name in names]
        if any(match and "EMG" in match[1] for match in found):
            columns = [
                Column(m[1], NO_VALUES, rate_hz=rate_in(f"{m[2]} Hz"), role=_role(m[1]))
                if m
                else Column(name, NO_VALUES, role="no rate in its name")
                for name, m in zip(names, found, strict=True)
            ]
            return _mark_torn(document.described(document.below(at)[1], columns))
    return None
