import io

import pytest
import torch

from emgnet.models.scg import ScaledConjugateGradient


def descend(point, optimizer, steps):
    """On Rosenbrock's function, where some steps are rejected."""

    def closure():
        optimizer.zero_grad()
        loss = (100 * (point[1:] - point[:-1] ** 2) ** 2 + (1 - point[:-1]) ** 2).sum()
        loss.backward()
        return loss

    return [optimizer.step(closure) for _ in range(steps)]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_saved_search_goes_on_exactly_from_any_step(dtype):
    def start():
        point = torch.tensor([-1.2, 1.0, -0.5], dtype=dtype, requires_grad=True)
        return point, ScaledConjugateGradient([point])

    whole = descend(*start(), 30)
    assert len(set(whole)) < len(whole)
    for stop in range(30):
        point, optimizer = start()
        descend(point, optimizer, stop)
        torch.save(optimizer.state_dict(), file := io.BytesIO())
        resumed = ScaledConjugateGradient([point])
        resumed.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
        assert descend(point, resumed, 30 - stop) == whole[stop:]
