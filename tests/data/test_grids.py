"""CapgMyo is tested on files written to its published description."""

import hashlib

import numpy as np
import pytest

from emgnet import EmgnetError
from emgnet.data import Segment
from emgnet.data.sets import capgmyo
from emgnet.data.sets.capgmyo import CapgMyoA, CapgMyoB, CapgMyoC
from emgnet.data.sets.flexemg import FlexEMG
from emgnet.data.survey import survey
from tests.helpers import mat, write_files, zipped

# A ramp down the 16 rows and a smaller one along the 8 columns: reshape(8, 16) would break it.
PATTERN = np.add.outer(np.arange(16) / 20, np.arange(8) / 200)


def trials(number=1, gestures=(1, 2), separator="-"):
    rng = np.random.default_rng(number)
    return {
        separator.join(f"{v:03}" for v in (number, gesture, trial)) + ".mat": mat(
            data=PATTERN.ravel() + rng.normal(0, 1e-4, (20, 128)),
            subject=number,
            gesture=gesture,
            trial=trial,
        )
        for gesture in gestures
        for trial in (1, 8)
    }


def under(folder, files):
    return {f"{folder}/{name}": content for name, content in files.items()}


@pytest.mark.parametrize(
    "files",
    [
        under("dba-preprocessed-001", trials(gestures=(1, 2, 100, 101))),
        {"dba-preprocessed-001.zip": zipped(trials())},
        {"dba-s1.zip": zipped(trials() | {"__MACOSX/._001-001-001.mat": b"x"})},
        under("dba", trials(separator="_")) | under("__MACOSX/dba", {"001-001-002.mat": b"x"}),
        under("dba", trials()) | under("dbc", trials(gestures=(1, 12))),
    ],
    ids=["folder", "zip", "figshare", "flat", "beside another database"],
)
def test_every_layout_gives_the_same_grid(tmp_path, files):
    data = CapgMyoA(root=str(write_files(tmp_path, files)), url="http://127.0.0.1:9")
    recordings = data.load("1")
    assert [r.segments[0].trial for r in recordings] == [1, 8, 1, 8]
    assert recordings[3].segments[0].gesture == "index and middle extended"
    image = recordings[0].signal.mean(1)[np.array(recordings[0].grid)]
    np.testing.assert_allclose(image, 2.5 * PATTERN, atol=1e-3)
    assert data.filters() == (None, None, ())


def test_ids_of_db_b_are_subjects_and_sessions(tmp_path):
    write_files(tmp_path, trials(1) | trials(2) | trials(4))
    data = CapgMyoB(root=str(tmp_path))
    assert {s: {r.session for r in data.load(s)} for s in data.files} == {
        "1": {"1", "2"},
        "2": {"2"},
    }
    assert {r.session for r in data.replace(sessions=2).load("1")} == {"2"}


def test_runs_of_a_raw_file_are_its_trials(tmp_path):
    labels = np.repeat([0, 12, 0, 12, 0], 10)[:, None]
    write_files(tmp_path, {"003-012.mat": mat(data=np.ones((50, 128)), gesture=labels)})
    data = CapgMyoC(root=str(tmp_path))
    expected = [Segment(10, 20, "thumb extension", 1), Segment(30, 40, "thumb extension", 2)]
    assert data.load("3")[0].segments == expected
    assert data.filters().mains_hz == (50,)


def test_missing_trials_are_named(tmp_path):
    files = trials()
    del files["001-001-008.mat"]
    found, _ = survey(CapgMyoC(root=str(write_files(tmp_path, files))))
    assert "missing index flexion trial 8" in found.warnings()[0]


def test_only_the_subjects_asked_for_are_downloaded_and_checked(server, tmp_path, monkeypatch):
    server.files = {"/22": zipped(trials(2)), "/33": zipped(trials(3))}
    table = {"1": (11, ""), "2": (22, hashlib.md5(server.files["/22"]).hexdigest()), "3": (33, "0")}
    monkeypatch.setattr(capgmyo, "_FIGSHARE", table)
    data = CapgMyoA(root=str(tmp_path), url=server.url, subjects=[2])
    assert list(data.files) == ["2"]
    with pytest.raises(EmgnetError, match="checksum"):
        data.replace(subjects=[2, 3]).load("3")
    with pytest.raises(EmgnetError, match="names 99"):
        data.replace(subjects=[1, 99]).load("1")
    assert server.asked == ["/22", "/33"]
    assert [path.name for path in tmp_path.iterdir()] == ["dba-s2.zip"]


def test_flexemg_labels_follow_the_files_sequence(tmp_path):
    names = np.array(["Fist", "Raise", "Lower", "Open"], object)
    p = {"lsbmV": 0.5, "labelnames": names, "sequence": [4, 1, 3, 2]}
    raw = np.tile(np.arange(96, dtype=np.uint16), (28_000, 1))
    files = {
        "data/002-Session3Test/002-004.mat": mat(raw=raw, p=p),
        "arraymap.mat": mat(arraymap=np.arange(64, 0, -1).reshape(16, 4)),
    }
    [recording] = FlexEMG(root=str(write_files(tmp_path, files))).load("2")
    assert recording.segments[:2] == [
        Segment(1000, 4000, "rest", 14),
        Segment(6000, 9000, "open", 14),
    ]
    assert (recording.session, recording.grid[0]) == ("3", (63, 62, 61, 60))
    np.testing.assert_array_equal(recording.signal[:, 0], np.arange(64) / 2)
