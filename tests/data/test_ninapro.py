import numpy as np
import pytest

from emgnet import EmgnetError
from emgnet.data import Segment
from emgnet.data.sets.ninapro import NinaproDB1, NinaproDB2, NinaproDB5
from emgnet.data.splits import Split
from emgnet.data.survey import survey
from tests.helpers import mat, write_files, zipped


def exercise(channels, first, samples=50, names=("restimulus", "rerepetition")):
    labels = np.repeat([0, first, 0, first + 1, 0], 10)[:, None]
    repetitions = np.repeat([0, 2, 6, 1, 6], 10)[:, None]
    return mat(
        emg=np.ones((samples, channels)), exercise=3, **{names[0]: labels, names[1]: repetitions}
    )


def test_db2_downloads_numbers_on_and_may_lack_relabelled_movements(server, tmp_path):
    server.files["/DB2_Preproc/DB2_s7.zip"] = zipped(
        {
            "DB2_s7/S7_E2_A1.mat": exercise(12, 18, samples=48),
            "DB2_s7/S7_E3_A1.mat": exercise(12, 41, 53, ("stimulus", "repetition")),
        }
    )
    data = NinaproDB2(root=str(tmp_path), url=server.url, subjects=7, exercises=["grasps", 3])
    grasps, force = data.load("7")
    assert grasps.segments == [Segment(10, 20, "grasps 1", 2), Segment(30, 40, "grasps 2", 1)]
    assert [segment.gesture for segment in force.segments] == ["force 1", "force 2"]


def test_rest_joins_the_repetition_after_it(tmp_path):
    data = NinaproDB5(root=str(write_files(tmp_path, {"S1_E1_A1.mat": exercise(16, 1)})), rest=True)
    found = [(s.gesture, s.trial) for s in data.load("1")[0].segments]
    assert found == [("rest", 2), ("index flexion", 2), ("rest", 1), ("index extension", 1)]
    with pytest.raises(EmgnetError, match="no file of exercise 3"):
        data.replace(exercises="grasps").load("1")


@pytest.mark.parametrize(("kind", "tested"), [(NinaproDB1, {2, 5, 7}), (NinaproDB5, {2, 5})])
def test_real_files_have_twelve_movements_and_their_own_split(real, kind, tested):
    data = kind(root=str(real(kind.name)))
    found = survey(data)[0]
    assert len(found.classes) == 12
    assert {t.number for fold in Split().divide(data, found) for t in fold.test} == tested
