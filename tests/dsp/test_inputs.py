"""The public functions take NumPy arrays."""

import numpy as np
import pytest
import torch

from emgnet import EmgnetError, dsp
from emgnet.dsp.inputs import as_signal
from tests.helpers import awkward_arrays

COUNTS = np.random.default_rng(0).integers(-999, 999, (2, 8, 32)).astype(np.float32)


@pytest.mark.parametrize("name", dsp.__all__)
def test_an_array_gives_what_its_tensor_gives(name):
    function, more = getattr(dsp, name), [2] * (name in ("emd", "segment_rms"))
    for array in [*awkward_arrays(COUNTS), torch.tensor(COUNTS).short()]:
        single = str(array.dtype) in ("float32", ">f4")
        expected = function(torch.tensor(COUNTS if single else COUNTS.astype(float)), *more)
        torch.testing.assert_close(function(array, *more), expected, rtol=0, atol=0)
        assert np.array_equal(array, COUNTS)


def test_a_tensor_is_passed_on_untouched():
    x = torch.zeros(3, requires_grad=True)
    assert as_signal(x) is x


@pytest.mark.parametrize("given", ["fist.csv", None, [[1, 2], [3]], np.ones(8, complex)])
def test_what_is_no_signal_is_refused(given):
    with pytest.raises(EmgnetError, match="not an array of real numbers"):
        dsp.denoise(given)
