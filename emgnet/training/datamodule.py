"""The LightningDataModule: batches are slices of tensors that stay in memory."""

from collections.abc import Iterator

import torch
from lightning import LightningDataModule
from torch import Tensor

Examples = tuple[Tensor, Tensor]


class Batches:
    """One epoch each time it is iterated. Process `rank` of `world` gets its own share."""

    def __init__(
        self, examples: Examples, size: int, steps: int, seed: int | None, rank: int, world: int
    ) -> None:
        self.examples, self.size, self.steps = examples, size, steps
        self.rank, self.world = rank, world
        self.generator = None if seed is None else torch.Generator().manual_seed(seed)

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Examples]:
        x, y = self.examples
        if self.generator is None:
            yield from zip(x.split(self.size), y.split(self.size), strict=True)
            return
        order = torch.randperm(len(x), generator=self.generator)[: self.steps * self.size]
        for batch in order.tensor_split(self.steps):
            share = batch[self.rank :: self.world]
            yield x[share], y[share]


class ExampleModule(LightningDataModule):
    """Serves features and labels.

    `batch_size` counts examples over all processes. Every process validates on everything,
    so all of them stop at the same epoch.
    """

    def __init__(
        self,
        train: Examples,
        validation: Examples | None,
        batch_size: int,
        max_steps: int | None,
        seed: int,
    ) -> None:
        super().__init__()
        self.train, self.validation = train, validation
        self.batch_size, self.max_steps, self.seed = batch_size, max_steps, seed

    def train_dataloader(self) -> Batches:
        assert self.trainer is not None
        steps = -(-len(self.train[0]) // self.batch_size)
        rank, world = self.trainer.global_rank, self.trainer.world_size
        steps = min(steps, self.max_steps or steps)
        return Batches(self.train, self.batch_size, steps, self.seed, rank, world)

    def val_dataloader(self) -> Batches | list[Batches]:
        if self.validation is None:
            return []
        size = max(self.batch_size, 4096)
        return Batches(self.validation, size, -(-len(self.validation[0]) // size), None, 0, 1)
