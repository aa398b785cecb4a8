"""Random changes to training windows. Each maps `(batch, channels, time)` to the same.

They run on the batch's device, and draw from torch's generator, which the loader seeds anew for
each batch. Any callable of that kind serves.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from emgnet.core.errors import EmgnetError, suggestion
from emgnet.core.layout import Layout
from emgnet.core.settings import NonNegative, Settings, Share
from emgnet.models.base import MinibatchNetwork, Model

Augment = Callable[[Tensor], Tensor]


class Augmentation(Settings):
    """A random change to training windows: the base of those that can be named in the config.

    Calling one maps a `(batch, channels, time)` tensor to a new one of the same shape, with a draw
    for each window. A subclass sets `name`, declares its settings as fields, and has `__call__`.
    """

    key = "augment"
    name: ClassVar[str] = ""
    _known: ClassVar[dict[str, type["Augmentation"]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if name := vars(cls).get("name"):
            cls.key, Augmentation._known[name] = f"augment.{name}", cls

    def suited_to(self, layout: Layout) -> "Augmentation":
        """This augmentation for windows of that layout. Raise `EmgnetError` if it does not suit."""
        return self

    def __call__(self, x: Tensor) -> Tensor:
        raise NotImplementedError


def _uniform(x: Tensor, *shape: int) -> Tensor:
    """Uniform random numbers from -1 to 1, of shape `(windows, *shape)`."""
    return 2 * torch.rand(len(x), *shape, device=x.device) - 1


def _sampled(x: Tensor, times: Tensor) -> Tensor:
    """`x` linearly interpolated at `times`, in samples. Beyond its ends it is mirrored."""
    last = x.shape[2] - 1
    times = (last - (times % (2 * last) - last).abs()).expand(x.shape)
    before = times.floor().clamp(max=last - 1)
    first, second = (x.gather(2, before.long() + step) for step in (0, 1))
    return first + (times - before) * (second - first)


class Gain(Augmentation):
    """Multiplies the channels by random gains, as a change of contact or of effort does.

    Args:
        channel: The SD of each channel's log gain.
        overall: The SD of the log gain that all channels share.
    """

    name = "gain"

    channel: NonNegative = 0.05
    overall: NonNegative = 0.1

    def __call__(self, x: Tensor) -> Tensor:
        own, shared = torch.randn_like(x[..., :1]), torch.randn_like(x[:, :1, :1])
        return x * (self.channel * own + self.overall * shared).exp()


class Noise(Augmentation):
    """Adds white Gaussian noise to each window.

    Args:
        level: Its SD, as a share of the window's RMS.
    """

    name = "noise"

    level: NonNegative = 0.05

    def __call__(self, x: Tensor) -> Tensor:
        return x + self.level * x.square().mean((1, 2), keepdim=True).sqrt() * torch.randn_like(x)


class TimeShift(Augmentation):
    """Moves the signal by whole samples, and mirrors it into the gap.

    Args:
        most: The largest shift, as a share of the window.
    """

    name = "shift"

    most: Share = 0.1

    def __call__(self, x: Tensor) -> Tensor:
        shift = (self.most * x.shape[2] * _uniform(x, 1, 1)).round()
        return _sampled(x, torch.arange(x.shape[2], device=x.device) + shift)


class TimeStretch(Augmentation):
    """Plays the window faster or slower about its middle, which moves its spectrum as fatigue does.

    Args:
        most: The largest change of speed, as a share.
    """

    name = "stretch"

    most: Share = 0.05

    def __call__(self, x: Tensor) -> Tensor:
        middle, speed = (x.shape[2] - 1) / 2, 1 + self.most * _uniform(x, 1, 1)
        return _sampled(x, middle + speed * (torch.arange(x.shape[2], device=x.device) - middle))


class ChannelDropout(Augmentation):
    """Sets channels to zero, but never all of a window's.

    Args:
        share: The probability that a channel is set to zero.
    """

    name = "dropout"

    share: Share = 0.05

    def __call__(self, x: Tensor) -> Tensor:
        luck = torch.rand(*x.shape[:2], 1, device=x.device)
        return x * ((luck >= self.share) | (luck == luck.amax(1, keepdim=True)))


class Turn(Augmentation):
    """Simulates displaced electrodes: it turns a ring, or shifts a grid.

    Called alone, it takes the channels for a ring.
    Between two rows, their signals are mixed so that the power stays. Rows wrap round the arm;
    columns move by whole electrodes, and repeat at the edge.

    Args:
        rows: The largest turn, in electrodes.
        columns: On a grid, the largest shift along the arm.

    Raises:
        EmgnetError: In training, if the data has neither a ring nor a grid.
    """

    name = "turn"
    _grid: ClassVar[Tensor | None] = None

    rows: NonNegative = 0.5
    columns: NonNegative = 1.0

    def suited_to(self, layout: Layout) -> "Turn":
        if not layout.grid:
            raise EmgnetError(
                "augment=turn needs to know where the electrodes are. Set data.ring=true or "
                "data.grid, or leave it out."
            )
        suited = self.replace()
        vars(suited)["_grid"] = torch.tensor(layout.grid)
        return suited

    def __call__(self, x: Tensor) -> Tensor:
        grid = (torch.arange(x.shape[1])[:, None] if self._grid is None else self._grid).to(
            x.device
        )
        rows, columns = (torch.arange(size, device=x.device) for size in grid.shape)
        turn, shift = self.rows * _uniform(x, 1, 1), self.columns * _uniform(x, 1, 1)
        across, whole = (columns + shift.round().long()).clamp(0, len(columns) - 1), turn.floor()
        near, far = (
            x.take_along_dim(
                grid[(rows[:, None] + step) % len(rows), across].flatten(1)[..., None], 1
            )
            for step in (whole.long(), whole.long() + 1)
        )
        mixed = (1 - turn + whole).sqrt() * near + (turn - whole).sqrt() * far
        return x.index_copy(1, grid.flatten(), mixed)


def as_augmentations(given: Augment | str | Sequence[Augment | str] | None) -> list[Augment]:
    """A list of callables, from an `augment` argument: a callable, a name, or a list of those."""
    several: Any = given if isinstance(given, list | tuple) else [] if given is None else [given]
    made: list[Augment] = []
    for one in (one for one in several if one != "none"):
        if isinstance(one, str) and one not in Augmentation._known:
            raise EmgnetError(f"There is no augment={one}. {suggestion(one, Augmentation._known)}")
        made.append(Augmentation._known[one]() if isinstance(one, str) else one)
        if isinstance(made[-1], type | Mapping) or not callable(made[-1]):
            raise EmgnetError(
                f"augment={one!r} cannot be used. Pass one such as Gain(), or a name."
            )
    return made


def check_trains_on_batches(model: Model | None, augment: Sequence[Augment]) -> None:
    """Refuse augmentation for a model that is not trained in minibatches."""
    if augment and model and not isinstance(model, MinibatchNetwork):
        raise EmgnetError(
            f"augment changes batches, and model={model.name} is fitted on all windows at once. "
            "Set augment=none, or use a model such as dnn or tcn."
        )
