"""Readers of EDF, BDF, WAV, C3D and BIOPAC ACQ: binary formats that state their sampling rates."""

import io
import logging
import struct
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.known.amplifiers import describe
from emgnet.data.reading.roles import EMG, LABEL
from emgnet.data.reading.table import Column, Reading, Table, check_size
from emgnet.data.sources import DataFile

Event = tuple[float, float | None, str]  # start and perhaps duration, in seconds, and text

_WAV_UNSET_SIZE = 0x7FFF_0000  # a size from this up is a placeholder in an unfinished header

# ezc3d is native code, which a damaged file can crash or keep busy, so it runs in a process apart.
_C3D_SCRIPT = """
import sys, ezc3d, numpy
file = ezc3d.c3d(sys.argv[1] + ".c3d")
about = file["parameters"]["ANALOG"]
def texts(key):
    more = [k for k in about if k.rstrip("0123456789") == key]
    return numpy.array([text for k in more for text in about[k]["value"]], str)
numpy.savez(
    sys.argv[1], signal=file["data"]["analogs"][0], rate=file["header"]["analogs"]["frame_rate"],
    names=texts("LABELS"), units=texts("UNITS"), descriptions=texts("DESCRIPTIONS"),
)
"""


def add_labels(table: Table, name: str, events: Iterable[Event], times: np.ndarray) -> None:
    """Add a label column made from events. If none has a duration, each lasts until the next."""
    words = np.full(len(times), None, object)
    events = sorted(events, key=lambda event: event[0])
    timed = [event for event in events if event[1]]
    ends = [*(start for start, _, _ in events[1:]), np.inf]
    spans = [(a, a + (length or 0), text) for a, length, text in timed] or [
        (a, b, text) for (a, _, text), b in zip(events, ends, strict=False)
    ]
    for start, stop, text in spans:
        a, b = np.searchsorted(times, [start - 1e-9, stop - 1e-9])
        words[a:b] = text
        if 0 < a < b and words[a - 1] == text:
            words[a - 1] = None  # the same label anew is another trial
    if spans:
        table.label = Column(name, np.full(len(times), np.nan), words, role=LABEL)
        table.columns.append(table.label)
        how = "for its duration" if timed else "until the next"
        table.notes.append(f"{table.source}: each of its {name} labels the signal {how}.")


@contextmanager
def complaints_raised(library: str) -> Iterator[None]:
    """Raise a `ValueError` after the block if `library` has logged an error in it.

    Some libraries only log that a file is damaged, and go on.
    """
    records: list[logging.LogRecord] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger(library)
    handler.emit = records.append  # type: ignore[assignment, method-assign]
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before
    if records:
        raise ValueError(records[0].getMessage())


