import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PyEMD import EMD

from emgnet import EmgnetError
from emgnet.data.sets.fingers import Fingers
from emgnet.data.sets.grasps import Grasps
from emgnet.dsp import emd, emd_numba, emd_torch
from emgnet.dsp.filters import design, filter_chunk

both_paths = pytest.mark.parametrize("backend", ["numba", "torch"])


def reference(x, max_imfs):
    sifter = EMD()
    sifter(x, max_imf=max_imfs)
    imfs, residue = sifter.get_imfs_and_residue()
    return np.vstack([imfs, np.zeros((max_imfs - len(imfs), len(x))), residue])


def agreement(windows, max_imfs):
    windows = windows / windows.std(1, keepdims=True)
    expected = np.stack([reference(x, max_imfs) for x in windows])
    found = (emd(torch.tensor(windows), max_imfs, backend=b).numpy() for b in ("numba", "torch"))
    return min((np.abs(modes - expected).max((1, 2)) < 1e-6).mean() for modes in found)


@pytest.mark.parametrize(("samples", "max_imfs"), [(8, 3), (13, 4), (50, 8), (250, 3), (301, 10)])
def test_equals_pyemd_on_noise(samples, max_imfs):
    assert agreement(np.random.default_rng(0).normal(size=(30, samples)), max_imfs) == 1


@pytest.mark.parametrize("kind", [Fingers, Grasps])
def test_equals_pyemd_on_real_windows(real, kind):
    data = kind(root=str(real(kind.name)))
    windows = []
    for recording in data.load(next(iter(data.files)))[:180]:
        x = filter_chunk(recording.signal, design(recording.rate_hz, *data.filters()))[0]
        size = int(recording.rate_hz / 4)
        windows += list(x[:, 8 * size : 9 * size])
    assert agreement(np.array(windows, np.float64), 8) >= 0.99


@both_paths
@given(
    seed=st.integers(0, 999),
    samples=st.integers(1, 150),
    levels=st.sampled_from([1, 3, 1e9]),
    power=st.integers(-20, 20),
)
def test_sums_to_the_signal_and_scales_with_it(backend, seed, samples, levels, power):
    x = torch.tensor(np.round(np.random.default_rng(seed).normal(size=(3, samples)) * levels))
    modes = emd(x, 4, backend=backend)
    assert modes.shape == (3, 5, samples)
    torch.testing.assert_close(modes.sum(-2), x, atol=1e-9 * levels, rtol=0)
    torch.testing.assert_close(emd(x * 2.0**power, 4, backend=backend), modes * 2.0**power)
    torch.testing.assert_close(emd(x[1], 4, backend=backend), modes[1], atol=1e-7 * levels, rtol=0)


@both_paths
def test_volts_give_the_same_imfs(backend):
    x = torch.tensor(np.random.default_rng(1).normal(size=(2, 3, 500)))
    torch.testing.assert_close(emd(x * 1e-4, 6, backend=backend) * 1e4, emd(x, 6, backend=backend))


def test_a_plateau_counts_once_at_its_middle_even_near_an_end():
    x = np.array([0.0, 2, 2, 2, 0, -1, -1, -1, -1, -1, 1, 1, 3, 0, 0])
    found = np.zeros(len(x) + 8, np.int64)
    count = emd_numba._find_extrema(x, np.zeros(16, np.uint8), found)
    assert found[:count].tolist() == [2, 7, 12]
    assert emd_torch._extrema(torch.tensor(x)[None])[0][0, :4].tolist() == [2, 7, 12, 0]


def test_both_paths_agree_on_quantised_and_clipped_signals():
    x = torch.tensor(np.random.default_rng(2).normal(0, 40, (40, 200)).round().clip(-50, 50))
    difference = (emd(x, 3, backend="numba") - emd(x, 3, backend="torch")).abs().amax((1, 2))
    assert (difference < 1e-6).double().mean() >= 0.95


@pytest.mark.parametrize("backend", ["numba", "torch", "pyemd", "eemd", "ceemdan"])
def test_two_tones_come_apart_and_a_flat_signal_is_residue(backend):
    t = torch.arange(400.0)
    fast = torch.sin(t * 1.1)
    x = torch.stack([fast + torch.sin(t * 0.1), torch.full_like(t, 3.0)])
    modes = emd(x, 3, backend=backend)
    assert modes.dtype == torch.float32
    assert np.corrcoef(modes[0, 0], fast)[0, 1] > 0.9
    torch.testing.assert_close(modes.sum(1), x)
    assert not modes[1, :3].any()


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
def test_refuses_what_is_not_finite(value):
    with pytest.raises(EmgnetError, match="NaN"):
        emd(torch.tensor([1.0, value, 0, 2]), 2)


@both_paths
def test_stays_on_the_device_of_its_input(backend):
    x = torch.randn(2, 64)
    with torch.device("meta"):
        assert emd(x, 2, backend=backend).device.type == "cpu"


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_equals_cpu():
    x = torch.tensor(np.random.default_rng(0).normal(size=(8, 300)))
    torch.testing.assert_close(emd(x.cuda(), 4).cpu(), emd(x, 4), atol=1e-6, rtol=0)
