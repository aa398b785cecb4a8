"""What the lines above a table say about its rate and its columns."""

import re

from emgnet.data.reading.table import Column

_MIN_RATE_HZ, _MAX_RATE_HZ = 20, 200_000
_RATE = re.compile(
    r"(?:sampl\w*?[ _-]*(?:rate|freq\w*)|samples per second|abtastrate|\bfs\b|\bs(?:rate|freq)\b"
    r"|^\W*(?:rate|frequency))[ _]*[(\[]?(?:in )?(k?hz)?[)\]]?[\s\"':=,;|]*"
    r"(\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)\s*(k?hz)?",
    re.IGNORECASE,
)


def _rates(line: str) -> set[float]:
    """The plausible sampling rates that a line states, in Hz.

    `2,000` or `2.000` is read as 2000 if 2 would be no plausible rate.
    """
    found = set()
    for before, number, after in _RATE.findall(
        re.sub(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}\b)", "", line)
    ):
        factor = 1000 if "k" in (before + after).lower() else 1
        ungrouped = re.sub(r"^(\d{1,3})[.,](\d{3})\b", r"\1\2", number)
        for text in (text.replace(",", ".") for text in (number, ungrouped)):
            if text.count(".") <= 1 and _MIN_RATE_HZ <= float(text) * factor <= _MAX_RATE_HZ:
                found.add(float(text) * factor)
                break
    return (
        set()
        if re.search("notch|filter|mains|cut.?off", line, re.I) and "sampl" not in line.lower()
        else found
    )


def stated_rate(preamble: list[str]) -> float | None:
    """The rate, if the lines give exactly one."""
    rates = set().union(*map(_rates, preamble))
    return rates.pop() if len(rates) == 1 else None


def describe_columns(preamble: list[str], columns: list[Column]) -> None:
    """Add rates and units from lines that name a column."""
    for line, rates in ((line.casefold(), _rates(line)) for line in preamble):
        for column in columns if len(rates) == 1 else ():
            name = re.escape(column.key)
            if re.search("[a-z]", column.key) and re.search(rf"(?<!\w){name}(?!\w)", line):
                column.rate_hz = min(rates)
                unit = re.search(r"\bunit\s*[:=]\s*([^\s,;]+)", line)
                column.unit = column.unit or (unit[1] if unit else "")
