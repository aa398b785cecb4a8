"""Reading one file from Python."""

from os import PathLike
from pathlib import Path
from typing import Any

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.files import Files
from emgnet.data.reading.signal_file import SignalFile, unit_of
from emgnet.data.reading.table import Reading
from emgnet.data.recording import Recording
from emgnet.data.sources import Source


def read(path: str | PathLike[str], **options: Any) -> Recording:
    """The EMG in a file, as `emgnet check` finds it.

    Args:
        path: Text, a spreadsheet, MAT, NumPy, EDF or any other format that emgnet reads.
        **options: `rate_hz`, `channels`, `variable`, `encoding`, `decimal` and `max_gap_ms`. With
            `label_column`, and perhaps `ignore_labels`, the labels' runs become `segments`.

    Returns:
        A recording, whose `signal` is `(channels, time)`.
    """
    source = Source.of(Path(path).expanduser())
    if options.get("label_column") is not None:
        data = Files.from_settings(options | {"root": str(source.path)})
        return data.load(next(iter(data.files)))[0]
    file = SignalFile(source, Reading.from_settings(options))
    unit = unit_of(file.channels)
    signal, rate_hz = file.signal(unit), file.rate_hz()
    if rate_hz is None:
        raise EmgnetError(
            f"{path} gives no sampling rate in a header or a time column. Pass rate_hz=."
        )
    return Recording(
        signal=signal,
        rate_hz=rate_hz,
        segments=[],
        source=str(source),
        channels=tuple(column.name for column in file.channels),
        unused=tuple(column.name for column in file.guessed if column not in file.channels),
        unit=unit,
    )
