"""Sums by index that give the same result in every run.

On a GPU, torch's `index_add_` and `scatter_add_` add floats in whatever order the threads arrive.
"""

import torch
from torch import Tensor

from emgnet.dsp.jit import compiled_suits


def index_add(total: Tensor, dim: int, index: Tensor, values: Tensor) -> Tensor:
    """`total.index_add_(dim, index, values)` for finite values; on a GPU, a matrix product."""
    if compiled_suits(total):
        return total.index_add_(dim, index, values)
    member = index[:, None] == torch.arange(total.shape[dim], device=index.device)
    return total.add_((values.movedim(dim, -1) @ member.to(values.dtype)).movedim(-1, dim))


def scatter_add(total: Tensor, dim: int, index: Tensor, values: Tensor) -> Tensor:
    """`total.scatter_add_(dim, index, values)`; on a GPU, one slice of a short `dim` at a time."""
    if compiled_suits(total):
        return total.scatter_add_(dim, index, values)
    for at, value in zip(index.split(1, dim), values.split(1, dim), strict=True):
        total.scatter_(dim, at, total.gather(dim, at) + value)
    return total
