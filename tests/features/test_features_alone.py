"""Features as ordinary torch modules."""

import copy
import subprocess
import sys

import numpy as np
import pytest
import torch

from emgnet import EmgnetError, features
from emgnet.features import AIH, HHT, TD5, Frequency
from emgnet.features.maps import MapFeature
from tests.helpers import awkward_arrays, ready

KINDS = [getattr(features, name) for name in features.__all__ if not name.startswith("Feature")]
X = torch.randn(3, 16, 64, generator=torch.Generator().manual_seed(0))
ROWS = tuple(tuple(range(at, at + 4)) for at in range(0, 16, 4))


def alone(kind):
    return kind(rate_hz=500, **{"grid": (4, 4)} if issubclass(kind, MapFeature) else {})


@pytest.mark.parametrize("kind", KINDS)
def test_a_feature_alone_gives_the_values_of_the_pipeline(kind):
    feature, seen = alone(kind), []
    feature.register_forward_hook(lambda module, args, values: seen.append(values))
    for x in (X, X[..., :40]):
        feature(x)
        assert torch.equal(seen.pop(), ready(kind(), x, rate_hz=500, grid=ROWS)(x))
    assert copy.deepcopy(feature)(X).shape == (
        3,
        len(ready(kind(), X, rate_hz=500, grid=ROWS).names()),
    )
    assert feature.describe() == kind().describe() and repr(feature) == f"{kind.__name__}()"


@pytest.mark.parametrize("kind", KINDS)
def test_a_feature_takes_numpy_arrays(kind):
    counts = (100 * X).round()
    for array in awkward_arrays(counts.numpy()):
        assert torch.equal(alone(kind)(array), alone(kind)(counts))


def test_arrays_are_taken_by_keyword_and_without_a_rate():
    assert torch.equal(TD5()(x=X.numpy().astype(np.float64)), TD5()(X))


@pytest.mark.parametrize("kind", KINDS)
def test_a_feature_compiles(kind):
    torch.compiler.reset()
    compiled = torch.compile(alone(kind), backend="eager")
    torch.testing.assert_close(compiled(X), alone(kind)(X), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: HHT()(X), r"HHT\(rate_hz=1000\)"),
        (lambda: Frequency()(X), "rate_hz"),
        (lambda: HHT(rate_hz=500).replace()(X), "rate_hz"),
        (lambda: HHT(rate_hz=-1), "rate_hz=-1 cannot be used"),
        (lambda: HHT(rate_hz=500).names(), "call it on windows first"),
        (lambda: HHT(rate_hz=500)(X[0]), r"got the shape \(16, 64\)"),
        (lambda: HHT(rate_hz=500)("fist.csv"), "str is not an array of real numbers"),
        (lambda: AIH()(X), r"rate_hz=1000, grid=\(16, 8\)"),
        (lambda: AIH(grid=(4, 4))(X), "rate_hz"),
        (lambda: AIH(rate_hz=500)(X), r"grid=\(16, 8\)"),
        (lambda: AIH(rate_hz=500, grid=(3, 4))(X), "does not fit the input's 16 channels"),
    ],
)
def test_what_is_missing_is_named(use, words):
    with pytest.raises(EmgnetError, match=words):
        use()


def test_a_feature_that_ignores_the_rate_runs_without_it():
    assert torch.equal(TD5()(X), TD5(rate_hz=500)(X))


def test_hht_compiles_before_its_kernels_are_loaded():
    code = (
        "import torch; from emgnet.features import HHT; x = torch.randn(2, 2, 64); "
        "found = torch.compile(HHT(rate_hz=500), backend='eager')(x); "
        "assert torch.equal(found, HHT(rate_hz=500)(x))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
