"""The rows of a text table, read in batches so that time and memory grow with the file alone."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from emgnet.core.errors import EmgnetError, listing, warn
from emgnet.data.reading.dialect import MISSING, Dialect, Head, is_blank, is_comment
from emgnet.data.reading.table import check_size
from emgnet.data.recording import runs

_BATCH_VALUES, _MIN_BATCH_LINES = 2**21, 1000
_MAX_VALUES_FOR_NUMPY = 50_000  # below this, pandas takes longer to start than NumPy to finish
_EXACT_IN_FLOAT32 = 2**24  # float32 holds every whole number up to this
_MAX_TORN_RUN_LINES = 3  # more short lines in a row mean a column that pauses, not damage
_MAX_TORN_SHARE = 0.2  # of a batch; if more lines are short, the table is ragged by design
_NUMBER_STARTS = frozenset("-+.0123456789")

Part = tuple[np.ndarray, np.ndarray | None]  # a column's `values` and `words`, as in `Column`


class Body:
    """Reads the lines below a header.

    Args:
        header: The lines above the data. Where its column names recur, a new block begins.

    Attributes:
        columns: Each column's numbers, and its cells that are not numbers.
        lines: The line number of each row.
        breaks, torn, notes: As in `Table`.
        headers: For each break, the lines of text before it.
    """

    def __init__(self, source: str, lines: Iterator[str], head: Head, header: list[str]) -> None:
        self.source, self.head, self.dialect = source, head, head.dialect
        titles = (cells for cells in map(self.dialect.cells, header) if cells)
        self._titles = {
            tuple(c) for c in titles if c == head.names or head.ragged or not head.names
        }
        self.breaks: list[int] = []
        self.torn: list[int] = []
        self.notes: list[str] = []
        self.headers: list[list[str]] = []
        self._strays: list[int] = []
        self._first_empty_row = 0
        parts: list[list[Part]] = [[] for _ in range(head.width)]
        numbers: list[np.ndarray] = []
        self._rows = 0
        for batch, own in self._batches(lines):
            for column, part in zip(parts, self._parse(batch, own), strict=True):
                column.append(part)
            numbers.append(own)
            self._rows += len(own)
            check_size(source, head.width * self._rows)
        if not numbers:
            raise EmgnetError(f"{source} has no samples that fit its header. Export it again.")
        self.lines = np.concatenate(numbers)
        self.columns = [_joined(parts.pop(0)) for _ in range(head.width)]
        if self._strays:
            self.notes.append(
                f"{source}: cells beside the table are skipped (line {listing(self._strays, 5)})."
            )

    def _batches(self, lines: Iterator[str]) -> Iterator[tuple[list[str], np.ndarray]]:
        """Lines of data with their numbers, up to the end of the table."""
        size, first = max(_MIN_BATCH_LINES, _BATCH_VALUES // self.head.width), self.head.start + 1
        carried: list[str] = []
        while batch := carried + (fresh := list(islice(lines, size))):
            odd = [i for i, line in enumerate(batch) if line[0] not in _NUMBER_STARTS]
            blank = {i for i in odd if is_blank(batch[i]) or is_comment(batch[i])}
            keep = np.ones(len(batch), bool)
            keep[[i for i in odd if i in blank or self._is_text(batch[i])]] = False
            end, carried, cuts, finished = len(batch), [], [], False
            for a, b in runs(keep) if not keep.all() else ():
                if keep[a]:
                    continue
                text = [i for i in range(a, b) if i not in blank]
                if b == len(batch) and fresh:  # judge these lines with the next batch
                    end, carried = a, batch[a : a + _MIN_BATCH_LINES]
                    first += b - a - len(carried)
                elif b == len(batch):
                    if text:
                        warn(
                            f"{self.source}, line {first + text[0]} is a remark below the data, "
                            "and is skipped."
                        )
                elif any(tuple(self.dialect.cells(line)) in self._titles for line in batch[a:b]):
                    cuts.append(b)
                    self.headers.append(batch[a:b])
                elif any(self._is_header(batch[i]) for i in text):
                    self.notes.append(
                        f"{self.source}: another table begins at line {first + text[0]}, and is "
                        "not read. If it holds the EMG, save it as a file of its own."
                    )
                    end, finished = a, True
                    break
                elif text:
                    keep[text] = True  # a logger's message, in the place of a sample
                elif not self._first_empty_row:
                    self._warn_of_empty_row(batch[a:b], first + a)
            kept = np.flatnonzero(keep[:end])
            self.breaks += (self._rows + np.searchsorted(kept, cuts)).tolist()
            if len(kept):
                yield batch if len(kept) == len(batch) else [batch[i] for i in kept], first + kept
            if finished:
                return
            first += end

    def _is_text(self, line: str) -> bool:
        """Whether a line has a word in the first of its cells that should hold a number."""
        if line.lstrip(' "')[:1] in _NUMBER_STARTS:
            return False
        cells = self.dialect.cells(line)
        own = [cell for i, cell in enumerate(cells) if cell and i in self.head.numeric]
        if not own:
            return len(cells) == 1 and self.head.width > 1
        missing = own[0].casefold() in MISSING or own[0].startswith("#")
        worded = len(cells) == 1 < self.head.width or re.search(r"[^\W\d]", own[0])
        return bool(worded) and not missing and self.dialect.number(own[0]) is None

    def _is_header(self, line: str) -> bool:
        cells = [cell for cell in self.dialect.cells(line) if cell]
        words = sum(self.dialect.number(cell) is None for cell in cells)
        sentence = self.dialect.separator == " " and len(cells) != self.head.width
        return words >= 2 and 4 * words >= 3 * len(cells) and not sentence

    def _warn_of_empty_row(self, lines: list[str], first: int) -> None:
        for number, line in enumerate(lines, first):
            if is_blank(line) and (self.head.width == 1 or line.strip()):
                self._first_empty_row = number
                return warn(f"{self.source}, line {number} has no values. Such lines are skipped.")

    def _parse(self, batch: list[str], numbers: np.ndarray) -> list[Part]:
        if self.dialect.separator == " ":
            counts = np.array([len(line.split()) for line in batch])
        else:
            counts = np.array([line.count(self.dialect.separator) for line in batch]) + 1
        torn = self._torn(batch, numbers, counts)
        if not torn.any():
            return self._cells(batch, numbers, int(counts.max()))
        self.torn += (self._rows + np.flatnonzero(torn)).tolist()
        whole = [line for line, bad in zip(batch, torn, strict=True) if not bad]
        if not whole:
            return [(np.full(len(batch), np.nan), None)] * self.head.width
        at = np.flatnonzero(torn) - np.arange(torn.sum())
        return [
            (
                np.insert(values, at, np.nan),
                None if words is None else np.insert(words, at, np.array(None)),
            )
            for values, words in self._cells(whole, numbers[~torn], int(counts[~torn].max()))
        ]

    def _torn(self, batch: list[str], numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """A mask of the torn lines: those with NULs, or with lost or extra cells."""
        width, usual = self.head.width, np.median(counts)
        torn = np.zeros(len(batch), bool)
        if (short := counts < usual).any():
            for a, b in runs(short):
                ends = b == len(batch) and (self.head.ragged or b - a > 1 or counts[a] >= width)
                torn[a:b] = short[a] and b - a <= _MAX_TORN_RUN_LINES and not ends
            torn &= torn.mean() <= _MAX_TORN_SHARE or torn.sum() == 1
        long: list[int] = []
        for i in np.flatnonzero(counts > width):
            bare = batch[i].rstrip(self.dialect.separator + " \n")
            if self.dialect.separator != " " and bare.count(self.dialect.separator) < width:
                continue
            if extra := self.dialect.cells(bare)[width:]:
                beside = self.dialect.number(extra[0]) is None or counts[i] == usual > width
                (self._strays if beside else long).append(int(numbers[i]) if beside else int(i))
        if len(long) > max(1, _MAX_TORN_SHARE * len(batch)):
            raise EmgnetError(
                f"{self.source}, line {numbers[long[0]]} and many after it have more than the "
                f"{width} values of earlier lines. Save each table as a file of its own."
            )
        torn[long] = True
        return torn | ["\0" in line for line in batch]

    def _cells(self, batch: list[str], numbers: np.ndarray, most: int) -> list[Part]:
        dialect, width = self.dialect, self.head.width
        spaced = dialect.separator == " "
        if len(batch) * most <= _MAX_VALUES_FOR_NUMPY and most == width and dialect.decimal == ".":
            with suppress(ValueError):
                rows = np.loadtxt(
                    batch, delimiter=None if spaced else dialect.separator, comments=None, ndmin=2
                )
                precise = _needs_float64(rows)
                return [
                    (v.astype(float if p else np.float32), None)
                    for v, p in zip(rows.T, precise, strict=True)
                ]
        try:
            frame = pd.read_csv(
                io.BytesIO("".join(batch).encode()),
                sep=r"\s+" if spaced else dialect.separator,
                decimal=dialect.decimal,
                names=range(max(width, most)),
                header=None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
        except pd.errors.ParserError:
            frame = pd.DataFrame()
        if len(frame) != len(batch):
            at = next((i for i, line in enumerate(batch) if line.count('"') % 2), 0)
            raise EmgnetError(
                f"{self.source}, line {numbers[at]} has an unclosed quote. Repair that line."
            )
        return [values_and_words(dialect, frame[i]) for i in range(width)]


def _needs_float64(values: np.ndarray) -> np.ndarray:
    """For each column, whether it rises like a time or counter, or is too large for float32."""
    rises = 100 * (np.diff(values, axis=0) < 0).sum(0) <= len(values)
    precise: np.ndarray = rises | (np.abs(values) > _EXACT_IN_FLOAT32).any(0)
    return precise


def values_and_words(dialect: Dialect, cells: "pd.Series") -> Part:
    """A column's values, and its cells that are no number."""
    if cells.dtype.kind in "iuf":
        values, words = cells.to_numpy(np.float64), None
    else:
        codes, distinct = pd.factorize(cells)
        texts = [re.sub(r"\s+", " ", str(cell)).strip() for cell in distinct] + [""]
        parsed = list(map(dialect.for_column(texts).number, texts))
        values = np.array(parsed, np.float64)[codes]
        odd = [(text or None) if n is None else None for text, n in zip(texts, parsed, strict=True)]
        words = np.array(odd, object)[codes] if any(odd) else None
    return values.astype(np.float64 if _needs_float64(values) else np.float32), words


def _joined(parts: list[Part]) -> Part:
    values = np.concatenate([own for own, _ in parts])
    if all(words is None for _, words in parts):
        return values, None
    return values, np.concatenate([np.full(len(v), None) if w is None else w for v, w in parts])
