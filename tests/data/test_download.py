import numpy as np
import pytest

from emgnet import EmgnetError
from emgnet.data import NinaproDB5
from emgnet.data.sets.download import download_zip
from tests.helpers import write_files, zipped


def archive(seed):
    return zipped({"a.bin": np.random.default_rng(seed).bytes(200_000)})


def test_passing_failures_are_tried_again_and_final_ones_are_not(server, tmp_path):
    server.files["/a"], server.busy["/a"] = archive(0), 2
    download_zip(f"{server.url}/a", tmp_path / "a.zip")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [server.files["/a"]]
    with pytest.raises(EmgnetError, match="404"):
        download_zip(f"{server.url}/b", tmp_path / "b.zip")
    assert server.asked == ["/a"] * 3 + ["/b"]


@pytest.mark.parametrize("changed", [False, True])
def test_a_partial_file_is_resumed_unless_the_original_has_changed(server, tmp_path, changed):
    server.files["/a"], server.resumes, server.cut = archive(0), True, {"/a"}
    with pytest.raises(EmgnetError, match="Repeat the command"):
        download_zip(f"{server.url}/a", tmp_path / "a.zip")
    assert not (tmp_path / "a.zip").exists()
    server.cut, server.files["/a"] = set(), archive(1) if changed else server.files["/a"]
    download_zip(f"{server.url}/a", tmp_path / "a.zip")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [server.files["/a"]]
    assert server.starts[-1] == 0 if changed else server.starts[-1] > 80_000


def test_a_download_that_broke_off_is_finished_by_the_same_command(server, tmp_path):
    server.files = {
        f"/DB5_Preproc/s{n}.zip": zipped({f"S{n}_E1_A1.mat": b"x"}) for n in range(1, 11)
    }
    server.cut.add("/DB5_Preproc/s3.zip")
    with pytest.raises(EmgnetError, match=r"s3.zip.*data.subjects=\[1,2\]"):
        _ = NinaproDB5(root=str(tmp_path), url=server.url).files
    assert list(NinaproDB5(root=str(tmp_path), url=server.url, subjects=[1, 2]).files) == ["1", "2"]
    server.cut.clear()
    data = NinaproDB5(root=str(tmp_path), url=server.url)
    assert len(data.files) == len(list(tmp_path.iterdir())) == 10 and not data.notes()
    assert server.asked.count("/DB5_Preproc/s1.zip") == 1


def test_a_folder_that_a_user_filled_is_used_as_it_is(server, tmp_path):
    write_files(tmp_path, {"S4_E1_A1.mat": b"x"})
    data = NinaproDB5(root=str(tmp_path), url=server.url)
    assert "1 of the 10 published subjects" in data.notes()[0] and not server.asked
