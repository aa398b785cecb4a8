import io
import struct
import sys
import wave

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgnet
from emgnet import EmgnetError
from emgnet.data import Files
from tests.helpers import mat, write_files, zipped

pytestmark = pytest.mark.filterwarnings("ignore::emgnet.EmgnetWarning")


def c3d(path, x):
    import ezc3d

    file = ezc3d.c3d()
    for group, rate in (("POINT", 100), ("ANALOG", 500)):
        file["parameters"][group]["RATE"]["value"] = [rate]
    file["parameters"]["POINT"]["LABELS"]["value"] = ["wrist"]
    file["parameters"]["ANALOG"]["LABELS"]["value"] = ["FCR", "ECR", "Force.Fz1"]
    file["data"]["points"] = np.ones((4, 1, x.shape[1] // 5))
    file["data"]["analogs"] = np.vstack([x, x[:1]])[None]
    file.write(str(path.with_suffix(".c3d")))
    path.with_suffix(".c3d").rename(path)


def wav(path, x):
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, 500, 0, "NONE", ""))
        file.writeframes(x.T.astype("<i2").tobytes())


def parquet(path, x):
    times = pd.to_datetime(2 * np.arange(x.shape[1]), unit="ms")
    pd.DataFrame({"when": times, "emg": list(x.T), "acc_x": x[0]}).to_parquet(
        path, write_page_checksum=True
    )


def compound(path, x):
    records = np.zeros(x.shape[1], [("emg_l", "f4", (1,)), ("time", "f8"), ("emg_r", "f4")])
    records["emg_l"][:, 0], records["emg_r"], records["time"] = *x, np.arange(x.shape[1]) / 500
    with h5py.File(path, "w") as file:
        file["session/series"] = records


def edf(path, x, annotations=()):
    signals = [
        edfio.EdfSignal(c, 500, label=f"c{i}", physical_range=(-32768, 32767))
        for i, c in enumerate(x)
    ]
    slow = edfio.EdfSignal(x[0, ::10], 50, label="knee")
    edfio.Edf([*signals, slow], data_record_duration=0.1, annotations=annotations).write(path)


def xdf(path, x, markers=()):
    """Chunks as the XDF specification has them."""

    def chunk(tag, stream, content):
        body = struct.pack("<HI", tag, stream) + content
        return b"\4" + struct.pack("<I", len(body)) + body

    def stream(number, kind, rate, form, samples):
        info = f"<info><name>{kind}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        info += f"<channel_count>{2 if rate else 1}</channel_count>"
        info += f"<channel_format>{form}</channel_format></info>"
        content = b"".join(b"\x08" + struct.pack("<d", t) + value for t, value in samples)
        return chunk(2, number, info.encode()) + chunk(
            3, number, b"\4" + struct.pack("<I", len(samples)) + content
        )

    emg = [(9 + i / 500, sample.astype("<f4").tobytes()) for i, sample in enumerate(x.T)]
    cues = [(9 + t, bytes([1, len(text)]) + text.encode()) for t, text in markers]
    parts = [
        stream(1, "Accelerometer", 50, "float32", emg[:9]),
        stream(2, "EMG", 500, "float32", emg),
    ]
    path.write_bytes(b"XDF:" + b"".join(parts) + stream(3, "Markers", 0, "string", cues))


def acq(path, x):
    """An uncompressed file of AcqKnowledge 3.0 for Windows (BIOPAC's application note 156)."""
    graph = struct.pack("<hllhhhd", 0, 30, 2976, len(x), 0, 0, 2.0).ljust(2976, b"\0")
    about = [
        struct.pack(
            "<lh40s4shdd20sldd", 252, i, b"EMG %d" % i, b"", 0, 0, 1, b"mV", x.shape[1], 1, 0
        ).ljust(252, b"\0")
        for i in range(len(x))
    ]
    kinds = struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(x)
    path.write_bytes(graph + b"".join(about) + kinds + x.T.astype("<i2").tobytes() + bytes(8))


WRITERS = [c3d, wav, parquet, compound, edf, xdf, acq]


def noise(seed, *shape):
    return np.random.default_rng(seed).integers(-900, 900, shape).astype(float)


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=3)
@given(seed=st.integers(0, 99), records=st.integers(4, 30), kept=st.floats(0.05, 0.9))
def test_a_format_is_read_back_and_a_cut_copy_is_refused(tmp_path, write, seed, records, kept):
    x, path = noise(seed, 2, 50 * records), tmp_path / "file"
    write(path, x)
    recording = emgnet.read(path)
    np.testing.assert_allclose(recording.signal, x, atol=1e-3)
    assert recording.rate_hz == 500
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(EmgnetError):
        emgnet.read(path)


def test_a_missing_library_gives_the_pip_line(tmp_path, monkeypatch):
    xdf(tmp_path / "a.xdf", noise(0, 2, 100))
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(EmgnetError, match="pip install pyxdf"):
        emgnet.read(tmp_path / "a.xdf")


