"""The loaders of `EMGDataModule`: batches are picked from tensors that stay on their device."""

import zlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, StackDataset

from emgnet.core.seeding import seeded
from emgnet.training.fold_data import Cuts

Served = tuple[Tensor | Cuts, Tensor]  # all inputs of a loader, and their labels


class Batches:
    """All examples in their order, as `(x, y)` batches of `size`."""

    def __init__(self, examples: Served, size: int) -> None:
        self.examples, self.batch_size = examples, size

    @property
    def dataset(self) -> StackDataset[Any]:
        """The examples one by one, for a `DataLoader` of your own."""
        return StackDataset(*self.examples)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return -(-len(self.examples[1]) // self.batch_size)

    def __iter__(self) -> Iterator[Any]:
        x, y = self.examples
        for at in range(0, len(y), self.batch_size):
            yield x[at : at + self.batch_size], y[at : at + self.batch_size]


class ShuffledBatches(Batches):
    """One epoch in a new order each time it is iterated.

    Args:
        sizes: The examples in each batch, over all processes.
        rank, world: This process takes every `world`-th example of a batch, from `rank` on.
    """

    def __init__(
        self, examples: Served, sizes: list[int], seed: int, rank: int, world: int
    ) -> None:
        super().__init__(examples, -(-sizes[0] // world))
        self.sizes, self.rank, self.world = sizes, rank, world
        self.seed, self.generator = seed, torch.Generator().manual_seed(seed)
        self.epochs = 0

    @property
    def sampler(self) -> "ShuffledBatches":
        """This object itself, as Lightning calls `set_epoch` on a loader's `sampler`."""
        return self

    def set_epoch(self, epoch: int) -> None:
        """Go on to the order that this epoch has in an uninterrupted training."""
        while self.epochs < epoch:
            self._order()

    def frozen(self) -> Any:
        """The same batches in every epoch, as Lightning's `overfit_batches` wants them."""
        return DataLoader(list(self), batch_size=None)  # type: ignore[arg-type]

    def _order(self) -> Tensor:
        self.epochs += 1
        return torch.randperm(len(self.examples[1]), generator=self.generator)

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Any]:
        x, y = self.examples
        order = self._order()[: sum(self.sizes)].to(y.device)
        for number, batch in enumerate(order.split(self.sizes)):
            share = batch[self.rank :: self.world]
            if isinstance(x, Cuts):  # a seed for each batch, so that a resumed run draws the same
                with seeded(zlib.crc32(f"{self.seed}/{self.epochs}/{number}/{self.rank}".encode())):
                    drawn = x[share]
                yield drawn, y[share]
            else:
                yield x[share], y[share]


def even_sizes(examples: int, size: int, most: int | None) -> list[int]:
    """The sizes of nearly equal batches: each at most `size`, and at most `most` of them."""
    steps = min(-(-examples // size), most or examples)
    each, spare = divmod(min(examples, steps * size), steps)
    return [each + (step < spare) for step in range(steps)]


def full_sizes(examples: int, size: int, least: int) -> list[int]:
    """Batches of `size`. A last one of under `least` is evened out with the one before it."""
    whole, rest = divmod(examples, size)
    if whole and 0 < rest < least:
        return [size] * (whole - 1) + even_sizes(size + rest, size, None)
    return [size] * whole + [rest] * bool(rest)
