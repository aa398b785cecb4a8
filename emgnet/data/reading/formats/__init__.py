"""Any file → a `Table`. The format is told from the content, not from the name."""

import gzip
import re
import zlib
from collections.abc import Callable
from typing import IO, Any

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.formats import containers, recorded, recorders, streams
from emgnet.data.reading.table import EXPORT, Reading, Table
from emgnet.data.reading.text import is_text, read_text
from emgnet.data.sources import GIB, MAX_MEMBER_BYTES, DataFile

Reader = Callable[[DataFile, IO[bytes], Reading], Table]

# Each format's name, the pattern of its first bytes, and its reader.
FORMATS: list[tuple[str, bytes, Reader]] = [
    ("emgnet recording", recorded.SIGNATURE, recorded.read),
    ("MAT", rb"MATLAB 5", containers.mat),
    ("MAT 7.3", rb"MATLAB 7", containers.hdf5),
    ("HDF5", rb"\x89HDF", containers.hdf5),
    ("xlsx or NPZ", rb"PK\x03\x04", containers.zipped),
    ("NPY", rb"\x93NUMPY", containers.npy),
    ("Parquet", rb"PAR1", containers.parquet),
    ("EDF", rb"0 {7}[^\n]{120}", recorders.edf),
    ("BDF", rb"\xffBIOSEMI", recorders.edf),
    ("WAV", rb"(RIFF|RIFX|RF64)....WAVE", recorders.wav),
    ("C3D", rb"[\x01-\x08]P", recorders.c3d),
    (
        "BIOPAC ACQ",
        rb"..([\x1e-\xc8]\0\0\0..\0\0|\0\0\0[\x1e-\xc8]\0\0..)([^\0]\0|\0[^\0])",
        recorders.acq,
    ),
    ("XDF", rb"XDF:", streams.xdf),
]
_UNSUPPORTED_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Office file, such as .xls",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture",
    rb"%PDF": "a PDF",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"7z\xbc|Rar!|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd": "an archive other than zip or gzip",
    rb"TDSm": "a TDMS file",
}
_RAW_SAMPLES_HINT = (
    " Bare samples without a header can be saved so with their own type and count of channels, "
    'as in numpy.save("new.npy", numpy.fromfile(path, "int16").reshape(-1, 8)).'
)


def read_table(source: DataFile, reading: Reading) -> Table:
    try:
        with source.open() as stream:
            if stream.read(2) != b"\x1f\x8b":
                return _read(source, stream, reading, source.size)
            stream.seek(0)
            unpacked: Any = gzip.GzipFile(fileobj=stream)
            table = _read(source, unpacked, reading, _unpacked_size(source, unpacked, reading))
            table.format += ", gzipped"
            return table
    except MemoryError:
        raise EmgnetError(f"{source} does not fit in memory. Split the recording.") from None


def _reader(source: DataFile, start: bytes, reading: Reading) -> tuple[str, Reader] | None:
    """The name and reader of a binary format, from the file's first bytes; None for text."""
    if streams.wfdb_header(source):
        return "WFDB", streams.wfdb
    for name, signature, reader in FORMATS:
        if re.match(signature, start, re.DOTALL):
            return name, reader
    known = next(
        (what for mark, what in _UNSUPPORTED_FORMATS.items() if re.match(mark, start)), None
    )
    if known or not is_text(start, reading.encoding):
        what = f"is {known}, a binary format" if known else "is a binary file in a format"
        raise EmgnetError(
            f"{source} {what} that emgnet does not read. {EXPORT}{_RAW_SAMPLES_HINT * (not known)}"
        )
    return None


def _read(source: DataFile, stream: IO[bytes], reading: Reading, size: int) -> Table:
    stream.seek(0)
    found = _reader(source, stream.read(4096), reading)
    stream.seek(0)
    if not found:
        return read_text(str(source), stream, reading, size)
    name, reader = found
    try:
        table = reader(source, stream, reading)
    except (EmgnetError, MemoryError):
        raise
    except ModuleNotFoundError as error:
        library = str(error.name).partition(".")[0]
        raise EmgnetError(
            f"{source} is a {name} file, which needs {library}. Run: pip install {library}"
        ) from None
    except Exception as error:  # each library raises many kinds, by where the damage is
        cause = "it holds Python objects" if "pickle" in str(error) else str(error) or repr(error)
        raise EmgnetError(
            f"{source} is a binary file that cannot be read as {name}: {cause.rstrip('.')}. "
            "Get it again, or export it as delimited text."
        ) from None
    if table.format == Table.format:
        table.format = name
    return table


def _unpacked_size(source: DataFile, stream: IO[bytes], reading: Reading) -> int:
    """The unpacked size of a gzipped file in bytes, counted without keeping it in memory."""
    try:
        _reader(source, start := stream.read(4096), reading)
        size = len(start)
        while size <= MAX_MEMBER_BYTES and (block := stream.read(2**22)):
            size += len(block)
    except (OSError, EOFError, zlib.error) as error:
        raise EmgnetError(f"{source} is damaged or truncated ({error}). Get it again.") from None
    if size > MAX_MEMBER_BYTES:
        raise EmgnetError(
            f"{source} unpacks to more than the limit of {MAX_MEMBER_BYTES // GIB} GiB. Unpack it."
        )
    return size
