"""A text file whose first lines can be looked at before the rest is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.body import Body
from emgnet.data.reading.dialect import Dialect, Head, find_dialect, is_blank, sniff
from emgnet.data.reading.preamble import describe_columns, stated_rate
from emgnet.data.reading.table import NO_VALUES, Column, Reading, Table, check_size, rate_in

_PREVIEW_LINES = 200


@dataclass
class Document:
    """An open text file, as the readers of text formats receive it.

    Attributes:
        first, rest: The first lines, and the others.
        separator: Between cells, if it is known, as for a spreadsheet; None to guess it.
        size: About how many characters there are in all, or 0.
    """

    source: str
    first: list[str]
    rest: Iterator[str]
    reading: Reading
    separator: str | None = None
    size: int = 0

    @cached_property
    def dialect(self) -> Dialect:
        return find_dialect(self.source, self.first, self.reading.decimal, self.separator)

    @cached_property
    def rows(self) -> list[tuple[int, list[str]]]:
        """The index and the cells of the first lines that are not blank."""
        lines = enumerate(self.first[:_PREVIEW_LINES])
        return [(at, self.dialect.cells(line)) for at, line in lines if not is_blank(line)]

    def below(self, at: int) -> tuple[list[list[str]], int]:
        """The rows of text after line `at`, and the index of the first line of numbers."""
        texts: list[list[str]] = []
        for index, cells in (row for row in self.rows if row[0] > at):
            numbers = [self.dialect.number(cell) is not None for cell in cells if cell]
            if any(numbers) and 2 * sum(numbers) >= len(numbers):
                return texts, index
            texts.append(cells)
        return texts, len(self.first)

    def described(self, start: int, columns: list[Column], rate_hz: float | None = None) -> Table:
        """Read the table from line `start` on, into `columns` that the caller has described."""
        width = len(columns)
        if not width:
            raise EmgnetError(f"{self.source} has a damaged header. Export it again.")
        return self._read(
            Head(self.dialect, start, width, [], [], [], set(range(width)), True), columns, rate_hz
        )

    def guessed(self) -> Table:
        """Read the table, guessing its header and where its data begins."""
        head = sniff(self.source, self.first, self.reading.decimal, self.separator)
        columns = [
            Column(
                cell(head.names, i),
                NO_VALUES,
                unit=cell(head.units, i),
                rate_hz=rate_in(cell(head.rates, i)),
            )
            for i in range(head.width)
        ]
        describe_columns(head.preamble, columns)
        self.preamble, self.named = head.preamble, bool(head.names)
        return self._read(head, columns, stated_rate(head.preamble))

    def _read(self, head: Head, columns: list[Column], rate_hz: float | None) -> Table:
        data = self.first[head.start :]
        rows = self.size * len(data) // max(1, sum(map(len, data)))
        check_size(
            self.source, int(0.9 * rows * head.width), head.width
        )  # estimated, to fail early
        self.body = body = Body(self.source, chain(data, self.rest), head, self.first[: head.start])
        count = len(body.lines) - 1
        # A first row may only count the samples.
        skip = int(count > 8 and all(values[0] == count for values, _ in body.columns))
        for column, (values, words) in zip(columns, body.columns, strict=True):
            column.values, column.words = values[skip:], None if words is None else words[skip:]
        breaks, torn = ([row - skip for row in own] for own in (body.breaks, body.torn))
        return Table(
            self.source,
            columns,
            rate_hz,
            body.lines[skip:],
            notes=body.notes,
            breaks=breaks,
            torn=torn,
        )


def cell(row: Sequence[str], index: int) -> str:
    return row[index] if 0 <= index < len(row) else ""
