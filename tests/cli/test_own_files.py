import json

import numpy as np
import pytest

from emgnet import check, predict
from emgnet.train import main
from tests.helpers import as_csv, read_rows, train, write_files

NAMES = ("fermé $x$", "=cmd|<b>")
PATTERN = "data.pattern={gesture}_{trial}.csv"


def recording(gesture, trial, order=(0, 1), unit="mV", rate_hz=500):
    x = np.random.default_rng([gesture, trial]).normal(size=(400, 2))
    x[:, gesture] *= 5
    x *= 1000 if unit == "uV" else 1
    header = ",".join(f"{('left', 'right')[i]} ({unit})" for i in order)
    rows = np.c_[np.arange(400) / rate_hz, x[:, order], np.full(400, gesture)]
    return f"time,{header},k\n{as_csv(rows)}"


def folder_of(tmp_path, **changes):
    files = {f"{name}_{t}.csv": recording(g, t) for g, name in enumerate(NAMES) for t in (1, 2, 3)}
    files[f"{NAMES[0].upper()}_4.CSV"] = recording(0, 4, order=(1, 0))
    files[f"{NAMES[1]}_4.csv"] = recording(1, 4, unit="uV")
    return write_files(tmp_path / "my files", files | changes)


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    base = tmp_path_factory.mktemp("own")
    root = folder_of(base)
    train(
        base / "run",
        "+experiment=td_svm",
        "data=files",
        f"data.root={root}",
        PATTERN,
        "final_fit=true",
    )
    return root, base / "run"


def test_columns_are_matched_by_name_and_unit_and_names_stay_text(own):
    _, run = own
    results = json.loads((run / "results.json").read_text("utf-8"))
    assert results["method"]["channels"] == ["left", "right"]
    assert (results["summary"]["window_accuracy"], set(results["classes"])) == (1, set(NAMES))
    assert {row["gesture"] for row in read_rows(run / "predictions.csv")} == {
        NAMES[0],
        f"'{NAMES[1]}",
    }
    page = (run / "report.html").read_text("utf-8")
    assert "=cmd|&lt;b&gt;" in page and "<b>" not in page
    assert sorted(p.name for p in (run / "decoders").iterdir()) == ["final_subject-1", "subject-1"]


@pytest.mark.parametrize("gesture", [0, 1])
def test_predict_repeats_the_runs_predictions(own, tmp_path, gesture):
    root, run = own
    file = [f"{NAMES[0].upper()}_4.CSV", f"{NAMES[1]}_4.csv"][gesture]
    arguments = [run / "decoders/subject-1", root / file, "--out", tmp_path / "d.csv"]
    predict.main(list(map(str, arguments)))
    expected = [r for r in read_rows(run / "predictions.csv") if NAMES[gesture] in r["gesture"]]
    found = read_rows(tmp_path / "d.csv")
    assert [(r["start_s"], r["gesture"]) for r in found] == [
        (r["start_s"], r["predicted"]) for r in expected
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (recording(0, 9, rate_hz=1000), "sampled at 1000 Hz, but the decoder was trained at 500"),
        (as_csv(np.random.default_rng(0).normal(size=(400, 3))), "has 3 channels"),
        (recording(0, 9).replace("left", "upper"), "(upper, right), but the decoder takes"),
        ("\n".join(recording(0, 9).splitlines()[:50]), "fewer than one window"),
    ],
    ids=["rate", "count", "names", "short"],
)
def test_predict_refuses_another_set_up(own, refused, tmp_path, content, words):
    (tmp_path / "new.csv").write_text(content)
    assert words in refused(predict.main, own[1] / "decoders/subject-1", "new.csv")


@pytest.mark.parametrize(
    ("changes", "overrides", "words"),
    [
        ({}, ["data.pattern={gesture}-{trial}.txt"], "matches nothing"),
        ({}, ["data.pattern={gestrue}.csv"], "Did you mean {gesture}?"),
        ({}, [], "error: No gesture labels were found in"),
        ({}, [PATTERN, "data.label_column=k"], "given twice: by {gesture} in data.pattern"),
        ({}, [PATTERN, "data.channels=[left,middle]"], "no column middle"),
        ({}, [PATTERN, "data.grid=[2,2]"], "data.grid does not fit"),
        ({}, ["data.label_column=k", "data.channels=[left,k]"], "give the answer away"),
        ({f"{NAMES[0]}_5.csv": recording(0, 5, order=(0,))}, [PATTERN], "_5.csv has 1 channels"),
        ({f"{NAMES[0]}_5.csv": recording(0, 1)}, [PATTERN], "is a copy of the other"),
        ({f"x/{NAMES[0]}_1.csv": recording(0, 7)}, [PATTERN], "are the same trial"),
        (
            {f"{NAMES[0]}_5.csv": recording(0, 5).replace("time", "acc")},
            [PATTERN],
            "Set data.rate_hz",
        ),
    ],
    ids=range(11),
)
def test_bad_folders_get_one_message(refused, tmp_path, changes, overrides, words):
    root = folder_of(tmp_path, **changes)
    assert words in refused(
        main, "+experiment=td_svm", "data=files", f"data.root={root}", *overrides
    )


def test_a_label_column_and_a_grid_of_ones_own(tmp_path, capsys):
    labels = np.repeat([0, 1, 0, 2] * 3, 300)
    labels[450] = 0  # a slip in the labels must not make two trials of one
    x = np.random.default_rng(0).normal(size=(len(labels), 16))
    x[labels == 1, 5] *= 9
    write_files(tmp_path, {"one.txt": as_csv(np.c_[x, labels], " ")})
    data = ["data=files", f"data.root={tmp_path / 'one.txt'}", "data.label_column=17"]
    data += ["data.ignore_labels=0", "data.rate_hz=1000", "data.grid=[4,4]"]
    results = train(tmp_path / "run", "+experiment=aih_svm", *data, "window.length_ms=100")
    assert (results["classes"], results["folds"][0]["test_trials"]) == (["1", "2"], [3])
    assert "12 and 4 more.\n" in capsys.readouterr().err


def checked(capsys, *arguments):
    check.main([*map(str, arguments), "--json"])
    return json.loads(capsys.readouterr().out)


def test_check_describes_folders_and_data_sets_and_draws(own, capsys, tmp_path):
    found = checked(capsys, own[0], "--pattern={gesture}_{trial}.csv", "--plot", tmp_path / "p.png")
    assert (found["trials"], found["duration_s"]) == (dict.fromkeys(NAMES, 4), 6.4)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    found = checked(capsys, "data=simulated", "data.n_trials=2", "data.subjects=[2]")
    assert (found["simulated"], found["subjects"], found["trials"]["fist"]) == (True, ["2"], 4)


@pytest.mark.parametrize(
    ("name", "channels", "samples", "rate_hz"),
    [
        ("delsys/truncated_trigno_sample.csv", 2, 2519, 1259.259),
        ("edf/sub-01_task-grasping_emg.edf", 6, 2000, 2000),
        ("label_column/1_raw_data.txt", 8, 63196, 963),
        ("libemg/trial_1/R_0_C_0.csv", 8, 600, None),
        ("myo_csv/s1_r_1-paper-0-emg.csv", 8, 404, 200),
        ("openbci/OpenBCI-RAW.txt", 8, 2500, 250),
        ("opensignals/0_1.txt", 2, 6000, 1000),
    ],
)
def test_check_reads_real_files(real, capsys, name, channels, samples, rate_hz):
    found = checked(capsys, real("own") / name)
    assert (len(found["channels"]), found["samples"], found["rate_hz"]) == (
        channels,
        samples,
        rate_hz,
    )
