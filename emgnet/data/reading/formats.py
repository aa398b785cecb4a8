"""Any file → a `Table`. The format is told from the content, not from the name."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from emgnet.core.errors import EmgnetError, listing, suggestion
from emgnet.data.reading.roles import role_by_name
from emgnet.data.reading.table import Column, Reading, Table, check_size, option
from emgnet.data.reading.text import parse_lines, read_text
from emgnet.data.sources import MAX_MEMBER_BYTES, Source, check_archive

_RATE_NAME = re.compile(
    r"(fs|sr|s?rate|s?freq(uency)?|sampl\w*(rate|freq\w*))(_?hz)?", re.IGNORECASE
)
_NAMES_NAME = re.compile(
    r"(ch|chan|channel|col|column)s?_?(names|labels)?|names|labels|units", re.IGNORECASE
)


def read_table(source: Source, reading: Reading) -> Table:
    with source.open() as stream:
        start = stream.read(128)
        stream.seek(0)
        if start.startswith((b"MATLAB 5", b"MATLAB 7", b"\x89HDF")):
            kind, reader = "MAT", _mat if start.startswith(b"MATLAB 5") else _hdf5
        elif start.startswith(b"PK\x03\x04"):
            kind, reader = "xlsx or NPZ", _zipped
        elif start.startswith(b"\x93NUMPY"):
            kind, reader = "NPY", _npy
        elif start.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in start:
            kind, reader = "EDF or BDF", _edf
        else:
            return read_text(source, stream, reading)
        try:
            return reader(source, stream, reading)
        except EmgnetError:
            raise
        except Exception as error:  # each library raises many kinds, by where the damage is
            cause = "it holds Python objects" if "pickle" in str(error) else str(error)
            raise EmgnetError(
                f"{source} cannot be read as {kind}: {cause.rstrip('.')}. Export it again, as "
                "plain arrays of numbers."
            ) from None


def _npy(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    return _from_arrays(source, {"": np.load(stream, allow_pickle=False)}, None)


def _zipped(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    with zipfile.ZipFile(stream) as archive:
        check_archive(source, archive)
        members = archive.infolist()
    if sum(member.file_size for member in members) > 4 * MAX_MEMBER_BYTES:
        raise EmgnetError(f"{source} would unpack to more than the limit of 8 GiB. Split it.")
    stream.seek(0)
    if any(member.filename.startswith("xl/") for member in members):
        return _xlsx(source, stream, reading)
    if not all(member.filename.endswith(".npy") for member in members):
        raise EmgnetError(f"{source} is an archive of files. Say which with {option('pattern')}.")
    with np.load(stream, allow_pickle=False) as arrays:
        return _from_arrays(source, dict(arrays), reading.variable)


def _xlsx(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    """A sheet is read as the text that it would export to."""
    import openpyxl

    def lines(sheet: Any) -> Iterator[str]:
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=True)
        for row in rows:
            cells = ("" if cell is None else re.sub(r'[\s"]+', " ", str(cell)) for cell in row)
            yield "\t".join(cells) + "\n"

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        name = reading.variable
        if name is None:
            long = [
                n
                for n, s in sheets.items()
                if any(any(r) for r in s.iter_rows(50, 60, values_only=True))
            ]
            name = _the_one(source, long or list(sheets)[:1], "sheets")
        sheet = sheets[_known(source, name, list(sheets))]
        return parse_lines(str(source), lines(sheet), reading, separator="\t")


def _flatten(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            if not name.startswith("__"):
                yield from _flatten(f"{prefix}.{name}" if prefix else name, inner)
    else:
        yield prefix, value


def _mat(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    from scipy.io import loadmat, whosmat

    check_size(source, sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
    stream.seek(0)
    variables = dict(_flatten("", loadmat(stream, simplify_cells=True)))
    return _from_arrays(source, variables, reading.variable)


def _hdf5(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    """MAT 7.3. Data that the file only points to, in other files, is not followed."""
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not (
            name[0] == "#" or item.external or item.is_virtual
        ):
            found[name.replace("/", ".")] = item

    def content(item: Any) -> Any:
        kind = item.attrs.get("MATLAB_class")
        if kind == b"cell":
            texts = [file[reference] for reference in item[()].ravel()]
            return [content(t) for t in texts if t.attrs.get("MATLAB_class") == b"char"]
        return "".join(map(chr, item[()].ravel())) if kind == b"char" else item[()].T

    with h5py.File(stream, "r") as file:
        file.visititems(visit)
        check_size(source, sum(item.size or 0 for item in found.values()))
        return _from_arrays(
            source, {n: content(item) for n, item in found.items()}, reading.variable
        )


def _edf(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    import edfio

    content = stream.read()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # it only warns of a truncated file
        read: Any = edfio.read_bdf if content[0] == 0xFF else edfio.read_edf
        file = read(content, header_encoding="latin-1")
    if not file.is_continuous:
        raise EmgnetError(f"{source} has gaps between its records. Export each part alone.")
    columns = [
        Column(
            s.label,
            s.data.astype(np.float32),
            unit=s.physical_dimension,
            rate_hz=s.sampling_frequency,
        )
        for s in file.signals
    ]
    return Table(str(source), columns)


def _the_one(source: Source, names: list[str], what: str) -> str:
    if len(names) != 1:
        found = f"several {what} that could be the signal: {listing(names)}" if names else ""
        raise EmgnetError(
            f"{source} has {found or 'no array of samples × channels'}. "
            + (f"Name one with {option('variable')}." if names else "Export it as one.")
        )
    return names[0]


def _known(source: Source, name: str, names: list[str]) -> str:
    if name not in names:
        raise EmgnetError(
            f"{source} has no {name} for {option('variable')}. {suggestion(name, names)}"
        )
    return name


def _from_arrays(source: Source, variables: dict[str, Any], wanted: str | None) -> Table:
    """Arrays as long as the signal become columns. An array's longer axis is time."""
    arrays: dict[str, np.ndarray] = {}
    rates: dict[str, float] = {}
    texts: dict[str, list[str]] = {}
    for name, value in variables.items():
        array = np.squeeze(np.asarray(value, object if isinstance(value, list) else None))
        short = name.rpartition(".")[2]
        if array.dtype.names and array.ndim == 1:
            arrays |= {field: array[field] for field in array.dtype.names}
        elif array.ndim == 0 and array.dtype.kind in "iuf" and _RATE_NAME.fullmatch(short):
            rates |= {name: float(array)} if 0 < array < np.inf else {}
        elif array.ndim == 1 and array.dtype.kind in "OUS" and _NAMES_NAME.fullmatch(short):
            texts["units" if short.lower() == "units" else "names"] = array.astype(str).tolist()
            arrays[name] = array  # if it is as long as the signal, it labels samples
        elif array.ndim in (1, 2) and array.size and array.dtype.kind in "biufOUS":
            arrays[name] = array.T if array.shape[0] < array.shape[-1] else array

    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "iuf"}
    roles = {name: role_by_name(name.rpartition(".")[2]) for name in numeric}
    if wanted:
        signals = [_known(source, wanted, list(numeric))]
    else:
        signals = [n for n in numeric if roles[n] == "emg"] or [n for n in numeric if not roles[n]]
        longest = max((len(numeric[name]) for name in signals), default=0)
        signals = [name for name in signals if 10 * len(numeric[name]) > longest]
        if not signals or any(numeric[name].ndim > 1 for name in signals):
            signals = [_the_one(source, signals, "variables")]

    columns = []
    for name, array in sorted(arrays.items(), key=lambda item: item[0] not in signals):
        check_size(source, array.size, array[0].size if array.ndim > 1 else 1)
        beside = len(array) == len(arrays[signals[0]])
        if array.ndim == 1 and (beside or name in signals):
            columns.append(_column(name, array))
        elif name in signals:
            blank = [""] * array.shape[1]
            named, units = (
                t if len(t := texts.get(k, [])) == len(blank) else blank for k in ("names", "units")
            )
            columns += map(_column, named, array.T, units)
        if name not in signals and array.ndim == 1 and beside and not roles.get(name, "label"):
            columns[-1].sensor = "another variable"
    struct = signals[0].rpartition(".")[0]
    for scope in (struct, ""):  # another struct's rate is another sensor's
        if stated := {rate for name, rate in rates.items() if name.rpartition(".")[0] == scope}:
            break
    else:
        stated = set(rates.values())
    return Table(str(source), columns, stated.pop() if len(stated) == 1 else None)


def _column(name: str, values: np.ndarray, unit: str = "") -> Column:
    if values.dtype.kind in "OUS":
        return Column(name, np.full(len(values), np.nan), values.astype(str).astype(object))
    return Column(name, values.astype(np.result_type(values, np.float32), copy=False), unit=unit)
