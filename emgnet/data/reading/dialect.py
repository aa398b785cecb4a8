"""Guessing a text table's separator, decimal mark, header and first line of data."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from emgnet.core.errors import EmgnetError, warn
from emgnet.data.reading.table import EXPORT, is_unit, option, rate_in

_SAMPLE_LINES = 40
_HEADER_SEARCH_LINES = 6
_BLANKS = " "  # as a separator: any run of white space
_TYPOGRAPHY_TO_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-"} | dict.fromkeys("\u00a0\u202f\u2009'’")
)
MISSING = {"nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}  # cells that mean "no value"


def _number(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER_BY_DECIMAL_MARK = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN_NUMBER = re.compile(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", re.ASCII)
_ONLY_NUMBERS = re.compile(
    rf"{_PLAIN_NUMBER.pattern}(?:,{_PLAIN_NUMBER.pattern}){{2,}}\s*", re.ASCII
)


@dataclass
class Dialect:
    """A text table's separator between cells, and its decimal mark."""

    separator: str
    decimal: str

    def cells(self, line: str) -> list[str]:
        if self.separator == _BLANKS:
            line = " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """The number in a cell, or None.

        It also reads typographic minus signs, digits in groups, and the other decimal mark.
        """
        if self.decimal == "." and _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        cell = cell.translate(_TYPOGRAPHY_TO_PLAIN).strip()
        for point, group in (".,", ",.") if self.decimal == "." else (",.", ".,"):
            if _NUMBER_BY_DECIMAL_MARK[point].fullmatch(cell):
                return float(cell.replace(group, "").replace(" ", "").replace(point, "."))
        return None

    def for_column(self, cells: list[str]) -> "Dialect":
        """The dialect with the decimal mark that suits one column's cells best.

        A spreadsheet may have changed the mark in some columns only.
        """
        marks = self.decimal + ".,".replace(self.decimal, "")
        mark = max(
            marks,
            key=lambda m: sum(bool(_NUMBER_BY_DECIMAL_MARK[m].fullmatch(c)) for c in cells[:1000]),
        )
        return Dialect(self.separator, mark)


@dataclass
class Head:
    """A table's structure, as its first lines show it. Its data begins at line index `start`."""

    dialect: Dialect
    start: int
    width: int
    names: list[str]
    units: list[str]
    preamble: list[str]
    numeric: set[int]  # the columns that hold numbers
    ragged: bool = False  # whether lines may lack cells, or have more, by design
    rates: Sequence[str] = ()


def is_blank(line: str) -> bool:
    return not line.strip(' \t\r\n,;|"\x1a\u00a0\ufeff')


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not line.startswith(("#N", "#DIV", "#VAL", "#REF"))


