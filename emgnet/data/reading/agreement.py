"""The channels and targets that all files of a data set must share."""

from typing import TYPE_CHECKING

from emgnet.core.errors import EmgnetError, listing
from emgnet.data.reading.table import option

if TYPE_CHECKING:
    from emgnet.data.reading.signal_file import SignalFile


class Agreement:
    """Checks that later files have the first file's channel names, and its targets' units."""

    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self._first = ""
        self._spellings: dict[str, str] = {}
        self._units: dict[str, tuple[str, str]] = {}  # of each target, with the file that gave it

    def begin(self, file: "SignalFile") -> str:
        """Take a file's channels as those of all, and return a note on how it was read."""
        self.channels = tuple(column.name for column in file.channels)
        self._first, left = file.table.source, file.left_out_text()
        note = f"Read as {file.table.format}. Taken as EMG: {listing(self.channels)}."
        return note + f" Not taken as EMG: {left}." * bool(left)

    def order_channels(self, file: "SignalFile") -> None:
        """Give a file the channels of the first, in the same order, matched by name."""
        keys = [name.casefold() for name in self.channels]
        if {column.key for column in file.channels} != set(keys):
            raise EmgnetError(
                f"{file.table.source} has {len(file.channels)} channels "
                f"({listing(c.name for c in file.channels)}), but {self._first} has "
                f"{len(keys)} ({listing(self.channels)}). Name those that all files share "
                f"with {option('channels')}, or narrow {option('pattern')}."
            )
        file.channels = [file.by_key[key] for key in keys]

    def outputs(self, file: "SignalFile") -> tuple[str, ...]:
        """The targets' names, spelt as first seen. A change of unit between files is refused."""
        for column, table in (target for target in file.targets if target.column.unit):
            unit, first = self._units.setdefault(column.key, (column.unit, table.source))
            if unit != column.unit:
                raise EmgnetError(
                    f"{table.source} has the target {column.name} in {column.unit}, but {first} "
                    f"in {unit}. Convert them to one unit."
                )
        return tuple(self._spellings.setdefault(name.casefold(), name) for name in file.outputs)