def edf(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    import edfio

    content, notes = _repaired_edf(source, stream)
    with warnings.catch_warnings(action="error", category=UserWarning):
        read: Any = edfio.read_bdf if content[0] == 0xFF else edfio.read_edf
        file = read(content, header_encoding="latin-1")
    if file.reserved[3:5] == "+D" and not _records_are_contiguous(file):
        raise EmgnetError(f"{source} has gaps between its records. Export each part alone.")
    columns = [
        Column(
            s.label,
            s.data.astype(np.float32),
            unit=s.physical_dimension,
            rate_hz=round(s.sampling_frequency, 6),
        )
        for s in file.signals
    ]
    table = Table(str(source), columns, notes=notes)
    if columns:
        emg = [column for column in columns if "emg" in column.key]
        longest = max(emg or columns, key=lambda column: len(column.values))
        times = np.arange(len(longest.values)) / (longest.rate_hz or 1)
        add_labels(table, "annotations", file.annotations, times)
    return table


def _repaired_edf(source: DataFile, stream: IO[bytes]) -> tuple[bytes, list[str]]:
    """An EDF's bytes with the true count of records and no trailing bytes, and any notes.

    The header of an unfinished file gives the count as -1.
    """
    head = stream.read(256)
    signals, stated, width = int(head[252:]), int(head[236:244]), 2 + (head[0] == 0xFF)
    head += stream.read(256 * signals)
    counts = head[256 + 216 * signals :][: 8 * signals]
    values = sum(int(counts[8 * i : 8 * i + 8]) for i in range(signals))
    present, spare = divmod(stream.seek(0, 2) - len(head), width * values)
    if present < stated:
        raise ValueError(f"it is truncated, with {present} of its {stated} records")
    records = stated if stated > 0 else present
    check_size(source, records * values, signals)
    spare += (present - records) * width * values
    stream.seek(len(head))
    content = (
        head[:236] + f"{records:<8}".encode() + head[244:] + stream.read(records * width * values)
    )
    return content, [f"{source}: {spare} bytes after its last record are not read."] * bool(spare)


def _records_are_contiguous(file: Any) -> bool:
    """Whether each record starts as the last ends, within half a sample."""
    marks = file._timekeeping_signal.digital.reshape(file.num_data_records, -1)
    onsets = np.array([float(record.tobytes().partition(b"\x14")[0]) for record in marks])
    half = 0.5 / max(signal.sampling_frequency for signal in file.signals)
    return bool((abs(np.diff(onsets) - file.data_record_duration) < half).all())


def wav(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    from scipy.io import wavfile

    check_size(source, source.size // 4)
    stream, notes = _repaired_wav(source, stream)
    with warnings.catch_warnings(action="ignore"):  # of chunks that it does not know
        warnings.filterwarnings("error", "Reached EOF")
        rate_hz, samples = wavfile.read(stream)
    channels = samples.reshape(len(samples), -1).T
    columns = [Column("", x.astype(np.float32), role=EMG) for x in channels]
    return Table(str(source), columns, rate_hz, notes=notes)


def _repaired_wav(source: DataFile, stream: IO[bytes]) -> tuple[IO[bytes], list[str]]:
    """A WAV stream with the true sizes in its header, and any notes.

    Recorders miscount the sizes a little, or never fill them in.
    """
    head, size = stream.read(4096), stream.seek(0, 2)
    stream.seek(0)
    at, frame = 12, 1
    while head[:4] == b"RIFF" and at + 8 <= len(head):
        kind, stated = struct.unpack_from("<4sI", head, at)
        if kind == b"fmt ":
            frame = struct.unpack_from("<H", head, at + 20)[0]
        elif kind == b"data":
            present = size - at - 8
            unset = stated == 0 or stated >= _WAV_UNSET_SIZE > size
            if not unset and stated - present > max(64, stated // 100):
                raise ValueError(f"it is truncated, with {present} of its {stated} bytes")
            kept = (present if unset else min(stated, present)) // frame * frame
            if kept == stated and struct.unpack_from("<I", head, 4)[0] + 8 == size:
                break
            content = bytearray(stream.read(at + 8 + kept))
            struct.pack_into("<I", content, 4, at + kept)
            struct.pack_into("<I", content, at + 4, kept)
            note = f"{source} has {present} bytes of samples, and its header says {stated}."
            return io.BytesIO(content), [f"{note} Those present are read."] * (kept != stated)
        at += 8 + stated + stated % 2
    return stream, []


def c3d(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    """Read the analog channels of a C3D file."""
    _check_c3d(source, stream)
    if not find_spec("ezc3d"):
        raise ModuleNotFoundError(name="ezc3d")
    with tempfile.TemporaryDirectory() as folder:
        stream.seek(0)
        Path(folder, "file.c3d").write_bytes(stream.read())
        command = [sys.executable, "-P", "-c", _C3D_SCRIPT, str(Path(folder, "file"))]
        try:
            done = subprocess.run(command, capture_output=True, timeout=20 + source.size / 2e6)
        except subprocess.TimeoutExpired:
            raise ValueError("it is damaged") from None
        if done.returncode:
            raise ValueError(
                (done.stderr.decode(errors="replace").splitlines() or ["it is damaged"])[-1]
            )
        with np.load(Path(folder, "file.npz")) as found:
            signal, rate_hz = found["signal"], float(found["rate"])
            names, units, about = (
                [*found[key].tolist(), *[""] * len(signal)][: len(signal)]
                for key in ("names", "units", "descriptions")
            )
    if not signal.size:
        raise EmgnetError(f"{source} has no analog channels. Export it with the EMG's device.")
    columns = [
        Column(n, x.astype(np.float32), unit=u)
        for n, x, u in zip(names, signal, units, strict=True)
    ]
    describe(columns, about)
    return Table(str(source), columns, float(f"{rate_hz:.7g}"))


def _check_c3d(source: DataFile, stream: IO[bytes]) -> None:
    head = stream.read(512)
    stream.seek(512 * (head[0] - 1))
    processor = stream.read(4)[3:]
    if processor not in (b"T", b"U", b"V"):  # Intel, DEC or MIPS
        raise ValueError("it is no valid C3D, as it has no section of parameters")
    order = ">" if processor == b"V" else "<"
    points, analog, first, last, _, scale, start = struct.unpack(order + "5HfH", head[2:18])
    values = (last - first + 1) * (4 * points + analog)
    check_size(source, values)
    if stream.seek(0, 2) < 512 * (start - 1) + values * (
        4 if scale < 0 and processor != b"U" else 2
    ):
        raise ValueError("it is truncated")


def acq(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    from bioread.reader import Reader

    with complaints_raised("bioread"):
        sizes = [channel.point_count for channel in Reader.read_headers(stream).datafile.channels]
        check_size(source, sum(sizes), len(sizes))
        stream.seek(0)
        channels = Reader.read(stream).datafile.channels
    columns = [
        Column(
            c.name, c.data.astype(np.float32), unit=c.units, rate_hz=round(c.samples_per_second, 6)
        )
        for c in channels
    ]
    describe(columns, [column.name for column in columns])
    return Table(str(source), columns)
