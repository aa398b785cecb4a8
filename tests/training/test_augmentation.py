import lightning
import numpy as np
import pytest
import torch

import emgnet
from emgnet import EmgnetError
from emgnet.augment import ChannelDropout, Gain, Noise, TimeShift, TimeStretch, Turn
from emgnet.data import Arrays, Simulated
from emgnet.models import TCN
from tests.helpers import layout, train

pytestmark = pytest.mark.usefixtures("no_figures")

TINY = {"n_subjects": 1, "n_sessions": 1, "trial_s": 0.6}
RAMP = torch.arange(101.0).expand(400, 2, 101)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_gain_noise_and_dropout_have_the_stated_sizes():
    ones = torch.ones(4000, 2, 5)
    logs = Gain(channel=0.3, overall=0.4)(ones).log()[..., 0]
    torch.testing.assert_close(logs.T.cov(), 0.16 + 0.09 * torch.eye(2), atol=0.02, rtol=0)
    assert (Noise(level=0.1)(3 * ones) - 3).std() == pytest.approx(0.3, rel=0.03)
    kept = ChannelDropout(share=0.5)(ones)[..., 0]
    assert kept.sum(1).min() == 1 and kept.mean() == pytest.approx(0.5 + 0.25 / 2, abs=0.02)


def test_a_ramp_is_shifted_by_whole_samples_and_stretched_about_its_middle():
    shifted, stretched = TimeShift(most=0.1)(RAMP), TimeStretch(most=0.2)(RAMP)
    shifts = shifted[:, 0, 50] - 50
    assert set(shifts.tolist()) == set(range(-10, 11))
    assert torch.equal(shifted[:, 0, :20], (RAMP[:, 0, :20] + shifts[:, None]).abs())
    speeds = (stretched[:, 0, 80] - 50) / 30
    assert torch.equal(stretched[..., 50], RAMP[..., 50])
    assert [speeds.min(), speeds.max()] == pytest.approx([0.8, 1.2], abs=0.01)


def test_a_turn_moves_power_round_the_rows_of_the_grid():
    grid = ((5, 0), (4, 1), (3, 2))
    x = torch.zeros(300, 7, 4)
    x[:, 5], x[:, 6] = 1, 9  # the last channel is not on the grid
    out = Turn(rows=1, columns=0).suited_to(layout(7, grid=grid))(x)[..., 0]
    torch.testing.assert_close(out[:, 3:6].square().sum(1), torch.ones(300))
    assert not out[:, :3].any() and (out[:, 6] == 9).all() and (out[:, 3] * out[:, 4] == 0).all()
    assert out[:, 3].max() > 0.95 < out[:, 4].max()


@pytest.mark.parametrize("features", [None, "td5"])
def test_only_training_batches_change_and_the_seed_repeats_them(features):
    def first(role, **options):
        data = emgnet.EMGDataModule(Simulated(**TINY), features, **options)
        return next(iter(getattr(data, f"{role}_dataloader")()))[0]

    augment, before = ["gain", Noise(), lambda x: x.flip(2)], torch.get_rng_state()
    assert torch.equal(first("train", augment=augment), first("train", augment=augment))
    assert not torch.equal(first("train", augment=augment), first("train"))
    assert torch.equal(torch.get_rng_state(), before)
    for role in ("val", "test"):
        assert torch.equal(first(role, augment=augment), first(role))


@pytest.mark.filterwarnings("ignore")
def test_windows_come_from_any_offset_and_never_from_outside_a_training_trial():
    rng, seen = np.random.default_rng(0), []
    trials = [np.stack([1000 * i + np.arange(333), rng.normal(0, 1e5, 333)]) for i in range(8)]
    data = emgnet.EMGDataModule(
        Arrays(trials, list("ab" * 4), rate_hz=1000),
        preprocess="none",
        augment=lambda x: seen.append(x[:, 0].round()) or x,
    )
    module = emgnet.GestureModule(TCN(steps=40))
    lightning.Trainer(max_epochs=1, barebones=True).fit(module, datamodule=data)
    windows = torch.cat(seen)
    assert len(windows) == 40 * 48 and (windows.diff() == 1).all()
    starts, every = set(windows[:, 0].tolist()), {1000 * i + s for i in range(4) for s in range(84)}
    assert starts <= every and len(starts) > 0.97 * len(every)
    assert emgnet.Decoder.from_module(module, data).predict(trials[0])[0].status == "ok"


@pytest.mark.parametrize("experiment", ["td_dnn", "convnet"])
def test_augmentations_compose_in_config(tmp_path, experiment):
    common = [f"+experiment={experiment}", "data=simulated", "trainer.max_epochs=1"]
    common += [*(f"data.{key}={value}" for key, value in TINY.items()), "trainer.refit=false"]
    plain = train(tmp_path / "a", *common)
    changed = train(tmp_path / "b", *common, "augment=[gain,noise]", "augment.noise.level=2")
    assert changed["folds"][0]["history"]["train_loss"] > plain["folds"][0]["history"]["train_loss"]


@pytest.mark.parametrize(
    ("experiment", "augment", "words"),
    [
        ("td_svm", "gain", "all windows at once"),
        ("tcn", "turn", "data.ring"),
        ("tcn", "gian", "gain"),
    ],
)
def test_what_cannot_be_augmented_is_refused(experiment, augment, words):
    with pytest.raises(EmgnetError, match=words):
        emgnet.evaluate(Simulated(**TINY), experiment, augment=augment)
