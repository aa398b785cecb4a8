import pytest

from emgnet import benchmark
from tests.helpers import finger_files, read_results, read_rows, write_files

MINE = "# @package _global_\ndefaults:\n  - override /features: td5\n  - override /model: lda\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMGNET_DATA", str(tmp_path / "data"))
    write_files(tmp_path / "data/fingers", finger_files() | finger_files(subject=2))
    return write_files(tmp_path, {"conf/experiment/mine.yaml": MINE})


def test_it_compares_resumes_and_names_what_did_not_run(folder, capsys):
    benchmark.main(["td_svm", "mine", "seed=1", "--config-dir", "conf"])
    assert "Not present, and left out: grasps" in capsys.readouterr().err
    first = folder / "benchmark/fingers/mine/results.json"
    written = first.stat().st_mtime_ns
    with pytest.raises(SystemExit, match="1"):
        benchmark.main(["mine", "aih_svm", "td_svm model=knn", "seed=1", "--config-dir", "conf"])
    assert first.stat().st_mtime_ns == written
    assert "error: aih_svm on fingers did not run" in capsys.readouterr().err

    rows = read_rows(folder / "benchmark/benchmark.csv")
    assert [row["experiment"] for row in rows[::2]] == ["td_svm", "mine", "td_svm model=knn"]
    assert (
        float(rows[2]["window_accuracy"])
        == read_results(first.parent)["folds"][0]["window_accuracy"]
    )
    assert "| failed |" in (folder / "benchmark/benchmark.md").read_text("utf-8")
    report = (folder / "benchmark/report.html").read_text("utf-8")
    assert "Paired tests" in report and "Azhiri" in report and "grid" in report


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["bets"], "Did you mean best"),
        (["best", "--data", "grasps"], "has no recordings"),
        (["best", "--data", "finger"], "Did you mean fingers"),
        (["best", "--data", "fingers", "--out", "data"], "other things"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(folder, refused, arguments, words):
    assert words in refused(benchmark.main, "--data", "fingers", *arguments)
    assert not (folder / "benchmark").exists()
