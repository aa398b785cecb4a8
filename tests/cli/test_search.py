import json
import subprocess
import sys
import zipfile
from pathlib import Path

import optuna
import pytest
import yaml

from emgnet.cli import job
from emgnet.cli.search_space import as_params
from emgnet.cli.train import main
from emgnet.evaluation.overrides import compose
from tests.helpers import SMALL, read_results, train, write_files

pytestmark = pytest.mark.usefixtures("no_figures")

SEARCH = [*SMALL, "features=hudgins", "model=knn", "+sweep=search"]
SWEEPER = """
sampler: {_target_: optuna.samplers.RandomSampler, seed: 1}
direction: maximize
storage: null
study_name: null
n_trials: 2
n_jobs: 1
max_failure_rate: 0.0
search_space: null
custom_search_space: null
params:
  model.k: range(3, 9)
"""


def tried(folder, key="model.k"):
    paths = sorted(folder.glob("[0-9]/job.json"))
    return [json.loads(path.read_text())["overrides"][key] for path in paths]


def best_of(folder):
    return yaml.safe_load((folder / "optimization_results.yaml").read_text())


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
    values = [read_results(tmp_path / name)["validation_accuracy"] for name in "01"]
    assert best_of(tmp_path)["best_value"] == min(values) < max(values)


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
        (["hydra.sweeper.search_space={model.k:{type:int,low:1}}"], "model.k in hydra.sweeper"),
        (["hydra.sweeper.search_space=3"], "a range for each key"),
        (["hydra.sweeper.sampler._target_=optuna.samplers.Nope"], "cannot be imported"),
    ],
)
def test_bad_search_settings_are_refused(arguments, message, refused):
    assert message in refused(main, *SEARCH, *arguments)


def test_a_search_space_is_searched_beside_a_range(tmp_path, refused):
    space = "hydra.sweeper.search_space={model.k:{type:int,low:70,high:74,step:2}}"
    search = [*SEARCH, "window.step_ms=50,100", "hydra.sweeper.n_trials=2"]
    train(tmp_path, *search, space)
    assert set(tried(tmp_path)) <= {"70", "72", "74"} and len(tried(tmp_path)) == 2
    assert set(best_of(tmp_path)["best_params"]) == {"model.k", "window.step_ms"}
    other = space.replace("74", "80")
    assert "different settings" in refused(main, *search, other, f"out={tmp_path}")


@pytest.mark.parametrize(
    ("entry", "text"),
    [
        ({"type": "int", "low": 1, "high": 9}, "range(1,9,1)"),
        ({"type": "int", "low": 1.0, "high": 9, "log": True}, "tag(log,interval(1,9))"),
        ({"type": "float", "low": 0, "high": 1}, "interval(0.0,1.0)"),
        ({"type": "float", "low": 0, "high": 1, "step": 0.5}, "range(0.0,1.0,0.5)"),
        ({"type": "categorical", "choices": [1, "a", None, "b c"]}, 'choice(1,a,null,"b c")'),
    ],
)
def test_a_search_spaces_entry_is_a_range(entry, text):
    assert as_params({"key": entry}) == {"key": text}


@pytest.mark.parametrize(
    "target", ["hydra_optuna_sweeper.optuna_sweeper.OptunaSweeper", "emgnet.Search"]
)
def test_a_sweeper_may_have_a_released_target(tmp_path, target):
    text = f"_target_: hydra_plugins.{target}{SWEEPER}"
    conf = write_files(tmp_path / "conf", {"hydra/sweeper/mine.yaml": text})
    train(tmp_path / "s", "--config-dir", conf, "-m", *SEARCH[:-1], "hydra/sweeper=mine")
    assert len(tried(tmp_path / "s")) == 2
    assert str(best_of(tmp_path / "s")["best_params"]["model.k"]) in tried(tmp_path / "s")


@pytest.fixture
def studies(monkeypatch):
    made, create = [], optuna.create_study
    monkeypatch.setattr(optuna, "create_study", lambda **k: made.append(create(**k)) or made[-1])
    return made


def test_a_job_without_a_score_is_a_failed_trial(tmp_path, studies, monkeypatch, capsys):
    """k=0 is refused, and k=2 is left without a validation score. A 0 would be the least score."""
    run = job._run

    def unvalidated(config, *arguments, **options):
        results = run(config, *arguments, **options)
        return results | {"validation_accuracy": None} if config.model.k == 2 else results

    monkeypatch.setattr(job, "_run", unvalidated)
    grid = ["model.k=0,2,3", "hydra/sweeper/sampler=grid", "hydra.sweeper.direction=minimize"]
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, *SEARCH, *grid)
    states = {trial.params["model.k"]: trial.state.name for trial in studies[0].trials}
    assert states == {0: "FAIL", 2: "FAIL", 3: "COMPLETE"}
    assert best_of(tmp_path)["best_params"] == {"model.k": 3}
    assert "error: 2 of 3 jobs failed" in capsys.readouterr().err


def test_a_search_in_which_all_jobs_fail_has_no_winner(tmp_path, studies, capsys):
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, *SEARCH, "model.k=range(-3,0)", "hydra.sweeper.n_trials=2")
    assert [trial.state.name for trial in studies[0].trials] == ["FAIL", "FAIL"]
    assert not (tmp_path / "optimization_results.yaml").exists()
    assert "error: 2 of 2 jobs failed: model.k=" in capsys.readouterr().err


def test_the_wheels_plugin_is_not_loaded_by_other_hydra_programs(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    [wheel] = WheelBuilder(str(Path(__file__).parents[2])).build(directory=str(tmp_path))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        assert "hydra_plugins/__init__.py" not in archive.namelist()  # it would hide other plugins
    script = """
import sys, hydra
with hydra.initialize(version_base="1.3"):
    hydra.compose()
assert not [name for name in sys.modules if "emgnet" in name]
from hydra_plugins import _emgnet
print(_emgnet.__file__)
"""
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site", text=True)
    assert str(tmp_path / "site/hydra_plugins") in out


def test_composing_leaves_a_users_hydra_program_as_it_was(tmp_path):
    script = """
import hydra
from hydra.core.hydra_config import HydraConfig
from emgnet.evaluation.overrides import compose

@hydra.main(".", "mine", version_base="1.2")
def main(config):
    assert compose(["model=knn", "model.k=4"]).model.k == 4
    again = hydra.compose("mine", return_hydra_config=True)
    print(again.own, again.hydra.job.name, HydraConfig.get().job.name, hydra.version.getbase())

main()
"""
    write_files(tmp_path, {"app.py": script, "mine.yaml": "own: ${now:x}"})
    out = subprocess.check_output([sys.executable, "app.py"], cwd=tmp_path, text=True)
    assert out == "x app app 1.2\n"


def test_a_config_dir_is_searched_beside_hydras_searchpath(tmp_path):
    odd = "my (1), 'é'"
    write_files(tmp_path, {f"{odd}/model/mine.yaml": "k: 7", "more/split/mine.yaml": "n: 8"})
    more = f"hydra.searchpath=['file://{tmp_path}/more']"
    config = compose(["model=mine", "split=mine", more], str(tmp_path / odd))
    assert (config.model.k, config.split.n) == (7, 8)
