"""One fold's windows, as tensors for training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from emgnet.data.splits import Fold, Trials
from emgnet.features.frontend import FrontEnd
from emgnet.models.base import Examples, class_means
from emgnet.training.augmentation import Augment
from emgnet.training.windows import SubjectWindows


@dataclass
class Cuts:
    """Windows of a signal, indexed like a tensor of them but cut on demand.

    Attributes:
        room: For each window, how much later it could begin within its trial, up to the next.
        draws: Whether each is cut at a random offset within that room, and augmented.
        then: Applied in turn to the `(batch, channels, time)` windows, to give a model's inputs.
    """

    signal: Tensor
    starts: Tensor
    room: Tensor
    front: FrontEnd
    augment: Sequence[Augment] = ()
    draws: bool = False
    then: Sequence[Augment] = ()

    @property
    def device(self) -> torch.device:
        return self.signal.device

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Tensor | slice | int) -> Tensor:
        if isinstance(index, int):
            return self[torch.tensor([index], device=self.device)][0]
        starts = self.starts[index]
        if self.draws:
            starts = (
                starts + (torch.rand(len(starts), device=self.device) * self.room[index]).long()
            )
        every = self.signal.unfold(1, self.front.layout.samples, 1).transpose(0, 1)
        x = every[starts].contiguous()
        for step in (
            *(self.augment if self.draws else ()),
            self.front.preprocess.denoised,
            *self.then,
        ):
            x = step(x)
        return x

    def drawn(self, *then: Augment) -> "Cuts":
        """The same windows for training."""
        return replace(self, draws=True, then=(*self.then, *then))

    def repeated(self, times: int) -> "Cuts":
        return replace(self, starts=self.starts.repeat(times), room=self.room.repeat(times))


@dataclass
class FoldData:
    """A fold, and the windows of the subjects in it. Labels are indices into `classes`."""

    fold: Fold
    classes: list[str]
    front: FrontEnd
    subjects: dict[str, SubjectWindows]
    augment: Sequence[Augment] = ()
    public_name: str | None = None

    def examples(self, trials: Trials, overlap: bool | None = None) -> Examples:
        """Feature values and labels. By default, windows overlap unless the values are samples."""
        chosen, y = self._select(trials, overlap)
        x = torch.cat([own.values(index) for own, index in chosen])
        return x, y.to(x.device)

    def cuts(self, trials: Trials) -> tuple[Cuts, Tensor]:
        """The filtered windows themselves, and their labels."""
        chosen, y = self._select(trials, overlap=True)
        signals = [own.filtered for own, _ in chosen]
        offsets = np.cumsum([0] + [signal.shape[1] for signal in signals])
        starts = [
            own.position[index] + at for (own, index), at in zip(chosen, offsets, strict=False)
        ]
        signal = signals[0] if len(signals) == 1 else torch.cat(signals, 1)
        room = [own.room[index] for own, index in chosen]
        places, spare = (
            torch.from_numpy(np.concatenate(a)).to(signal.device) for a in (starts, room)
        )
        return Cuts(signal, places, spare, self.front, self.augment), y.to(signal.device)

    def people(self, trials: Trials) -> set[str]:
        """Those behind the trials, if the data is public. Only then does a name mean one person."""
        return {f"{self.public_name}/{trial.subject}" for trial in trials if self.public_name}

    def draws(self, model: object) -> bool:
        """Whether `model` is trained on windows that are cut anew for each batch."""
        return bool(self.augment) or getattr(model, "any_offset", False)

    def maps(self, trials: Trials) -> Tensor:
        """On a grid, each class's mean log RMS by channel."""
        chosen, y = self._select(trials, overlap=True)
        levels = torch.cat([own.levels[index] for own, index in chosen])
        return class_means(levels, y, len(self.classes))

    def health(self, trials: Trials) -> np.ndarray:
        return np.concatenate([own.health[index] for own, index in self._select(trials, True)[0]])

    def character(
        self, trials: Trials, overlap: bool | None = True
    ) -> tuple[np.ndarray, np.ndarray]:
        chosen, y = self._select(trials, overlap)
        return np.concatenate([own.character[index] for own, index in chosen]), y.numpy()

    def _select(
        self, trials: Trials, overlap: bool | None
    ) -> tuple[list[tuple[SubjectWindows, np.ndarray]], Tensor]:
        if overlap is None:
            overlap = all(feature.stored for feature in self.front.features)
        every = ((own, own.select(trials, overlap)) for own in self.subjects.values())
        chosen = [(own, index) for own, index in every if len(index)]
        y = np.concatenate([own.labels(index, self.classes) for own, index in chosen])
        return chosen, torch.from_numpy(y)
