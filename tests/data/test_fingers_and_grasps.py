import numpy as np
import pytest

from emgnet import EmgnetError
from emgnet.data import Segment, sources
from emgnet.data.sets.fingers import Fingers
from emgnet.data.sets.grasps import Grasps
from tests.helpers import finger_files, mat, write_files, zipped

KEYS = ("cyl", "hook", "tip", "palm", "spher", "lat")


def grasp_file():
    rng = np.random.default_rng(0)
    return mat(**{f"{k}_ch{i}": rng.normal(i, 0.1, (3, 700)) for k in KEYS for i in (1, 2)})


def test_fingers_reads_zips_and_folders_alike_and_counts_copies_once(tmp_path):
    files = finger_files(50)
    clutter = {"__MACOSX/EMG-S1/._T-T1.csv": "x"}
    layouts = [
        files,
        {"EMG-S1.zip": zipped(files | clutter)},
        {"EMG-S1.zip": zipped({name.split("/")[1]: text for name, text in files.items()})},
        {"all.zip": zipped({"x/EMG-S1.zip": zipped(files)})},
        files | {"EMG-S1.zip": zipped(files)},
    ]
    expected = np.loadtxt(files["EMG-S1/HC-3.csv"].splitlines(), delimiter=",").T
    for i, content in enumerate(layouts):
        recordings = Fingers(root=str(write_files(tmp_path / str(i), content))).load("1")
        assert len(recordings) == 12
        [one] = [r for r in recordings if r.segments == [Segment(0, 50, "hand close", 3)]]
        np.testing.assert_allclose(one.signal, expected, rtol=1e-6)


def test_copies_that_differ_are_refused(tmp_path):
    files = finger_files(50)
    write_files(tmp_path, files | {"EMG-S1.zip": zipped(files | {"EMG-S1/T-T1.csv": "1,2\n"})})
    with pytest.raises(EmgnetError, match="differ"):
        Fingers(root=str(tmp_path)).load("1")


def test_archives_have_limits(tmp_path, monkeypatch):
    write_files(tmp_path, {"EMG-S1.zip": zipped(finger_files(50))})
    monkeypatch.setattr(sources, "MAX_MEMBER_BYTES", 100)
    with pytest.raises(EmgnetError, match="larger than the limit"):
        Fingers(root=str(tmp_path)).load("1")
    monkeypatch.setattr(sources, "MAX_MEMBERS", 5)
    with pytest.raises(EmgnetError, match="would unpack to more"):
        Fingers(root=str(tmp_path)).load("1")


def test_grasps_downloads_once_and_reads_the_zip_inside(server, tmp_path, capsys):
    inner = {"Database 1/female_1.mat": grasp_file(), "Database 2/male_day_2.mat": grasp_file()}
    server.files["/g.zip"] = zipped({"inner.zip": zipped(inner)})
    for _ in range(2):
        data = Grasps(root=str(tmp_path), url=f"{server.url}/g.zip")
        assert list(data.files) == ["female_1", "male_day"]
    assert server.asked == ["/g.zip"]
    assert "100%" in capsys.readouterr().err
    first = data.load("male_day")[0]
    assert (first.session, first.segments) == ("2", [Segment(500, 700, "cylindrical", 1)])
    np.testing.assert_allclose(first.signal.mean(1), [1, 2], atol=0.02)


@pytest.mark.parametrize(
    ("path", "cause"), [("/cut", "broke"), ("/page", "not a whole zip"), ("/gone", "404")]
)
def test_a_failed_download_leaves_nothing_and_says_where_to_put_it(server, tmp_path, path, cause):
    server.files |= {"/cut": zipped({"male_1.mat": grasp_file()}), "/page": b"<html>"}
    server.cut.add("/cut")
    with pytest.raises(EmgnetError, match=f"{cause}.*{path} yourself and save it as .*grasps.zip"):
        Grasps(root=str(tmp_path), url=server.url + path).load("male_1")
    assert not list(tmp_path.iterdir())


def test_a_truncated_mat_file_is_named(tmp_path):
    write_files(tmp_path, {"male_1.mat": grasp_file()[:50_000]})
    with pytest.raises(EmgnetError, match=r"male_1\.mat"):
        Grasps(root=str(tmp_path)).load("male_1")
