"""What every format is read into, and the options of reading."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Positive, Settings, Text, Texts
from emgnet.data.names import tidy

SUFFIXES = ("csv", "tsv", "txt", "dat", "xlsx", "mat", "npy", "npz", "edf", "bdf")
MAX_VALUES = 2_000_000_000
MAX_COLUMNS = 10_000

_UNITS = r"[mµμun]?v|[mµμun]?s|secs?|seconds?|min|hz"
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*[/_, ]\s*)({_UNITS})", re.IGNORECASE)
_OTHER_UNITS = (
    r"g|°/?s?|deg(/s(ec)?)?|rad(/s)?|dps|m/s\S*|[µμu]t|n|nm|%|a\.?u\.?|adc|raw|counts?|-|"
)
_IS_UNIT = re.compile(rf"{_UNITS}|(milli|micro)?volts?|[\d.,]+ ?k?hz|{_OTHER_UNITS}", re.IGNORECASE)


class Reading(Settings):
    """What a file does not say, or says ambiguously. Commands have flags of the same names."""

    key = "data"

    rate_hz: Positive | None = None
    channels: Texts | None = None
    label_column: Text | None = None
    variable: Text | None = None
    encoding: Text | None = None
    decimal: Literal["point", "comma"] | None = None
    max_gap_ms: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            "x".encode(self.encoding or "utf-8")
        except LookupError:
            raise EmgnetError(
                f"data.encoding={self.encoding} is unknown. Use a name such as cp1250 or shift_jis."
            ) from None


def option(name: str) -> str:
    """An option as both kinds of command spell it."""
    return f"data.{name} (--{name.replace('_', '-')})"


def is_unit(text: str) -> bool:
    return bool(_IS_UNIT.fullmatch(text.strip("()[] ")))


@dataclass(eq=False)
class Column:
    """
    Attributes:
        values: NaN where a cell is empty or is no number.
        words: The cells that are no number, with None between them.
        sensor: What the file says the column measures.
        role: What a known format says it is, as one of the roles in `roles.py`.
            No guess overrules it.
    """

    name: str
    values: np.ndarray
    words: np.ndarray | None = None
    unit: str = ""
    sensor: str = ""
    rate_hz: float | None = None
    role: str | None = None

    def __post_init__(self) -> None:
        self.name = tidy(self.name)
        match = _BRACKETED.fullmatch(self.name) or _SUFFIXED.fullmatch(self.name)
        if match and match[1] and is_unit(match[2]):
            self.name, self.unit = match[1], self.unit or match[2]
        self.unit = self.unit.strip("()[] ").casefold().replace("μ", "u")

    @property
    def key(self) -> str:
        return self.name.casefold()

    @property
    def length(self) -> int:
        """Up to the last cell that is not empty: columns of different rates end apart."""
        filled = ~np.isnan(self.values)
        if self.words is not None:
            filled |= self.words.astype(bool)
        return len(filled) - int(filled[::-1].argmax()) if filled.any() else 0


@dataclass
class Table:
    """
    Attributes:
        lines: For text, the line of each row.
        guessed_encoding: Whether the text is not Unicode, and was taken as Windows-1252.
        format: The format's name, as `emgnet check` prints it.
        notes: What was chosen or left out in reading, as sentences for the user.
        breaks: The rows at which a new block or epoch begins: the signal is not continuous there.
        label: Among `columns`, the one with the labels that the format itself carries, if any.
        torn: The rows that a logger has torn. All their values are NaN.
    """

    source: str
    columns: list[Column]
    rate_hz: float | None = None
    lines: np.ndarray | None = None
    guessed_encoding: bool = False
    format: str = "delimited text"
    notes: list[str] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    label: Column | None = None
    torn: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        """A column without a name is called by its number; a repeated name gets a count."""
        seen: dict[str, int] = {}
        for number, column in enumerate(self.columns, 1):
            column.name = column.name or str(number)
            seen[column.key] = count = seen.get(column.key, 0) + 1
            column.name += f" #{count}" * (count > 1)

    def place(self, row: int) -> str:
        where = f"sample {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {where}"


def check_size(source: object, values: int, columns: int = 0) -> None:
    if values > MAX_VALUES or columns > MAX_COLUMNS:
        raise EmgnetError(
            f"{source} exceeds the limit of {MAX_VALUES:,} values or {MAX_COLUMNS:,} columns. "
            "Split the recording, with a row for each sample."
        )
