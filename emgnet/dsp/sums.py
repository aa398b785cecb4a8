"""The sums behind time-domain features, in one pass over the samples."""

import numpy as np
import torch
from torch import Tensor

from emgnet.dsp.jit import compiled_suits, kernel
from emgnet.dsp.threads import over_rows


def time_sums(x: Tensor, threshold: float = 0.0) -> Tensor:
    """`(..., time)` → `(4, ...)`: Σx², Σ|x|, Σ|Δx| and zero crossings.

    A crossing is a change of sign whose step reaches `threshold`.
    """
    if not compiled_suits(x):
        return _with_torch(x, threshold)
    rows = x.detach().reshape(-1, x.shape[-1]).contiguous().numpy()
    out, limit = np.empty((len(rows), 4), rows.dtype), rows.dtype.type(threshold)
    over_rows(lambda part: _fused(rows[part], limit, out[part]), len(rows), rows.shape[1] // 4)
    return torch.from_numpy(out).T.reshape(4, *x.shape[:-1])


def _with_torch(x: Tensor, threshold: float) -> Tensor:
    step = x.diff().abs()
    crossings = (x[..., 1:] * x[..., :-1] < 0) & (step >= threshold)
    return torch.stack(
        [x.square().sum(-1), x.abs().sum(-1), step.sum(-1), crossings.to(x.dtype).sum(-1)]
    )


@kernel(fastmath={"contract", "reassoc", "nsz"})
def _fused(rows: np.ndarray, threshold: np.floating, out: np.ndarray) -> None:
    zero, one = rows.dtype.type(0), rows.dtype.type(1)
    for r in range(len(rows)):
        row = rows[r]
        energy, size, length, crossings = row[0] * row[0], abs(row[0]), zero, zero
        for t in range(len(row) - 1):
            before, now = row[t], row[t + 1]
            step = abs(now - before)
            energy += now * now
            size += abs(now)
            length += step
            crossings += one if (now * before < zero) & (step >= threshold) else zero
        out[r, 0], out[r, 1], out[r, 2], out[r, 3] = energy, size, length, crossings
