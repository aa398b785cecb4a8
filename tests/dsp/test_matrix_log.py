import pytest
import torch

from emgnet.dsp.matrix_log import matrix_log


@pytest.mark.parametrize("size", [1, 2, 24, 96])
@pytest.mark.parametrize("unit", [1e-14, 1.0, 1e9])
def test_equals_the_logarithm_of_known_eigenvalues_down_to_the_floor(size, unit):
    torch.manual_seed(size)
    floor = 1e-3 / size
    values = floor ** torch.rand(6, size, dtype=torch.float64)
    values[0], values[0, 0] = 0, 1
    values = unit * (values / values.sum(1, keepdim=True) * (1 - size * floor) + floor)
    vectors = torch.linalg.qr(torch.randn(6, size, size, dtype=torch.float64)).Q
    matrices, logs = (vectors * v[:, None] @ vectors.mT for v in (values, values.log()))
    torch.testing.assert_close(matrix_log(matrices, floor), logs, atol=1e-7, rtol=0)
