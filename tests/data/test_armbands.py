import numpy as np
import pytest

from emgnet import EmgnetError
from emgnet.data import CiilMinimal, CiilShift, KanogaDays, KanogaPeople, MyoArmband, MyoReadings
from tests.helpers import as_csv, write_files, zipped

SAMPLES = np.random.default_rng(0).integers(-99, 99, (10, 8))


def described(recordings):
    return [(r.session, s.gesture, s.trial) for r in recordings for s in r.segments]


def test_a_repository_is_downloaded_once_and_read_in_its_zip(server, tmp_path):
    names = ["training/R_0_C_2", "trial_0/R_0_C_0", "trial_1/R_1_C_3", "trial_2/R_0_C_4"]
    files = {f"top/ElectrodeShift/subject7/{name}.csv": as_csv(SAMPLES) for name in names}
    server.files[f"/LibEMG/CIILData/archive/{CiilShift.commit}.zip"] = zipped(files)
    for _ in range(2):
        recordings = CiilShift(root=str(tmp_path), url=server.url).load("7")
    assert described(recordings) == [("1", "rest", 1), ("2", "extension", 1), ("2", "flexion", 2)]
    assert np.array_equal(recordings[0].signal, SAMPLES.T) and len(server.asked) == 1
    assert np.shape(recordings[0].grid) == (8, 1)


def test_myo_armband_takes_class_and_trial_from_the_number(tmp_path):
    content = (-SAMPLES).astype("<i2").tobytes()
    names = ["Male0/Test1/classe_9", "Male0/training0/classe_0", "Male15/training0/classe_0"]
    write_files(tmp_path, {f"EvaluationDataset/{name}.dat": content for name in names})
    data = MyoArmband(root=str(tmp_path))
    assert list(data.files) == ["Male0"]
    assert sorted(described(data.load("Male0"))) == [("1", "rest", 1), ("3", "flexion", 2)]
    assert np.array_equal(data.load("Male0")[0].signal, -SAMPLES.T)
    write_files(tmp_path, {f"EvaluationDataset/{names[0]}.dat": content[:-2]})
    with pytest.raises(EmgnetError, match=r"classe_9\.dat is truncated"):
        MyoArmband(root=str(tmp_path)).load("Male0")


def test_the_second_after_a_cue_is_not_scored(tmp_path):
    rows = np.c_[np.random.default_rng(0).integers(-9, 9, (2000, 8)), np.repeat([0, 7], 1000)]
    write_files(tmp_path, {"_readings_right_hand/ab-2/7.txt": as_csv(rows)})
    [recording] = MyoReadings(root=str(tmp_path)).load("ab")
    assert [(c.start, c.stop, c.gesture) for c in recording.cues] == [
        (0, 1000, "rest"),
        (1000, 2000, "fist"),
    ]
    assert [(s.start, s.stop) for s in recording.segments] == [(200, 1000), (1200, 2000)]


@pytest.mark.parametrize(
    ("kind", "people", "trials"),
    [
        (CiilShift, 21, 5 * 13),
        (CiilMinimal, 11, 5 * 16),
        (MyoArmband, 17, 7 * 12),
        (KanogaPeople, 25, 22 * 5),
        (KanogaDays, 2, 22 * 40),
    ],
)
def test_the_real_sets_hold_what_was_published(real, kind, people, trials):
    data = kind(root=str(real(kind.name)))
    assert len(data.files) >= people
    assert len(set(described(data.load(next(iter(data.files)))))) >= trials
