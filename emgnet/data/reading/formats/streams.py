"""Recordings in several parts: XDF's streams, and WFDB's header and signal files."""

import re
import tempfile
import warnings
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.formats.arrays import known, the_one
from emgnet.data.reading.formats.recorders import add_labels, complaints_raised
from emgnet.data.reading.roles import TIME
from emgnet.data.reading.table import Column, Reading, Table, check_size
from emgnet.data.sources import DataFile


def _text(node: Any, *path: str) -> Any:
    """The content at `path` in XML that pyxdf has parsed, or "" if there is none."""
    for key in path:
        node = node.get(key) if isinstance(node, dict) else ""
        node = node[0] if isinstance(node, list) and node else node
    return node or ""


def _by_name(streams: list[Any]) -> dict[str, Any]:
    """The streams by unique names: `name`, or if need be `name/type` or `name/type/2`."""
    names = [_text(stream, "info", "name") for stream in streams]
    names = [
        f"{name}/{_text(stream, 'info', 'type')}" if names.count(name) > 1 else name
        for name, stream in zip(names, streams, strict=True)
    ]
    return {
        f"{name}/{names[: i + 1].count(name)}" if names.count(name) > 1 else name: streams[i]
        for i, name in enumerate(names)
    }


def _columns(stream: Any, prefix: str = "") -> list[Column]:
    """A stream's times and channels. One without a label is called by `prefix` and its number."""
    described = _text(stream, "info", "desc", "channels")
    about = described.get("channel", []) if described else []
    columns = [Column("time", stream["time_stamps"], unit="s", role=TIME)]
    for i, values in enumerate(stream["time_series"].T):
        label, unit, kind = (
            _text(about[i], k) if i < len(about) else "" for k in ("label", "unit", "type")
        )
        columns.append(
            Column(label or f"{prefix}{i + 1}", values.astype(np.float32), unit=unit, sensor=kind)
        )
    return columns


def xdf(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    """Read the EMG stream of an XDF file, with its marker streams as labels."""
    import pyxdf

    check_size(source, source.size // 8)
    with complaints_raised("pyxdf"):
        loaded = pyxdf.load_xdf(stream, dejitter_timestamps=False)[0]
    streams = _by_name([s for s in loaded if len(s["time_stamps"])])
    rates = {name: float(_text(s, "info", "nominal_srate")) for name, s in streams.items()}
    regular = [n for n, s in streams.items() if rates[n] and not isinstance(s["time_series"], list)]
    namesakes = [n for n in regular if _text(streams[n], "info", "name") == reading.variable]
    signals = [n for n in regular if not (reading.holds_signal and reading.excludes(n))]
    offered = namesakes or signals
    emg = [n for n in offered if re.search("e[mx]g", _text(streams[n], "info", "type"), re.I)]
    emg += [n for n in offered if re.search("e[mx]g", n, re.I) and not (emg and "/" in n)]
    wanted_name = None if namesakes else reading.variable
    likely = list(dict.fromkeys(emg)) or offered
    name = known(source, wanted_name or the_one(source, likely, "streams"), signals)
    own = streams[name]
    columns = _columns(own)
    if not any("emg" in column.sensor.lower() for column in columns):
        for column in columns:  # boards call every biopotential EEG
            column.sensor = re.sub("(?i)^eeg$", "", column.sensor)
    table = Table(str(source), columns, rates[name])
    table.notes += [f"{source}: the signal is that of the stream {name}."] * (len(regular) > 1)
    for other, content in streams.items() if reading.targets else ():
        if content is not own and not isinstance(content["time_series"], list):
            table.others[other] = Table(str(source), _columns(content, f"{other} "))
    markers = [n for n in streams if not rates[n] and not reading.excludes(n)]
    wanted = [n for n in markers if n == reading.label_column] or markers
    for marker in wanted:
        texts = (str(row[0]) for row in streams[marker]["time_series"])
        events = [
            (t, None, text) for t, text in zip(streams[marker]["time_stamps"], texts, strict=True)
        ]
        title = marker if len(markers) > 1 or marker == reading.label_column else "markers"
        add_labels(table, title, events, np.maximum.accumulate(own["time_stamps"]))
    table.label = table.label if len(wanted) == 1 else None
    return table


def wfdb_header(source: DataFile) -> DataFile | None:
    """The .hea file of a record, given that or its .dat file."""
    name = PurePosixPath(source.name)
    if name.suffix.lower() == ".dat":
        return source.sibling(f"{name.stem}.hea")
    return source if name.suffix.lower() == ".hea" else None


def wfdb(source: DataFile, stream: IO[bytes], reading: Reading) -> Table:
    """Read a WFDB record, from a temporary copy of its files, as the library needs a folder."""
    import wfdb as library

    header = wfdb_header(source)
    assert header
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        Path(folder, "record.hea").write_bytes(header.read())
        about = library.rdheader(str(Path(folder, "record")))
        if isinstance(about, library.MultiRecord):
            raise EmgnetError(f"{source} is a record of several segments. Name a segment's file.")
        check_size(source, (about.sig_len or 0) * sum(about.samps_per_frame), about.n_sig)
        for name in set(about.file_name):
            if Path(name).name != name or not (part := header.sibling(name)):
                raise EmgnetError(f"{source} needs the file {name}. Put it beside the header.")
            Path(folder, name).write_bytes(part.read())
        record = library.rdrecord(str(Path(folder, "record")), smooth_frames=False)
    rows = zip(
        record.sig_name, record.e_p_signal, record.units, record.samps_per_frame, strict=True
    )
    return Table(
        str(source),
        [
            Column(n or "", x.astype(np.float32), unit=u or "", rate_hz=record.fs * k)
            for n, x, u, k in rows
        ],
    )
