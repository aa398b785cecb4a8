"""Text that is not a signal with a row for each sample: labels, events, or a row for each trial.

Such a table may be a few lines long and hold words alone, so nothing is guessed from its numbers.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.body import values_and_words
from emgnet.data.reading.dialect import MISSING, Dialect, is_blank, is_comment
from emgnet.data.reading.roles import role_by_name
from emgnet.data.reading.table import Column, Reading, Table, check_size

_SAMPLE_LINES = 200  # from which the separator and the header are guessed
_TRUTHS = {"true", "false"}


def plain_table(
    source: str, lines: Iterable[str], reading: Reading, separator: str | None = None
) -> Table:
    """Read all columns as they stand, with any header. A single long row is taken as a column."""
    numbered = [(n, x) for n, x in enumerate(lines, 1) if not is_blank(x) or x.strip() == '""']
    body = [(n, line) for n, line in numbered if not is_comment(line)]
    if not body:
        raise EmgnetError(f"{source} has no rows. Replace or remove it.")
    sample = [line for _, line in body[:_SAMPLE_LINES]]
    separator = separator or _separator(sample[len(sample) // 2 :], reading)
    dialect = Dialect(separator, "," if reading.decimal == "comma" else ".")
    rows = [dialect.cells(line) for line in sample]
    usual = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    start = next(i for i, row in enumerate(rows) if len(row) >= min(usual, 2))  # below a title
    while len(rows) > start + 2 and all(_is_header(dialect, rows[start + i :]) for i in (0, 1)):
        if not any(role_by_name(c) and not re.search(r"\d", c) for c in rows[start + 1]):
            break  # a damaged first row, and no header below a title
        start += 1
    names: list[str] = []
    if _is_header(dialect, rows[start:]):
        names, start = rows[start], start + 1
    elif comments := [line for n, line in numbered[:_SAMPLE_LINES] if n < body[0][0]]:
        cells = dialect.cells(comments[-1].lstrip("#%/ "))  # as NumPy writes a header
        names = cells if len(cells) == usual else []
    body = body[start:]
    if not body:
        raise EmgnetError(f"{source} has a header, but no rows below it. Fill or replace it.")
    if len(body) == 1 and not names and usual > 4 and not reading.trial_axis_given:
        body = [(body[0][0], f'"{cell}"\n') for cell in rows[start]]
    cells_in = str.split if separator == " " else lambda line: line.split(separator)
    width = max(len(cells_in(line)) for _, line in body)
    check_size(source, width * len(body))
    try:
        frame = pd.read_csv(
            io.StringIO("".join(line for _, line in body)),
            sep=r"\s+" if separator == " " else separator,
            decimal=dialect.decimal,
            names=range(width),
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
    except (pd.errors.ParserError, csv.Error):
        frame = pd.DataFrame()
    if len(frame) != len(body):
        at = next((n for n, line in body if line.count('"') % 2), body[0][0])
        raise EmgnetError(f"{source}, line {at} has an unclosed quote. Repair that line.")
    names += [""] * width
    columns = [Column(names[i], *values_and_words(dialect, frame[i])) for i in range(width)]
    return Table(source, columns, lines=np.array([n for n, _ in body]))


def _separator(sample: list[str], reading: Reading) -> str:
    """The separator between cells. For a single column it is a tab, which splits no line."""
    for mark in "\t;|" + "," * (reading.decimal != "comma"):
        if 2 * sum(mark in line for line in sample) > len(sample):
            return mark
    spaced = all(re.match(r"\s*(\S+\s+)?[-+]?\d\S*\s+\S", line) for line in sample)
    rising = len({line.split()[-1] for line in sample}) == len(sample) > 1
    return " " if spaced or (rising and all(len(line.split()) > 1 for line in sample)) else "\t"


def _is_header(dialect: Dialect, rows: list[list[str]]) -> bool:
    """Whether the first of the rows names the columns of the others."""
    first, below = rows[0], rows[1:]
    if not below:
        words = all(dialect.number(cell) is None and ":" not in cell for cell in first)
        named = (role_by_name(c) or re.match(r"(?i)onset|start|begin", c) for c in first)
        return words and any(named) and not re.search(r"\d", "".join(first))
    numbers = [n for cell in first if (n := dialect.number(cell)) is not None]
    if len(numbers) > 3 and any(numbers == [*range(n, n + len(numbers))] for n in (0, 1)):
        return True
    if first[:1] == [""] and all(row[:1] == [str(i)] for i, row in enumerate(below)):
        return True  # above the index that pandas writes
    if numbers:
        counted = len(numbers) > 3 and all(np.diff(numbers) == 1)
        return counted
    for i, cell in enumerate(first):
        cells = [row[i] for row in below if i < len(row)]
        if not cell or cell.casefold() in MISSING or cell in cells or re.search(r"\d:\d\d", cell):
            continue
        if any(dialect.number(other) is not None or ":" in other for other in cells):
            return True
        if cell.casefold() not in _TRUTHS and cells and {c.casefold() for c in cells} <= _TRUTHS:
            return True
        if (role_by_name(cell) or cell in "yY") and not re.search(r"\d", cell):
            return True
    return False