def _sample(lines: list[str]) -> tuple[list[str], list[str]]:
    """The lines that are neither blank nor comments, and a sample of the last of them."""
    body = [line for line in lines if not is_blank(line) and not is_comment(line)]
    return body, body[-min(_SAMPLE_LINES, (len(body) + 1) // 2) :]


def find_dialect(
    source: str, lines: list[str], decimal: str | None, separator: str | None = None
) -> Dialect:
    body, sample = _sample(lines)
    commas = "comma" if not decimal and _is_one_column(source, body, sample) else decimal
    return _dialect(source, sample, commas, separator)


def _headerless_csv(lines: list[str]) -> Head | None:
    """The `Head` of a file of nothing but numbers and commas, or None: a common, quick case."""
    some = lines[:: max(1, len(lines) // 8)]
    width = lines[0].count(",") + 1 if lines else 0
    if len(some) < 8 or not all(
        _ONLY_NUMBERS.fullmatch(x) and x.count(",") + 1 == width for x in some
    ):
        return None
    first = [float(cell) for cell in lines[0].split(",")]
    if first in ([*range(width)], [*range(1, width + 1)]):  # perhaps a header
        return None
    return Head(Dialect(",", "."), 0, width, [], [], [], set(range(width)))


def sniff(source: str, lines: list[str], decimal: str | None, separator: str | None = None) -> Head:
    """Guess a table's dialect, header and first line of data from its first lines."""
    if decimal != "comma" and not separator and (bare := _headerless_csv(lines)):
        return bare
    dialect, sample = find_dialect(source, lines, decimal, separator), _sample(lines)[1]
    rows = [dialect.cells(line) for line in sample]
    rows = [row for row in rows if any(dialect.number(cell) is not None for cell in row)]
    counts = Counter(i for row in rows for i, c in enumerate(row) if dialect.number(c) is not None)
    filled = Counter(i for row in rows for i, cell in enumerate(row) if cell)
    numeric = {i for i, count in counts.items() if 2 * count > filled[i] and 8 * count > len(rows)}
    usual = sorted(sum(map(bool, row)) for row in rows)[len(rows) // 2]

    def data_cells(line: str) -> int:
        """How many cells are filled, if the line could be data."""
        cells = [] if is_comment(line) else dialect.cells(line)
        if cells and cells[0].endswith("="):
            return 0
        own = [cell for i, cell in enumerate(cells) if i in numeric and cell]
        words = sum(dialect.number(c) is None and c.casefold() not in MISSING for c in own)
        return sum(map(bool, cells)) if len(own) > 2 * words else 0

    full = (i for i, line in enumerate(lines) if data_cells(line) >= usual)
    start = next(full, None)
    if start is None or not numeric:
        raise _no_numbers(source)
    if _numbers_the_columns(dialect, dialect.cells(lines[start]), rows, numeric):
        start += 1
    else:
        while start and data_cells(lines[start - 1]):  # rows with gaps are data too
            start -= 1
    # Neither a torn line nor a stray cell makes the table wider.
    early = sorted(map(len, map(dialect.cells, lines[start : start + _SAMPLE_LINES])))
    late = sorted(map(len, rows))
    width = max(own[len(own) * 7 // 8] for own in (early, late) if own)
    head = _header(source, dialect, lines[:start], max(numeric) + 1, width)
    head.numeric = numeric
    if decimal is None and dialect.separator != ",":
        _check_grouping(source, dialect, lines, start)
    return head


def _no_numbers(source: str) -> EmgnetError:
    return EmgnetError(f"{source} has no rows of numbers in its first lines. {EXPORT}")


def _dialect(source: str, sample: list[str], decimal: str | None, separator: str | None) -> Dialect:
    """The separator and decimal mark that leave the fewest cells that are not numbers."""
    text = "".join(sample)
    marks = {"point": ".", "comma": ","}.get(decimal or "", ".,")
    separators = separator or [s for s in "\t;|," if s in text] + [_BLANKS]
    if decimal == "comma" and not separator:
        separators = sorted(separators, key=lambda s: s == ",")

    def score(dialect: Dialect) -> tuple[int, int]:
        cells = [cell for line in sample for cell in dialect.cells(line)]
        numbers = [cell for cell in cells if dialect.number(cell) is not None]
        if dialect.separator != _BLANKS and not any(dialect.separator in line for line in sample):
            numbers *= bool(separator)
        words = sum(bool(cell) for cell in cells) - len(numbers)
        if dialect.separator == _BLANKS and (
            words > 2 * len(numbers) or re.search("[,;]( |$)", " ".join(cells))
        ):
            return 0, 0
        split = sum(" " in cell and cell.count(" ") > 1 for cell in numbers)
        grouped = sum(("," if dialect.decimal == "." else ".") in cell for cell in numbers)
        return bool(numbers) * (1_000_000 - words - split), -grouped

    best = max((Dialect(s, mark) for s in separators for mark in marks), key=score)
    if not score(best)[0]:
        raise _no_numbers(source)
    return best


def _is_one_column(source: str, body: list[str], sample: list[str]) -> bool:
    """Whether lines such as 1,65 are one number with a decimal comma, and not two whole ones."""
    if not all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in sample):
        return False
    if any(re.search(r"^-0,|,0\d|,\d+[eE]", line) for line in sample):
        return True
    if header := [line for line in body if re.search("[a-df-zA-DF-Z]", line)]:
        return "," not in header[-1]
    if len(sample) > 8 and len({line.partition(",")[0] for line in sample}) <= 2:
        raise EmgnetError(
            f"{source}: {sample[0].strip()} may be two whole numbers or one fraction. "
            f"Set {option('decimal')} to point or comma."
        )
    return False


def _numbers_the_columns(
    dialect: Dialect, cells: list[str], rows: list[list[str]], numeric: set[int]
) -> bool:
    """Whether a row is a header such as `time,0,1,2`, and not the first sample."""
    counted = {i: n for i, cell in enumerate(cells) if (n := dialect.number(cell)) is not None}
    if len(counted) < 2 or not any(
        list(counted.values()) == [*range(n, n + len(counted))] for n in (0, 1)
    ):
        return False
    if numeric - set(counted):
        return True
    fractions = any(dialect.decimal in row[i] for row in rows for i in counted if i < len(row))
    far = all((dialect.number(row[i]) or 0) > 99 for row in rows for i in counted if i < len(row))
    return all(cells[i].isdecimal() for i in counted) and (fractions or far or len(counted) > 3)


def _header(source: str, dialect: Dialect, above: list[str], needed: int, width: int) -> Head:
    """A `Head` with the column names, units and rates found in the lines `above` the data.

    The names are the last line that has a cell for each numeric column. A line of units does not
    count as names, nor do `Key=` lines other than the one with the titles.
    """
    fitting = []
    for at in [i for i, line in enumerate(above) if re.search(r"\w", line)][
        :-_HEADER_SEARCH_LINES:-1
    ]:
        line = above[at].lstrip("#%/ ")
        cells = dialect.cells(line)
        if dialect.separator == _BLANKS and len(cells) != width:
            cells = _spaced_names(line, width)
        fits = len(cells) == width if dialect.separator == _BLANKS else needed <= len(cells)
        numbers = [n for cell in cells if (n := dialect.number(cell)) is not None]
        if len(numbers) == 1 and numbers[0] > 1 and sum(map(bool, cells)) <= 2:
            continue  # a fact, such as "Subject,7"
        if cells and cells[0].endswith("="):
            if re.search("unit|title|name", cells[0], re.IGNORECASE):
                fitting.append((at, ["", *cells[1:]], "unit" in cells[0].lower()))
        elif 2 * sum(is_unit(cell) for cell in cells if cell) > max(1, sum(map(bool, cells))) - (
            needed == 1
        ):
            fitting.append((at, cells, True))
        elif (
            fits and not re.search(r'\{\s*"', line) and not (width == 1 and re.search("[:=]", line))
        ):
            fitting.append((at, cells, False))
    end, names = next(((at, cells) for at, cells, unit in fitting if not unit), (len(above), []))
    below = [cells for at, cells, unit in fitting if unit and (at > end or not names)]
    rates = next((cells for cells in below if any(map(rate_in, cells))), [])
    units = next((cells for cells in below if cells is not rates), [])
    if any(dialect.number(cell) is not None and "." in cell.rstrip(".0") for cell in names):
        raise EmgnetError(
            f"{source}, line {end + 1} is neither a header nor a row of plain numbers. Repair it."
        )
    names = [cell if (n := dialect.number(cell)) is None else f"{n:g}" for cell in names]
    return Head(
        dialect, len(above), max(width, len(names)), names, units, above[:end], set(), rates=rates
    )


def _spaced_names(line: str, width: int) -> list[str]:
    """Split a space-separated header whose names have spaces too: `time (s)  EMG 1  EMG 2`."""
    for pattern in (r"\s{2,}|\t", r"\s+(?![(\[])", r"\s+(?![(\[\d])"):
        if len(cells := re.split(pattern, line.strip())) == width:
            return cells
    return []


def _check_grouping(source: str, dialect: Dialect, lines: list[str], start: int) -> None:
    """Refuse a column such as 998, 1,002: that comma may group digits or mark decimals."""
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{dialect.decimal}]\d{{3}}")
    marked = [
        (n, line) for n, line in enumerate(lines[start:], start + 1) if dialect.decimal in line
    ]
    for _, line in marked[:5]:
        if any(dialect.decimal in c and not grouped.fullmatch(c) for c in dialect.cells(line)):
            return
    rows = [dialect.cells(line) for line in lines[start:]] if marked else []
    for i in range(max(map(len, rows), default=0)):
        cells = [row[i] for row in rows if i < len(row) and dialect.number(row[i]) is not None]
        doubtful = [cell for cell in cells if dialect.decimal in cell]
        if doubtful and all(map(grouped.fullmatch, doubtful)):
            number = next(n for n, line in marked if doubtful[0] in line)
            message = (
                f"{source}, line {number}: {doubtful[0]} may be a whole number or a fraction. "
                f"Set {option('decimal')} to point or comma."
            )
            if len(doubtful) < len(cells):
                raise EmgnetError(message)
            return warn(f"{message} It is read as a fraction; only the column's scale is at stake.")
