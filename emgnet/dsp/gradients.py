"""Histograms of oriented gradients (Dalal and Triggs 2005), equal to scikit-image's."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from emgnet.dsp.accumulate import scatter_add
from emgnet.dsp.inputs import as_signal
from emgnet.dsp.jit import compiled_suits, kernel
from emgnet.dsp.threads import over_rows

_EPSILON = 1e-5
_HYSTERESIS = 0.2  # where L2-Hys clips a block's normalised values


def cell_histograms(image: Tensor, orientations: int, cell: int) -> Tensor:
    """`(..., rows, columns)` → `(..., rows // cell, columns // cell, orientations)`."""
    rows, columns = (size // cell for size in image.shape[-2:])
    used = (..., slice(rows * cell), slice(columns * cell))
    down = pad(image[..., 2:, :] - image[..., :-2, :], (0, 0, 1, 1))[used]
    across = pad(image[..., 2:] - image[..., :-2], (1, 1))[used]
    # Turned into the upper half plane, a gradient's bin is the number of edges that it lies beyond.
    flip = torch.where((down < 0) | ((down == 0) & (across < 0)), -1.0, 1.0).double()
    edges = np.arange(1, orientations) * math.pi / orientations
    cosine, sine = (torch.from_numpy(f(edges).round(15)).to(image.device) for f in (np.cos, np.sin))
    bins = ((down * flip)[..., None] * cosine >= (across * flip)[..., None] * sine).sum(-1)
    bins, weights = (
        pixels.unfold(-2, cell, cell).unfold(-2, cell, cell).flatten(-2)
        for pixels in (bins, (down.square() + across.square()).sqrt() / cell**2)
    )
    return scatter_add(image.new_zeros(*bins.shape[:-1], orientations), -1, bins, weights)


def hog(image: Tensor | np.ndarray, orientations: int = 9, cell: int = 2, block: int = 2) -> Tensor:
    """Histograms of oriented gradients (Dalal and Triggs 2005), as scikit-image gives them.

    Args:
        image: `(..., rows, columns)`, at least one block in size.
        orientations: Bins of unsigned gradient direction, from 0° to 180°.
        cell: A cell's side, in pixels.
        block: A block's side, in cells. Blocks lie one cell apart, and are normalised by L2-Hys.

    Returns:
        `(..., blocks × block² × orientations)`.
    """
    image = as_signal(image)
    if not compiled_suits(image):
        return _with_torch(image, orientations, cell, block)
    images = image.detach().reshape(-1, *image.shape[-2:]).contiguous().numpy()
    blocks = [size // cell - block + 1 for size in image.shape[-2:]]
    out = np.empty((len(images), *blocks, block * block * orientations), images.dtype)
    over_rows(
        lambda part: _fused(images[part], orientations, cell, block, out[part]),
        len(out),
        8 * images[0].size,
    )
    return torch.from_numpy(out.reshape(*image.shape[:-2], -1))


@kernel(error_model="numpy", fastmath={"reassoc"})
def _fused(images: np.ndarray, orientations: int, cell: int, block: int, out: np.ndarray) -> None:
    _, rows, columns = images.shape
    for n in range(len(images)):
        image = images[n]
        cells = np.zeros((rows // cell, columns // cell, orientations))
        for r in range(rows // cell * cell):
            for c in range(columns // cell * cell):
                down = np.float64(image[r + 1, c] - image[r - 1, c]) if 0 < r < rows - 1 else 0.0
                across = (
                    np.float64(image[r, c + 1] - image[r, c - 1]) if 0 < c < columns - 1 else 0.0
                )
                index = math.floor(math.atan2(down, across) / math.pi * orientations) % orientations
                cells[r // cell, c // cell, index] += math.sqrt(down**2 + across**2) / cell**2
        for r in range(out.shape[1]):
            for c in range(out.shape[2]):
                values = out[n, r, c]
                for i in range(block * block):
                    for o in range(orientations):
                        values[i * orientations + o] = cells[r + i // block, c + i % block, o]
                for ceiling in (_HYSTERESIS, 1.0):
                    total = _EPSILON**2
                    for i in range(len(values)):
                        total += values[i] * values[i]
                    factor = 1 / math.sqrt(total)
                    for i in range(len(values)):
                        values[i] = min(values[i] * factor, ceiling)


def _with_torch(image: Tensor, orientations: int, cell: int, block: int) -> Tensor:
    cells = cell_histograms(image, orientations, cell)
    blocks = cells.unfold(-3, block, 1).unfold(-3, block, 1).movedim(-3, -1).flatten(-3)
    return _unit(_unit(blocks).clamp_(max=_HYSTERESIS)).flatten(-3)


def _unit(blocks: Tensor) -> Tensor:
    length: Tensor = torch.linalg.vector_norm(blocks, dim=-1, keepdim=True)
    return blocks * length.square_().add_(_EPSILON**2).rsqrt_()
