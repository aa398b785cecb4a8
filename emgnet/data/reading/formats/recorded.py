"""The files of `emgnet record` and `emgnet live`: CSV below one line of JSON.

    # emgnet recording {"format": 1, "rate_hz": 1000.0, "unit": "mV", "grid": null, ...}
    1,2,3
    0.0132,-0.0051,0.0007
    nan,nan,nan

A row is a sample, and a lost one is `nan`. A trial also has its `gesture` and `hold`, the first
sample to train on; the rest and the reaction time come before it. A trial with `command` holds one
quick gesture, and its `hold` lies before the cue. Everyday activity has no gesture, and has
`planned_s`, the seconds that its files were to hold together.
"""

import csv
import io
import json
import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.core.storage import print_csv, unescaped
from emgnet.data.reading.roles import EMG
from emgnet.data.reading.table import Column, Reading, Table
from emgnet.data.sources import DataFile

FORMAT = 1
MARK = "# emgnet recording"
SIGNATURE = rb'(\xef\xbb\xbf)?"?' + MARK.encode()


class Writer:
    """Writes a new recording. Each chunk is flushed at once, so a killed process loses none."""

    def __init__(self, path: Path, channels: tuple[str, ...], about: dict[str, Any]) -> None:
        self._file = path.open("x", encoding="utf-8", newline="")
        self._file.write(f"{MARK} {json.dumps({'format': FORMAT} | about)}\n")
        print_csv(self._file, None, [channels])
        self._row = ",".join(["%.9g"] * len(channels)) + "\n"  # float32 comes back exactly

    def write(self, chunk: np.ndarray) -> None:
        self._file.write(self._row * chunk.shape[1] % tuple(chunk.T.ravel().tolist()))
        self._file.flush()

    def close(self) -> None:
        with self._file:
            self._file.flush()
            os.fsync(self._file.fileno())


def header(name: object, stream: IO[bytes]) -> dict[str, Any]:
    """The JSON of a recording's first line, with the `channels` that its second line names."""
    try:
        first, second = (stream.readline().decode("utf-8-sig") for _ in range(2))
        about: dict[str, Any] = json.loads(first.removeprefix(MARK).rstrip(",;\r\n"))
        too_new, about["rate_hz"] = about["format"] > FORMAT, float(about["rate_hz"])
        about["channels"] = tuple(map(unescaped, next(csv.reader([second]))))
    except (ValueError, KeyError, TypeError, csv.Error):
        raise EmgnetError(
            f"{name} has lost the first lines of an emgnet recording, as happens when a "
            "spreadsheet saves it. Use the original."
        ) from None
    if too_new:
        raise EmgnetError(f"{name} has a newer format than this emgnet reads. Upgrade emgnet.")
    return about


def header_of(path: Path) -> dict[str, Any]:
    """The `header` of a file that emgnet has recorded; empty for any other file."""
    with path.open("rb") as file:
        ours = file.read(len(MARK)) == MARK.encode()
        file.seek(0)
        return header(path, file) if ours else {}


def rows_in(path: Path) -> int:
    """The number of samples in a file that emgnet has recorded."""
    with path.open("rb") as file:
        return sum(1 for _ in file) - 2


def read(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    about, body = header(source, stream), stream.read()
    whole, _, torn = body.rpartition(b"\n")
    names, notes = (
        about["channels"],
        [f"{source} ends in a torn line, which is left out."] * bool(torn),
    )
    try:
        values = np.loadtxt(io.BytesIO(whole), delimiter=",", ndmin=2) if whole.strip() else None
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise EmgnetError(
            f"{source} is damaged below its header: {cause}. Use the original."
        ) from None
    if values is None or values.shape[1] != len(names) or len(values) < about.get("samples", 0):
        raise EmgnetError(f"{source} is incomplete. Remove it, and record it again.")
    columns = [
        Column(n, v, unit=about["unit"], role=EMG) for n, v in zip(names, values.T, strict=True)
    ]
    label = None
    if "gesture" in about:
        words = np.full(len(values), None, object)
        words[about["hold"] :] = about["gesture"]
        label = Column("gesture", np.full(len(values), np.nan), words)
    return Table(
        str(source),
        [*columns, label] if label else columns,
        about["rate_hz"],
        notes=notes,
        label=label,
        recorded=about,
    )
