"""Text → a table: its encoding, then a known format's reader or the general one."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice, zip_longest
from typing import IO

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.dialect import find_dialect, is_blank, is_comment
from emgnet.data.reading.document import Document
from emgnet.data.reading.known import read_known
from emgnet.data.reading.lists import without_lists
from emgnet.data.reading.plain import plain_table
from emgnet.data.reading.table import EXPORT, Reading, Table, check_size, option

_HEAD_LINES = 1000
_MAX_LINE_CHARACTERS = 2**27
_MIN_TRANSPOSED_COLUMNS = 300  # a transposed table has a row for each channel
_MAX_TRANSPOSED_ROWS = 1024
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f\ufffd]")
_SERIAL_STAMP = re.compile(r"^(\d\d:\d\d:\d\d[.,]\d+) -> ")  # as Arduino's monitor writes it
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes, given: str | None) -> str | None:
    """The encoding by the byte order mark, else `given`, else UTF-16 if zeros abound; or None."""
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), given)
    if not declared and 3 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return declared


def is_text(start: bytes, given: str | None) -> bool:
    """Whether a file's first bytes are lines of text. A logger may have left some NULs in them."""
    encoding = encoding_of(start, given)
    separators = sum(map(start.count, b" \t\r\n,;"))
    if not encoding and 200 * separators < len(start) - 500 and len(set(start)) > 16:
        return False  # one-byte samples, which happen to be letters
    head = start[: len(start) // 4 * 4 or None]
    text = re.sub("(?<=[0-9,\n])\0{8,}", "", head.decode(encoding or "latin-1", "replace"))
    unmarked = encoding in ("utf-16-le", "utf-16-be") and 2 * len(
        text.encode("ascii", "ignore")
    ) < len(text)
    return not unmarked and len(_CONTROL.findall(text)) <= (2 + len(text) // 50) * bool(
        encoding or len(text) > 200
    )


def read_text(source: str, stream: IO[bytes], reading: Reading, size: int) -> Table:
    declared = encoding_of(stream.read(4096), reading.encoding)
    for encoding in [declared] if declared else ["utf-8", "cp1252"]:
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, "replace" if encoding == "cp1252" else "strict")
        width = len("00".encode(encoding)) - len("0".encode(encoding))  # bytes of a digit
        try:
            table = parse_lines(source, _lines(source, text), reading, size=size // width)
        except UnicodeError:
            continue
        finally:
            text.detach()
        table.guessed_encoding = encoding == "cp1252" and not declared
        return table
    raise EmgnetError(
        f"{source} is not {declared} text. Save it again, or set {option('encoding')}."
    )


def _lines(source: str, text: IO[str]) -> Iterator[str]:
    """The file's lines. The first ones have a length limit, so a huge line is not read whole."""
    return chain(_first_lines(source, text), text)


def _first_lines(source: str, text: IO[str]) -> Iterator[str]:
    for line in islice(iter(partial(text.readline, _MAX_LINE_CHARACTERS), ""), _HEAD_LINES):
        if len(line) >= _MAX_LINE_CHARACTERS:
            raise EmgnetError(
                f"{source} has a line of over {_MAX_LINE_CHARACTERS:,} characters. "
                "Save it with a row for each sample."
            )
        yield line


def parse_lines(
    source: str, lines: Iterator[str], reading: Reading, separator: str | None = None, size: int = 0
) -> Table:
    first = list(islice(lines, 3))
    if kind := _markup("".join(line[:200] for line in first)):
        raise EmgnetError(f"{source} is {kind}, which emgnet does not read. {EXPORT}")
    if not reading.holds_signal:
        return plain_table(source, chain(first, lines), reading, separator)
    if reading.axes == ["trials", "time"]:
        return plain_table(
            source, chain(*without_lists(first, lines, separator)), reading, separator
        )
    if (
        first
        and not (reading.samples_per_row or reading.trial_axis_given)
        and (width := len(re.findall(r"\d[\"']?[,;|\s]+[\"']?[-.\d]", first[-1][: 2**20])))
        >= _MIN_TRANSPOSED_COLUMNS
    ):
        check_size(source, 0, width * (size > 2 * _MAX_TRANSPOSED_ROWS * len(first[-1])))
        first += islice(lines, _MAX_TRANSPOSED_ROWS)
        if len(first) <= min(_MAX_TRANSPOSED_ROWS, width / 2):
            return _transposed(source, first, reading, separator)
    first += islice(lines, max(0, _HEAD_LINES - len(first)))
    if first and (stamped := _SERIAL_STAMP.match(first[-1])):
        mark = next((mark for mark in ",;\t" if mark in first[-1][stamped.end() :]), " ")
        unstamp = partial(_SERIAL_STAMP.sub, rf"\1{mark}")
        first, lines = list(map(unstamp, first)), map(unstamp, lines)
    first, lines = without_lists(first, lines, separator)
    document = Document(source, first, lines, reading, separator, size)
    return read_known(document) or document.guessed()


def _markup(start: str) -> str | None:
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', start) and not re.search(r"\}\s*\n\s*[-\w]", start):
        return "JSON"
    return "XML or HTML" if re.match(r"\s*<[?!a-z]", start, re.IGNORECASE) else None


def _transposed(source: str, lines: list[str], reading: Reading, separator: str | None) -> Table:
    """Read a table with a row for each channel, without a first row that numbers the samples."""
    lines = [line for line in lines if not is_blank(line) and not is_comment(line)]
    starts = [re.sub(r"[^,;|\s]*$", "", line[:2000]) for line in lines]
    dialect = find_dialect(source, starts, reading.decimal, separator)
    check_size(source, sum(line.count(dialect.separator) for line in lines))
    rows = [row for row in map(dialect.cells, lines) if len(row) >= _MIN_TRANSPOSED_COLUMNS]
    numbered = [re.sub(r"^\D*", "", cell) for cell in rows[0][1:]] if rows else []
    if any(numbered == [str(i + n) for i in range(len(numbered))] for n in (0, 1, 2)):
        del rows[0]
    turned = ("\t".join(row) + "\n" for row in zip_longest(*rows, fillvalue=""))
    first = list(islice(turned, _HEAD_LINES))
    table = Document(source, first, turned, reading, "\t").guessed()
    table.format, table.lines = "delimited text, a row for each channel", None
    return table
