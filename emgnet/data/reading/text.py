"""Delimited text, read in batches of lines so that time and memory grow with the file alone."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import IO

import numpy as np
import pandas as pd

from emgnet.core.errors import EmgnetError, warn
from emgnet.data.reading.dialect import MISSING, Dialect, Head, is_blank, is_comment, sniff
from emgnet.data.reading.preamble import describe_columns, stated_rate
from emgnet.data.reading.table import Column, Reading, Table, check_size, option
from emgnet.data.sources import Source

_HEAD_LINES = 1000
_MAX_LINE = 2**20
_BATCH_VALUES = 2**21
_EXACT_IN_FLOAT32 = 2**24
_SERIAL_STAMP = re.compile(r"^(\d\d:\d\d:\d\d[.,]\d+) -> ")  # as Arduino's monitor writes it
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Part = tuple[np.ndarray, np.ndarray | None]


def read_text(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    first = stream.read(4096)
    declared = next((name for mark, name in _MARKS if first.startswith(mark)), reading.encoding)
    if not declared and 3 * first.count(0) > len(first):
        declared = "utf-16-le" if first[1::2].count(0) > first[::2].count(0) else "utf-16-be"
    for encoding in [declared] if declared else ["utf-8", "cp1252"]:
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, "replace" if encoding == "cp1252" else "strict")
        try:
            table = parse_lines(str(source), _lines(text), reading)
        except UnicodeError:
            continue
        finally:
            text.detach()
        table.guessed_encoding = encoding == "cp1252" and not declared
        return table
    raise EmgnetError(
        f"{source} is not {declared} text. Save it again, or set {option('encoding')}."
    )


def _lines(text: IO[str]) -> Iterator[str]:
    """The first lines are cut short, so that a binary file is refused without being read."""
    return chain(islice(iter(partial(text.readline, _MAX_LINE), ""), _HEAD_LINES), text)


def parse_lines(
    source: str, lines: Iterator[str], reading: Reading, separator: str | None = None
) -> Table:
    first = list(islice(lines, _HEAD_LINES))
    if any("\0" in line or len(line) >= _MAX_LINE for line in first):
        raise EmgnetError(
            f"{source} is not in a format that emgnet reads, or has a line of over {_MAX_LINE} "
            "characters. Export it as delimited text, xlsx, MAT, NPY, NPZ, EDF or BDF."
        )
    if first and (stamped := _SERIAL_STAMP.match(first[-1])):
        mark = next((mark for mark in ",;\t" if mark in first[-1][stamped.end() :]), " ")
        unstamp = partial(_SERIAL_STAMP.sub, rf"\1{mark}")
        first, lines = list(map(unstamp, first)), map(unstamp, lines)
    head = sniff(source, first, reading.decimal, separator)
    check_size(source, 0, head.width)
    parts: list[list[Part]] = [[] for _ in range(head.width)]
    numbers: list[np.ndarray] = []
    for batch, own in _batches(source, chain(first[head.start :], lines), head):
        for column, part in zip(parts, _parse(source, batch, own, head), strict=True):
            column.append(part)
        numbers.append(own)
        check_size(source, head.width * sum(map(len, numbers)))
    if not numbers:
        raise EmgnetError(f"{source} has a header but no samples. Replace or remove it.")

    rows = np.concatenate(numbers)
    counts = all(own[0][0][0] == len(rows) - 1 for own in parts) and len(rows) > 9  # not a sample
    columns = []
    for i in range(head.width):
        name, unit = (row[i] if i < len(row) else "" for row in (head.names, head.units))
        values, words = _joined(parts[i])
        columns.append(
            Column(name, values[counts:], None if words is None else words[counts:], unit)
        )
        parts[i].clear()
    describe_columns(head.preamble, columns, named=bool(head.names))
    return Table(source, columns, stated_rate(head.preamble), rows[counts:])


def _batches(
    source: str, lines: Iterator[str], head: Head
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Lines of data with their numbers, without blank lines, comments and a footer."""
    size, first, hollow = max(_HEAD_LINES, _BATCH_VALUES // head.width), head.start + 1, 0
    following = list(islice(lines, size))
    while batch := following:
        following = list(islice(lines, size))
        odd = [i for i, line in enumerate(batch) if line[0] not in "-0123456789"]
        keep = np.ones(len(batch), bool)
        keep[[i for i in odd if is_blank(batch[i]) or is_comment(batch[i])]] = False
        kept = np.flatnonzero(keep)
        while (
            len(kept)
            and head.width > 1
            and not following
            and _is_footer(head.dialect, batch[kept[-1]], batch[kept[0]])
        ):
            warn(f"{source}, line {first + kept[-1]} is a remark below the data, and is skipped.")
            kept = kept[:-1]
        if len(kept):
            inner = (i for i in odd if kept[0] < i < kept[-1] and is_blank(batch[i]))
            inner = (i for i in inner if head.width == 1 or batch[i].strip())
            if not hollow and (hollow := next((first + i for i in inner), 0)):
                warn(f"{source}, line {hollow} has no values. Such lines are skipped.")
            yield batch if len(kept) == len(batch) else [batch[i] for i in kept], first + kept
        first += len(batch)


def _is_footer(dialect: Dialect, line: str, sample: str) -> bool:
    """A closing remark or a row of totals: it begins with a word where data has a number."""
    cells = dialect.cells(line)
    if not cells[0] or re.search(r"\d|^#", cells[0]) or cells[0].casefold() in MISSING:
        return False
    return len(cells) == 1 or dialect.number(dialect.cells(sample)[0]) is not None


def _parse(source: str, batch: list[str], numbers: np.ndarray, head: Head) -> Iterator[Part]:
    dialect, width = head.dialect, head.width
    if dialect.separator == " ":
        counts = np.array([len(line.split()) for line in batch])
    else:
        counts = np.array([line.count(dialect.separator) for line in batch]) + 1
    # A line that is shorter than both neighbours has lost a cell, which shifts the others.
    dips = np.flatnonzero(counts[1:-1] < np.minimum(counts[:-2], counts[2:]).clip(max=width)) + 1
    wrong = dips.tolist() if len(dips) <= 1 + len(batch) // 100 else []
    long = (
        int(i) for i in np.flatnonzero(counts > width) if _is_too_long(dialect, batch[i], width)
    )
    if wrong := wrong + list(islice(long, 1)):
        at = min(wrong)
        raise EmgnetError(
            f"{source}, line {numbers[at]} has {len(dialect.cells(batch[at]))} values where other "
            f"lines have {width}. Repair that line."
        )
    text = "".join(batch)
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if dialect.separator == " " else dialect.separator,
            decimal=dialect.decimal,
            names=range(max(width, counts.max())),
            header=None,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
    except pd.errors.ParserError:
        frame = pd.DataFrame()
    if len(frame) != len(batch) or "\0" in text:
        at = next((i for i, line in enumerate(batch) if line.count('"') % 2 or "\0" in line), 0)
        raise EmgnetError(
            f"{source}, line {numbers[at]} has an unclosed quote or binary data. Repair that line."
        )
    return (_numbers(dialect, frame[i]) for i in range(width))


def _is_too_long(dialect: Dialect, line: str, width: int) -> bool:
    bare = line.rstrip(dialect.separator + " \n")
    return (dialect.separator == " " or bare.count(dialect.separator) >= width) and (
        len(dialect.cells(bare)) > width
    )


def _numbers(dialect: Dialect, cells: "pd.Series") -> Part:
    """Values and words. Signals are kept as float32; times and counters need float64."""
    if cells.dtype.kind in "iuf":
        values, words = cells.to_numpy(np.float64), None
    else:
        codes, distinct = pd.factorize(cells)
        texts = [re.sub(r"\s+", " ", str(cell)).strip() for cell in distinct] + [""]
        parsed = list(map(dialect.for_column(texts).number, texts))
        values = np.array(parsed, np.float64)[codes]
        odd = [(text or None) if n is None else None for text, n in zip(texts, parsed, strict=True)]
        words = np.array(odd, object)[codes] if any(odd) else None
    precise = not (np.diff(values) < 0).any() or (np.abs(values) > _EXACT_IN_FLOAT32).any()
    return values.astype(np.float64 if precise else np.float32), words


def _joined(parts: list[Part]) -> Part:
    values = np.concatenate([own for own, _ in parts])
    if all(words is None for _, words in parts):
        return values, None
    return values, np.concatenate([np.full(len(v), None) if w is None else w for v, w in parts])