def test_annotations_and_markers_are_labels(tmp_path):
    x, cues = noise(0, 2, 1500), [(0.5, "fist"), (1, "open"), (2, "fist")]
    edf(tmp_path / "a", x, [edfio.EdfAnnotation(t, 0.5, text) for t, text in cues])
    xdf(tmp_path / "b", x, cues)
    found = [
        [(s.start, s.stop, s.gesture, s.trial) for s in emgnet.read(tmp_path / n).segments]
        for n in "ab"
    ]
    assert found[0] == [(250, 500, "fist", 1), (500, 750, "open", 1), (1000, 1250, "fist", 2)]
    assert found[1] == [(250, 500, "fist", 1), (500, 1000, "open", 1), (1000, 1500, "fist", 2)]


def test_edf_may_be_unclosed_or_padded_but_not_have_gaps(tmp_path):
    x = noise(0, 2, 500)
    edf(tmp_path / "a", x)
    whole = (tmp_path / "a").read_bytes().replace(b"EDF+C", b"EDF+D")
    for content in (whole, whole[:236] + b"-1      " + whole[244:], whole + bytes(99)):
        np.testing.assert_array_equal(
            emgnet.read(write_files(tmp_path, {"a": content}) / "a").signal, x
        )
    with pytest.raises(EmgnetError, match="gaps"):
        emgnet.read(write_files(tmp_path, {"a": whole.replace(b"+0.9\x14", b"+1.9\x14")}) / "a")


def test_wfdb_is_one_recording_also_in_a_zip(tmp_path):
    x = noise(0, 2, 400)
    header = "fist 2 500 400\n" + "".join(f"fist.dat 16 100/mV 16 0 0 0 0 EMG{i}\n" for i in (1, 2))
    files = {"fist.hea": header, "fist.dat": x.T.astype("<i2").tobytes()}
    write_files(tmp_path, files | {"zip/a.zip": zipped(files)})
    [packed] = Files(root=str(tmp_path / "zip"), pattern="{gesture}.dat").load("1")
    for recording in (packed, emgnet.read(tmp_path / "fist.hea")):
        np.testing.assert_allclose(recording.signal, x / 100, rtol=1e-6)
        assert (recording.rate_hz, recording.unit) == (500, "mV")


def npz(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


@given(
    order=st.permutations([0, 1, 2]),
    channels=st.sampled_from([1, 3]),
    kind=st.sampled_from(["npz", "mat"]),
)
def test_epochs_in_any_order_are_trials(tmp_path, order, channels, kind):
    x, labels = noise(0, 6, channels, 300), np.array(list("aabbab"))
    fields = {"data": x.transpose(order), "srate": 500, "times": np.arange(300.0)}
    content = (
        npz(**fields, y=labels)
        if kind == "npz"
        else mat(EMG=fields | {"epochlabels": labels.astype(object)})
    )
    recordings = Files(root=str(write_files(tmp_path, {"a": content}) / "a")).load("1")
    np.testing.assert_array_equal([recording.signal for recording in recordings], x)
    found = [(s.gesture, s.trial, s.stop) for r in recordings for s in r.segments]
    assert found == list(zip(labels, [1, 2, 1, 2, 3, 3], [300] * 6, strict=True))


def test_epochs_in_cells_may_differ_in_length_and_ambiguous_axes_are_asked_for(tmp_path):
    cells = np.empty(4, object)
    cells[:] = [noise(i, 2, 300 + i) for i in range(4)]
    square = noise(0, 4, 4, 300)
    write_files(
        tmp_path,
        {
            "a": mat(d={"trial": cells, "trialinfo": [1, 2, 1, 2], "fsample": 500}),
            "b": npz(X=square, y=[0, 1, 0, 1], fs=500),
        },
    )
    assert [r.signal.shape for r in Files(root=str(tmp_path / "a")).load("1")] == [
        c.shape for c in cells
    ]
    with pytest.raises(EmgnetError, match=r"data\.axes"):
        emgnet.read(tmp_path / "b")
    recording = emgnet.read(tmp_path / "b", axes=["channels", "trials", "time"])
    np.testing.assert_array_equal(recording.signal, square.reshape(4, -1))


def test_labels_may_be_a_sample_short_and_time_alone_is_no_signal(tmp_path):
    content = mat(emg=noise(0, 400, 2), fs=200, label=1 + np.arange(399) // 200)
    write_files(
        tmp_path, {"a": content, "b": mat(stamps2d=np.tile(np.arange(400) / 200, (3, 1)), fs=200)}
    )
    segments = emgnet.read(tmp_path / "a", label_column="label").segments
    assert [(s.start, s.stop) for s in segments] == [(0, 200), (200, 399)]
    with pytest.raises(EmgnetError, match="no array of samples"):
        emgnet.read(tmp_path / "b")


def test_a_header_that_promises_too_much_is_refused_before_anything_is_loaded(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**10, 8)}
    )
    write_files(tmp_path, {"a": header.getvalue(), "b": zipped({"x.npy": header.getvalue()})})
    with (tmp_path / "c").open("wb") as sparse:
        sparse.write(b"1,2,3,4\n" * 2000)
        sparse.truncate(15 * 2**30)
    for name in "abc":
        with pytest.raises(EmgnetError, match="exceeds the limit"):
            emgnet.read(tmp_path / name)
