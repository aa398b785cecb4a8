"""Turning lines with Python lists or tuples, as `print` and pandas write them, into plain rows."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import filterfalse, islice

from emgnet.data.reading.dialect import is_blank

_WRAPPERS = re.compile(r"np\.\w+\(([^()]*)\)|(?:array|tensor)(?=\()|,\s*dtype=[\w.]+")
_NUMBER = r"(?:[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?|nan)"
_LIST = re.compile(
    rf'"?[\[(][\[(\s]*({_NUMBER}(?:[\])]*[,;\s]+[\[(\s]*{_NUMBER})+)[\]),\s]*?[\])]+"?'
)
_SAMPLE_LINES = 20


def without_lists(
    first: list[str], rest: Iterator[str], separator: str | None
) -> tuple[list[str], Iterator[str]]:
    """The same lines, with a cell for each item if they hold lists of numbers."""
    last = list(islice(filterfalse(is_blank, reversed(first)), _SAMPLE_LINES))
    if not any(re.search(r"[\[(]", line) for line in last):
        return first, rest
    sample = [_bare(line) for line in reversed(last)]
    listed = [line for line in sample if _LIST.search(line)]
    if 2 * len(listed) <= len(sample):
        return first, rest
    outline = _LIST.sub("0", listed[-1])
    mark = separator or next((m for m in "\t;|, " if m in outline.strip()), ",")
    sizes = iter([len(re.findall(_NUMBER, items)) for items in _LIST.findall(listed[-1])])
    cells = _cells(_LIST.sub("\x01", listed[-1]), mark)
    widths = [next(sizes) if "\x01" in cell else 1 for cell in cells]
    flat = partial(_flat, mark=mark)
    start = next(i for i, line in enumerate(first) if _LIST.search(_bare(line)))
    above = first[:start]
    for at, names in enumerate(_cells(line, mark) for line in above):
        if len(names) == len(widths):
            spread = (
                f'"{name} {i + 1}"' if name and width > 1 else f'"{name}"' * bool(name)
                for name, width in zip(names, widths, strict=True)
                for i in range(width)
            )
            above[at] = mark.join(spread) + "\n"
    return above + list(map(flat, first[start:])), map(flat, rest)


def _cells(line: str, mark: str) -> list[str]:
    return next(csv.reader([line.strip("\r\n")], delimiter=mark, skipinitialspace=True), [])


def _bare(line: str) -> str:
    """A line without wrappers such as `np.float32(...)`, or brackets round a row with a list."""
    line = _WRAPPERS.sub(lambda match: match[1] or "", line)
    whole = re.fullmatch(r"\s*[\[(]([^\[(].*[\[(].*)[\])],?\s*", line)
    return whole[1].replace("'", '"') + "\n" if whole else line


def _flat(line: str, mark: str) -> str:
    return _LIST.sub(lambda match: mark.join(re.findall(_NUMBER, match[1])), _bare(line))
