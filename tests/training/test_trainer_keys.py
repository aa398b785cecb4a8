"""Every argument of Lightning's Trainer is a `trainer.` key, and training leaves no trace."""

import inspect
import signal
import warnings

import lightning
import pytest
import torch
from torch import nn

import emgnet
from emgnet import EmgnetError, EmgnetWarning
from emgnet.data import Simulated
from emgnet.evaluation.overrides import compose
from emgnet.train import main
from emgnet.training import process
from tests.helpers import train

pytestmark = pytest.mark.usefixtures("no_figures")

TINY = ("data.n_subjects=1", "data.n_sessions=1", "data.trial_s=0.6", "features=td8")
DATA = {"n_subjects": 1, "n_sessions": 1, "trial_s": 0.6}


class Spy(lightning.Callback):
    seen = None

    def on_train_end(self, trainer, module):
        Spy.seen = {
            "steps": trainer.global_step,
            "strict": torch.are_deterministic_algorithms_enabled(),
            "threads": torch.get_num_threads(),
            "kinds": (type(trainer), type(trainer.datamodule), type(module)),
        }


def evaluate(model=None, **keys):
    trainer = {"max_epochs": 2, "refit": False, "callbacks": [Spy()]} | keys
    return emgnet.evaluate(Simulated(**DATA), "td_dnn", model=model, trainer=trainer)


def test_the_config_lists_lightnings_arguments():
    listed = set(compose([]).trainer) - {"refit"}
    assert listed >= set(inspect.signature(lightning.Trainer).parameters)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({}, 16),
        ({"accumulate_grad_batches": 4}, 4),
        ({"max_steps": 11}, 11),
        ({"limit_train_batches": 1.0, "num_sanity_val_steps": 1, "val_check_interval": 0.5}, 16),
        ({"limit_val_batches": 0, "enable_checkpointing": False, "logger": False}, 16),
        ({"strategy": "auto", "devices": "auto", "precision": "bf16-true"}, 16),
    ],
)
def test_a_key_reaches_a_stock_trainer_with_the_public_modules(keys, steps):
    evaluate(**keys)
    assert Spy.seen["steps"] == steps
    assert Spy.seen["kinds"] == (lightning.Trainer, emgnet.EMGDataModule, emgnet.GestureModule)


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({"fast_dev_run": True}, 1),
        ({"limit_train_batches": 1}, 2),
        ({"overfit_batches": 3}, 6),
        ({"barebones": True}, None),
    ],
)
def test_a_debugging_run_says_that_its_score_means_nothing(keys, steps):
    Spy.seen = {"steps": None}
    with pytest.warns(EmgnetWarning, match="means nothing"):
        results = evaluate(**keys)
    assert Spy.seen["steps"] == steps and "means nothing" in results["warnings"][0]


def test_keys_work_on_the_command_line_with_and_without_a_plus(tmp_path):
    keys = ["+trainer.profiler=simple", "trainer.deterministic=true", "trainer.max_epochs=4"]
    keys += ["trainer.check_val_every_n_epoch=2", f"+trainer.callbacks.spy._target_={__name__}.Spy"]
    [fold] = train(tmp_path, *TINY, *keys)["folds"]
    assert [loss is None for loss in fold["history"]["validation_loss"]] == [True, False] * 2
    assert Spy.seen["strict"] and not torch.are_deterministic_algorithms_enabled()


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("+trainer.max_step=3", "Did you mean trainer.max_steps"),
        ("trainer.max_steps=many", "trainer.max_steps=many"),
        ("trainer.accumulate_grad_batches=0", "trainer.accumulate_grad_batches=0"),
        ("trainer.strategy=dpp", "dpp"),
        ("trainer.profiler=fast", "profiler"),
    ],
)
def test_a_wrong_key_gets_one_line(key, words, refused):
    assert words in refused(main, *TINY, key)


def test_a_key_without_effect_is_named():
    with pytest.warns(EmgnetWarning, match="no network, so trainer.fast_dev_run has no effect"):
        evaluate("lda", fast_dev_run=True)


class Odd(nn.Linear):
    """Warns, and from its second validation on gives NaN there."""

    validations = 0

    def forward(self, x):
        warnings.warn("a word from the user", stacklevel=2)
        self.validations += not self.training
        return super().forward(x) * (
            torch.nan if self.validations == 2 and not self.training else 1
        )


def test_a_loss_of_nan_is_null_and_a_users_warning_is_heard():
    with pytest.warns(Warning) as heard:
        results = evaluate(Odd)
    said = " ".join(str(warning.message) for warning in heard)
    assert (
        "a word from the user" in said and "validation_loss was NaN or infinite in epoch 2" in said
    )
    [fold] = results["folds"]
    assert fold["history"]["validation_loss"][1] is None and fold["chosen"] == {"epochs": 1}
    with pytest.raises(EmgnetError, match="val_check_interval"):
        evaluate(val_check_interval=900)
    with pytest.raises(EmgnetError, match="diverged"):
        evaluate({"learning_rate": 1e30})


def test_the_command_line_shows_other_warnings_than_emgnets(tmp_path, capsys):
    train(
        tmp_path, *TINY, "trainer.max_epochs=1", f"+trainer.callbacks.x._target_={__name__}.Warns"
    )
    assert "warning: mind this (UserWarning" in capsys.readouterr().err


class Warns(lightning.Callback):
    def on_train_start(self, *_):
        warnings.warn("mind this", stacklevel=2)


class Terminates(lightning.Callback):
    def on_train_batch_end(self, *_):
        signal.raise_signal(signal.SIGTERM)


def test_sigterm_ends_a_python_call_with_a_failure():
    with pytest.raises(SystemExit) as stopped:
        evaluate(callbacks=[Terminates()])
    assert stopped.value.code == 143


@pytest.mark.parametrize(("users_own", "used"), [(None, 1), ("variable", 2), ("call", 2)])
def test_a_small_network_takes_one_thread_unless_the_user_has_chosen(users_own, used, monkeypatch):
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    if users_own == "variable":
        monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(process, "_THREADS_AT_START", 8 if users_own == "call" else 2)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        evaluate(max_epochs=1)
        assert (Spy.seen["threads"], torch.get_num_threads()) == (used, 2)
    finally:
        torch.set_num_threads(before)
