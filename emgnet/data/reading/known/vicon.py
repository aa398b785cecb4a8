"""Vicon Nexus exports: several tables, one below the other, of which `Devices` has the EMG."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.dialect import MISSING
from emgnet.data.reading.document import Document, cell
from emgnet.data.reading.known.amplifiers import describe, note_choice
from emgnet.data.reading.roles import EMG, role_by_name
from emgnet.data.reading.table import NO_VALUES, Column, Table

_TITLE = re.compile(r'"?([A-Za-z][A-Za-z ]{0,40})[",;\t\r\n]*')
_PLATE_OUTPUTS = ("Moment", "CoP")


def _title(line: str) -> str | None:
    """A table's title, which is alone on its line."""
    match = _TITLE.fullmatch(line)
    return match[1].strip() if match and match[1].casefold() not in MISSING else None


def _table_lines(lines: Iterator[str], following: list[str]) -> Iterator[str]:
    """The lines up to the next title, which is added to `following`."""
    named = False  # a remark above the channels' names is no title
    for line in lines:
        named = named or "sub frame" in line.lower()
        if named and (title := _title(line)):
            following.append(title)
            return
        yield line


def vicon(document: Document) -> Table:
    """Read the `Devices` table. Its title is followed by the rate, devices, channels and units."""
    source = document.source
    lines: Iterator[str] = chain(document.first, document.rest)
    titles = enumerate(map(_title, lines), 1)
    above = next((n for n, title in titles if title and title.lower() == "devices"), None)
    if above is None:
        raise EmgnetError(
            f"{source} is a Vicon export without a Devices table. Export it again from Nexus, "
            "with the EMG's device selected."
        )
    following: list[str] = []
    lines = _table_lines(lines, following)
    own = replace(document, first=list(islice(lines, len(document.first))), rest=lines, size=0)
    rows = [row for _, row in own.rows]
    at = next((i for i, row in enumerate(rows) if cell(row, 1).lower() == "sub frame"), 0)
    if not 2 <= at < len(rows) - 2:
        raise EmgnetError(
            f"{source}, line {above}: Devices is not followed by a rate, rows of devices, channels "
            "and units, and samples. Export it again from Nexus."
        )
    below, start = own.below(own.rows[at][0])
    columns = _columns(rows[1], rows[at], below[0] if below else [])
    numbered = replace(own, first=["\n"] * above + own.first)  # lines keep their numbers
    table = numbered.described(above + start, columns, own.dialect.number(cell(rows[0], 0)))
    if following:
        table.notes.append(f"{source}: the Devices table is read, and not {following[0]} below it.")
    return note_choice(document, table)


def _columns(devices: list[str], names: list[str], units: list[str]) -> list[Column]:
    """The table's columns, from its three header rows.

    In `devices`, `Device - Output` stands only above the first channel of each output.
    """
    outputs = [""]
    for i in range(len(names)):
        outputs.append(cell(devices, i) or outputs[-1])
    columns = [Column(name, NO_VALUES, unit=cell(units, i)) for i, name in enumerate(names)]
    columns[0].role = columns[1].role = "frame number"
    describe(columns[2:], outputs[3:])
    parts = [output.rpartition(" - ") for output in outputs[1:]]
    plates = {device for device, _, output in parts if device and output in _PLATE_OUTPUTS}
    for column, (device, _, output) in zip(columns, parts, strict=True):
        if device in plates and EMG not in (role_by_name(output), role_by_name(column.name)):
            column.role = "a force plate"  # its raw pins are in volts, as EMG is
    return columns
