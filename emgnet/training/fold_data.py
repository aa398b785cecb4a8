"""One fold's windows, as tensors for training."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from emgnet.data.splits import Fold, Trials
from emgnet.features.frontend import FrontEnd
from emgnet.models.base import Examples, class_means
from emgnet.training.windows import SubjectWindows


class Cuts:
    """Windows of a signal, indexed like a `(windows, channels, time)` tensor but cut on demand."""

    def __init__(self, signal: Tensor, starts: Tensor, front: FrontEnd) -> None:
        self.signal, self.starts, self.front = signal, starts, front

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Tensor | slice | int) -> Tensor:
        every = self.signal.unfold(1, self.front.layout.samples, 1).transpose(0, 1)
        return self.front.preprocess.denoised(every[self.starts[index]].contiguous())


@dataclass
class FoldData:
    """A fold, and the windows of the subjects in it. Labels are indices into `classes`."""

    fold: Fold
    classes: list[str]
    front: FrontEnd
    subjects: dict[str, SubjectWindows]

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
        places = torch.from_numpy(np.concatenate(starts)).to(signal.device)
        return Cuts(signal, places, self.front), y.to(signal.device)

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
