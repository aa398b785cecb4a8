import json

import optuna
import pytest
import yaml

from emgnet.cli.train import main
from tests.helpers import SMALL, read_results, train

SEARCH = [*SMALL, "features=hudgins", "model=knn", "+sweep=search"]


def tried(folder, key="model.k"):
    jobs = sorted(folder.glob("[0-9]/job.json"))
    return [json.loads(job.read_text())["overrides"][key] for job in jobs]


def test_finished_tries_are_kept_when_optuna_would_now_propose_others(tmp_path):
    search = [*SEARCH, "hydra/sweeper/sampler=random", "hydra.sweeper.n_jobs=2"]
    train(tmp_path, *search, "hydra.sweeper.n_trials=2")
    before, best = tried(tmp_path), (tmp_path / "optimization_results.yaml").read_text()
    search.append("hydra.sweeper.sampler.seed=5")  # stands in for another version of Optuna
    train(tmp_path, *search, "hydra.sweeper.n_trials=2")
    assert (tmp_path / "optimization_results.yaml").read_text() == best
    train(tmp_path, *search, "hydra.sweeper.n_trials=3")
    assert tried(tmp_path)[:2] == before and len(tried(tmp_path)) == 3
    assert not (tmp_path / "superseded").exists()


def test_a_grid_is_searched_once(tmp_path):
    grid = ["model.k=1,30", "hydra/sweeper/sampler=grid", "hydra.sweeper.direction=[minimize]"]
    train(tmp_path, *SEARCH, *grid)
    assert sorted(tried(tmp_path)) == ["1", "30"]
    values = [read_results(tmp_path / job)["validation_accuracy"] for job in "01"]
    best = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    assert best["best_value"] == min(values) < max(values)


@pytest.mark.skipif(optuna.__version__.startswith("2."), reason="its storage needs SQLAlchemy 1")
def test_a_stored_study_goes_on(tmp_path):
    url = f"sqlite:///{tmp_path}/search.db"
    keys = [f"hydra.sweeper.{key}" for key in (f"storage={url}", "study_name=mine", "n_trials=1")]
    for seed in "01":
        train(tmp_path / seed, *SEARCH, *keys, f"seed={seed}")
    trials = optuna.load_study(study_name="mine", storage=url).trials
    assert [str(t.params["model.k"]) for t in trials] == tried(tmp_path / "0") + tried(
        tmp_path / "1"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hydra.sweeper.n_jobs=0"], "hydra.sweeper.n_jobs=0 cannot be used"),
        (["hydra.sweeper.direction=up"], "'maximize'"),
        (["hydra.sweeper.storage=nowhere"], "sqlite:///search.db"),
        (["model.k=tag(log,interval(0,9))"], "cannot be searched"),
        (["model.k=interval(1,9)", "hydra/sweeper/sampler=grid"], "List its values"),
    ],
)
def test_bad_search_settings_are_refused(arguments, message, refused):
    assert message in refused(main, *SEARCH, *arguments)
