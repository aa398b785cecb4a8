import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from emgnet import report
from emgnet.evaluation.overrides import CONF
from emgnet.train import main
from tests.helpers import SMALL, finger_files, read_results, read_rows, train, write_files


def test_a_run_writes_results_that_agree_with_its_predictions(hht_run):
    results, rows = read_results(hht_run), read_rows(hht_run / "predictions.csv")
    assert (results["format"], results["simulated"], len(results["classes"])) == (1, True, 6)
    assert ",".join(rows[0]) == "fold,subject,session,trial,start_s,gesture,predicted,confidence"
    for fold in results["folds"]:
        own = [row for row in rows if row["fold"] == fold["name"]]
        assert fold["window_accuracy"] == np.mean([r["gesture"] == r["predicted"] for r in own])
        trials = [fold[f"{role}_trials"] for role in ("train", "validation", "test")]
        assert trials == [[1, 2, 3], [4], [5, 6]]
        assert {row["trial"] for row in own} == {"5", "6"}
        assert (hht_run / "decoders" / fold["name"] / "weights.safetensors").exists()
    assert 0.5 < results["summary"]["window_accuracy"] < 1


def test_the_report_stands_alone_and_can_be_rebuilt(hht_run):
    (hht_run / "report.html").unlink()
    report.main([str(hht_run)])
    page = (hht_run / "report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == 11
    assert "SIMULATED" in page and "PSNR" in page
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_the_same_seed_gives_the_same_predictions_in_a_quiet_new_process(hht_run, tmp_path):
    command = [sys.executable, "-m", "emgnet", "train", "+experiment=hht_dnn", *SMALL]
    done = subprocess.run(
        [*command, "cache.max_gb=0"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr.splitlines() == ["[1/2] subject-1", "[2/2] subject-2"]
    assert "SIMULATED" in done.stdout and "data=grasps" in done.stdout
    [folder] = (tmp_path / "outputs").iterdir()
    expected = read_rows(hht_run / "predictions.csv")
    assert read_rows(folder / "predictions.csv") == expected
    train(tmp_path / "other", "+experiment=hht_dnn", *SMALL, "seed=1")
    assert read_rows(tmp_path / "other" / "predictions.csv") != expected


def test_a_folder_refuses_other_settings(hht_run, refused):
    message = refused(main, "+experiment=hht_dnn", *SMALL, "seed=3", f"out={hht_run}")
    assert "seed was 0 and is now 3" in message


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("window.lenght_ms=100", "Did you mean window.length_ms?"),
        ("+window.lenght_ms=100", "Did you mean window.length_ms?"),
        ("+sead=1", "Did you mean seed?"),
        ("+model.drop=0.1", "Did you mean model.dropout?"),
        ("data=finger", "Did you mean fingers?"),
        ("+experiment=hht", "no experiment=hht"),
        ("experiment=hht_dnn", "+experiment="),
        ("model.kernel=linear", "no key model.kernel with these choices"),
        ("model.dropout=much", "model.dropout=much"),
        ("calibration=labelled", "split.calibration_trials=1"),
        ("seed=1,2", "-m"),
        ("seed", "key=value"),
        ("window=3", "window=3"),
        ("window.length_ms=abc", "window.length_ms=abc"),
        ("window.length_ms=5000", "longer than the trials"),
        ("window.step_ms=0.1", "window.step_ms=0.1"),
        ("preprocess.lowpass_hz=600", "Nyquist frequency, 500 Hz"),
        ("preprocess.highpass_hz=470", "nothing would pass"),
        ("split.train_trials=5", "only 4 training trials"),
        ("split=cross_session", "two sessions"),
        ("data.subjects=[9]", "Choose from: 1, 2"),
        ("features.hht.max_imfs=0", "features.hht.max_imfs=0"),
    ],
)
def test_bad_settings_get_one_message_and_leave_nothing(refused, tmp_path, override, words):
    assert words in refused(main, *SMALL, override, "out=run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[: text.index("\n", 5000) + 1],
        lambda text: text[: text.rindex(",")],
        lambda text: text.replace(text.splitlines()[7], "nan,0.1"),
        lambda text: "\0\1\2" * 99,
    ],
    ids=["empty", "lines lost", "cut in a line", "nan", "binary"],
)
def test_a_bad_file_of_the_last_subject_is_named_before_training(refused, tmp_path, damage):
    files = finger_files() | finger_files(subject=2)
    files["EMG-S2/HC-6.csv"] = damage(files["EMG-S2/HC-6.csv"])
    root = write_files(tmp_path / "my data (1)=ä", files)
    assert "EMG-S2/HC-6.csv" in refused(main, "data=fingers", f"data.root={root}")


def test_a_missing_folder_says_where_to_get_the_data(refused):
    message = refused(main, "data=fingers", "data.root=nowhere")
    assert "nowhere does not exist" in message and "rami-khushaba.com" in message


def test_a_flat_channel_gives_a_warning_and_a_result(tmp_path, capsys):
    files = {name: re.sub(r",.*", ",0", text) for name, text in finger_files().items()}
    root = write_files(tmp_path / "data", files)
    results = train(tmp_path / "run", "+experiment=hht_dnn", "data=fingers", f"data.root={root}")
    assert "flat on channel 2" in capsys.readouterr().err
    assert results["summary"]["window_accuracy"] > 0.9


def test_help_and_config_errors_do_not_import_torch(tmp_path):
    script = (
        "import sys; from emgnet.train import main; main(['--help'])\n"
        "try: main(['window.length_ms=-1'])\n"
        "except SystemExit: print('torch' in sys.modules)"
    )
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "hht_dnn" in out and out.endswith("False\n")


def test_the_wheel_holds_configs_and_templates(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    root = Path(__file__).parents[2]
    [wheel] = WheelBuilder(str(root)).build(directory=str(tmp_path))
    wanted = {"emgnet" / p.relative_to(root) for p in CONF.rglob("*.yaml")}
    wanted |= {p.relative_to(root) for p in root.glob("emgnet/**/*.html")}
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        assert wanted <= set(map(Path, archive.namelist()))
    script = "from emgnet import conf, train; print(conf.__file__); train.main(['--cfg', 'job'])"
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site", text=True)
    assert str(tmp_path / "site/emgnet/conf") in out and "length_ms: 250" in out


@pytest.mark.parametrize(("name", "subject"), [("fingers", "1"), ("grasps", "female_1")])
def test_real_recordings_are_learned(real, tmp_path, name, subject):
    data = [f"data={name}", f"data.root={real(name)}", f"data.subjects=[{subject}]"]
    results = train(tmp_path, "+experiment=hht_dnn", *data)
    assert not results["simulated"]
    assert results["summary"]["window_accuracy"] > 0.7


def test_flags_may_stand_between_settings(tmp_path, capsys):
    write_files(tmp_path, {"a=b/experiment/mine.yaml": "# @package _global_\nseed: 7\n"})
    flags = ["--config-dir", str(tmp_path / "a=b")]
    main(["model=lda", "--cfg", "job", "+experiment=mine", *flags, "window.length_ms=123"])
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("LDA", "seed: 7", "length_ms: 123"))
