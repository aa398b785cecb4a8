"""One fold's windows, as tensors for training."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from emgnet.core.errors import EmgnetError, listing
from emgnet.data.names import is_rest
from emgnet.data.splits import Fold, Trials
from emgnet.decoding.classifier import Classifier
from emgnet.decoding.profile import Pattern, quiet_classes
from emgnet.decoding.tasks import Task
from emgnet.features.frontend import FrontEnd
from emgnet.features.scaler import Scaler
from emgnet.models.base import Examples
from emgnet.training.augmentation import Augment
from emgnet.training.windows import SubjectWindows

Role = Literal["train", "validation", "test"]
_LEAST_BACKGROUND_WINDOWS = 1000  # trained on, if there are so many
_MOST_AMPLITUDE_RATIO = 4.0  # a background this many times larger or smaller is in another unit


@dataclass
class Cuts:
    """Windows of a signal, indexed like a tensor of them but cut on demand.

    Attributes:
        room: For each window, the number of starts to draw from; see `SubjectWindows`.
        draws: Whether each is cut at a random offset within that room, and augmented.
        turned: For each window, whether training rolls its channels round the ring at random.
        then: Applied in turn to the `(batch, channels, time)` windows, to give a model's inputs.
    """

    signal: Tensor
    starts: Tensor
    room: Tensor
    front: FrontEnd
    augment: Sequence[Augment] = ()
    draws: bool = False
    then: Sequence[Augment] = ()
    turned: Tensor | None = None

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
        if self.draws and self.turned is not None:
            some = self.turned[index]
            x[some] = x[some].roll(int(torch.randint(x.shape[1], ())), 1)
        for step in (
            *(self.augment if self.draws else ()),
            self.front.preprocess.denoised,
            *self.then,
        ):
            x = step(x)
        return x

    def drawn(self, *then: Augment) -> "Cuts":
        """The same windows for training: cut at random offsets, augmented, and given to `then`."""
        return replace(self, draws=True, then=(*self.then, *then))

    def repeated(self, times: int) -> "Cuts":
        """All windows, `times` times over."""
        turned = None if self.turned is None else self.turned.repeat(times)
        starts, room = self.starts.repeat(times), self.room.repeat(times)
        return replace(self, starts=starts, room=room, turned=turned)


@dataclass
class FoldData:
    """A fold, and the windows of the subjects in it. Labels are indices into `classes`.

    For a regression, `classes` names the outputs, and a model gets standardised targets.

    Attributes:
        background: Windows of everyday activity, which join the training examples.
        pretrained: The classifier that training starts from, if any. Its scaling is kept.
        more_examples: Adds examples to the staged training examples, as calibration does.
        any_offset: Whether a network may have its training windows cut anew for each batch.
    """

    fold: Fold
    classes: list[str]
    front: FrontEnd
    subjects: dict[str, SubjectWindows]
    augment: Sequence[Augment] = ()
    public_name: str | None = None
    background: SubjectWindows | None = None
    task: Task = field(default_factory=Task)
    pretrained: Classifier | None = None
    more_examples: Callable[[Examples], Examples] | None = None
    any_offset: bool = True
    _scalers: dict[bool | None, Scaler] = field(default_factory=dict)
    _staged: dict[Role, Examples] = field(default_factory=dict)

    def staged(self, role: Role) -> Examples:
        """A role's features before standardisation, and its labels.

        Each feature's `Stage` has been applied. Stages are fitted on the training trials alone.
        """
        if "train" not in self._staged:
            x, y = self._values("train")
            if self.pretrained:
                self._stages: Scaler = self.pretrained.scaler().to(x.device)
                examples = self._stages.staged(x), y
            else:
                self._stages = Scaler(self.front, standardised=False)
                examples = self._stages.fit_stages(x), y
            self._staged["train"] = self.more_examples(examples) if self.more_examples else examples
        if role not in self._staged:
            x, y = self._values(role)
            self._staged[role] = self._stages.staged(x), y
        return self._staged[role]

    def scaler(self, standardised: bool | None) -> Scaler:
        """What turns features into a model's inputs, fitted on the training trials.

        Args:
            standardised: As in `Scaler`. With None, the features keep their own unit.
        """
        x, _ = self.staged("train")
        if self.pretrained or standardised is None:
            return self._stages
        if standardised not in self._scalers:
            scaler = self._scalers[standardised] = Scaler(self.front, standardised).to(x.device)
            scaler.stages = self._stages.stages
            scaler.fit_scale(x)
        return self._scalers[standardised]

    def _values(self, role: Role) -> Examples:
        """A role's features before their stages, and its labels."""
        chosen, y = self._select(getattr(self.fold, role), role == "test" or None, role == "train")
        x = torch.cat([own.values(index) for own, index in chosen])
        return x, self.standardised(y).to(x.device)

    @cached_property
    def target_scaling(self) -> tuple[Tensor, Tensor]:
        """Each continuous target's mean and SD over the training windows; 1 for a constant one."""
        spread, mean = torch.std_mean(self._select(self.fold.train, True)[1].double(), 0, False)
        return mean.float(), spread.masked_fill(spread == 0, 1).float()

    def standardised(self, y: Tensor) -> Tensor:
        """Labels as a model gets them: continuous targets standardised, and classes unchanged."""
        if not self.task.continuous:
            return y
        mean, scale = self.target_scaling
        return (y - mean) / scale

    def cuts(self, role: Role) -> tuple[Cuts, Tensor]:
        """The filtered windows themselves, and their labels."""
        chosen, y = self._select(
            getattr(self.fold, role), True, role == "train", thin=self.task.held
        )
        signals = [own.filtered for own, _ in chosen]
        offsets = np.cumsum([0] + [signal.shape[1] for signal in signals])
        starts = [
            own.position[index] + at for (own, index), at in zip(chosen, offsets, strict=False)
        ]
        signal = signals[0] if len(signals) == 1 else torch.cat(signals, 1)
        room = [own.room[index] for own, index in chosen]
        everyday = sum(len(index) for own, index in chosen if own is self.background)
        drawn = self.task.drawn(y.numpy(), everyday) if role == "train" else slice(None)
        places, spare = (
            torch.from_numpy(np.concatenate(a)[drawn]).to(signal.device) for a in (starts, room)
        )
        cuts = Cuts(signal, places, spare, self.front, self.augment)
        if everyday and not self.task.held:  # so that how the band sits does not give it away
            cuts.turned = (torch.arange(len(y)) >= len(y) - everyday)[drawn].to(signal.device)
        return cuts, self.standardised(y[drawn]).to(signal.device)

    def measured(
        self,
        measure: Literal["levels", "health", "character"],
        trials: Trials,
        overlap: bool | None = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """One of the measures of `SubjectWindows` for each window of the trials, and labels."""
        chosen, y = self._select(trials, overlap)
        return np.concatenate([getattr(own, measure)[index] for own, index in chosen]), y.numpy()

    def pattern(self, trials: Trials) -> Pattern:
        """The Gaussian model of those trials' windows."""
        numbers: dict[tuple[str, str], int] = {}
        sessions = [
            np.array([numbers.setdefault(t[:2], len(numbers)) for t in own.trials])[own.segment[at]]
            for own, at in self._select(trials, True)[0]
        ]
        values, y = self.measured("character", trials)
        return Pattern.of(values, y, self.front.layout, np.concatenate(sessions))

    @cached_property
    def background_index(self) -> np.ndarray:
        """The background windows that are trained on: about as many as there are of gestures.

        Those as quiet as a class of rest are left out, so that rest keeps its name.
        """
        assert self.background
        values, y = self.measured("character", self.fold.train)
        gestures, levels = values[..., 0].max(1), self.background.character[..., 0].max(1)
        (quiet, loud), (low, high) = (np.quantile(v, [0.05, 0.95]) for v in (gestures, levels))
        if (apart := max(low - loud, quiet - high)) > np.log(_MOST_AMPLITUDE_RATIO):
            raise EmgnetError(
                f"The background is over {np.exp(apart):.3g} times "
                f"{'larger' if low > loud else 'smaller'} than the gestures, so it has another "
                "unit or gain. Scale it, or record it with the same device and settings."
            )
        index = np.arange(len(levels))
        if self.task.held:
            rest = quiet_classes(np.stack([values[y == k, :, 0].mean(0) for k in np.unique(y)]))
            rest |= [is_rest(name) for name in self.classes[:-1]]
            if rest.any():
                least = min(np.quantile(gestures[rest[y]], 0.95), np.quantile(levels, 0.8))
                index = np.flatnonzero(levels >= least)
        count = min(len(index), max(_LEAST_BACKGROUND_WINDOWS, len(y)))
        return index[np.arange(count) * len(index) // count]

    def _select(
        self, trials: Trials, overlap: bool | None, background: bool = False, thin: bool = True
    ) -> tuple[list[tuple[SubjectWindows, np.ndarray]], Tensor]:
        """The trials' windows, as indices for each subject, and their labels.

        With `overlap=None`, windows overlap unless their features are the samples themselves.
        `background` adds everyday activity: the windows of `background_index` if `thin`, or else
        all.
        """
        if overlap is None:
            overlap = all(feature.stored for feature in self.front.features)
        every = ((own, own.select(trials, overlap)) for own in self.subjects.values())
        chosen = [(own, index) for own, index in every if len(index)]
        if self.task.continuous and not chosen:
            raise EmgnetError(
                f"No window of {listing(trials, 3)} has all its targets. Leave those trials out, "
                "or the target with the gaps."
            )
        if background and self.background:
            some, whole = self.background_index, np.arange(len(self.background.start))
            chosen.append((self.background, some if thin else whole))
        y = np.concatenate([own.targets(index, self.classes) for own, index in chosen])
        return chosen, torch.from_numpy(y)
