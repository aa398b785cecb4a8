import os
import signal
import subprocess
import sys

import pytest

from emgnet.training.dashboards import WandbTracker
from emgnet.training.trackers import CsvTracker
from tests.helpers import read_rows, train, wandb_records
from tests.training.test_checkpoints import TINY, run


def test_a_failing_tracker_costs_no_training_and_the_repeat_logs_it(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(CsvTracker, "epoch", lambda *_: 1 / 0)
        results = train(tmp_path, *TINY, "model.epochs=3")
    assert capsys.readouterr().err.count("Logging failed") == 1
    assert train(tmp_path, *TINY, "model.epochs=3")["folds"] == results["folds"]
    rows = read_rows(tmp_path / "metrics.csv")
    losses = [float(row["value"]) for row in rows if row["metric"] == "train_loss"]
    assert losses == results["folds"][0]["history"]["train_loss"]
    assert list(rows[0]) == ["fold", "epoch", "metric", "value"]


@pytest.mark.parametrize("mode", ["offline", "disabled"])
def test_the_settings_file_of_wandb_is_honoured(mode, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    assert WandbTracker()._mode(tmp_path) == "online"
    subprocess.run([sys.executable, "-m", "wandb", mode], check=True)
    assert WandbTracker()._mode(tmp_path) == mode


def test_a_resumed_job_keeps_its_wandb_run(tmp_path, monkeypatch):
    from wandb.proto.wandb_internal_pb2 import Record

    for name in ("CACHE", "DATA", "CONFIG"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / name))
    with pytest.raises(SystemExit):
        run(tmp_path, "logger=wandb", "model.epochs=3", at=12, how=signal.SIGTERM)
    run(tmp_path, "logger=wandb", "model.epochs=3")
    ids, epochs = set(), []
    for path in sorted(tmp_path.glob("wandb/offline-run-*/*.wandb"), key=os.path.getmtime):
        records = [Record.FromString(data) for data in wandb_records(path)]
        ids |= {r.run.run_id for r in records if r.HasField("run")}
        keys = [i.key or i.nested_key[0] for r in records for i in r.history.item]
        epochs.append(keys.count("subject-1/train_loss"))
    assert len(ids) == 1 and epochs == [1, 3]
