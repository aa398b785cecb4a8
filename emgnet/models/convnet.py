"""The network of Geng et al. 2016, for which each single sample of the grid is an image."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import torch
from torch import Tensor, nn

from emgnet.core.errors import EmgnetError
from emgnet.core.layout import GridLike, Layout
from emgnet.core.settings import Count, NonNegative, Positive, Share, keyword
from emgnet.models.base import Examples, MinibatchNetwork
from emgnet.models.sizing import as_windows

_FILTERS = 64
_FRAMES_AT_ONCE = 256
_VALIDATION_FRAMES = 4096


class _LocallyConnected(nn.Module):
    """A 1 × 1 convolution with its own weights at each pixel."""

    def __init__(self, pixels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(pixels, _FILTERS, _FILTERS) * (2 / _FILTERS) ** 0.5)

    def forward(self, x: Tensor) -> Tensor:
        out = torch.bmm(x.permute(2, 3, 0, 1).flatten(0, 1), self.weight)
        images = out.unflatten(0, x.shape[2:]).permute(2, 3, 0, 1)
        return images.contiguous(memory_format=torch.channels_last)


class ConvNet(MinibatchNetwork):
    """A network that classifies each frame of a window, and lets them vote (Geng et al. 2016).

    A frame is one sample of all channels, seen as an image of the electrode grid. The network
    takes `(batch, channels, time)`, or the same flattened to `(batch, channels × time)`.
    It returns `(batch, classes)` scores.

    Args:
        inputs, classes: The numbers of channels and of gestures. Without them, the data gives all
            sizes when training starts.
        grid: `(rows, columns)` if the channels run row by row, or else rows of channel indices.
            By default the channels form one column, until an `EMGDataModule` gives its grid.
        rate_hz, samples: The sampling rate and a window's length. The layers depend on neither.
        dropout: The share of units dropped before each hidden dense layer.
        schedule: `adamw`, or `paper` for SGD with the learning rate divided by ten after epochs
            16 and 24.
        steps: Batches of frames in an epoch. With None, an epoch has all frames.
        epochs, patience, batch_size, learning_rate, weight_decay, label_smoothing: As in `DNN`.

    Example:
        >>> ConvNet(inputs=8, classes=6, grid=(4, 2))(torch.randn(5, 8, 20)).shape
        torch.Size([5, 6])
    """

    name = "convnet"
    standardised = False
    regresses = False
    tuning_epochs = 1

    dropout: Share = 0.5
    schedule: Literal["adamw", "paper"] = "adamw"
    steps: Count | None = 50
    epochs: Count = 6
    patience: Count = 2
    batch_size: Count = 128
    learning_rate: Positive = 2e-3
    weight_decay: NonNegative = 0.01
    label_smoothing: Share = 0.0

    if TYPE_CHECKING:  # the sizes that the constructor takes; see `Part`
        _rate_hz_given: float | None = keyword(alias="rate_hz", default=None)
        _samples_given: int | None = keyword(alias="samples", default=None)
        _grid_given: GridLike | None = keyword(alias="grid", default=None)

    def accept(self, features: Sequence[str]) -> None:
        if list(features) != ["raw"]:
            raise EmgnetError(
                f"model=convnet classifies single samples, not features={'+'.join(features)}. "
                "Use features=raw, or another model."
            )

    def setup(self, inputs: int, classes: int, layout: Layout) -> None:
        self.channels = len(layout.channels)
        self.voters: int | None = None  # about so many frames of a window vote; by default all
        self.grid = nn.Buffer(
            torch.tensor(layout.grid or [[i] for i in range(len(layout.channels))])
        )
        pixels = self.grid.numel()
        layers: list[nn.Module] = [nn.BatchNorm2d(1)]
        for layer in (
            nn.Conv2d(1, _FILTERS, 3, padding=1, bias=False),
            nn.Conv2d(_FILTERS, _FILTERS, 3, padding=1, bias=False),
            _LocallyConnected(pixels),
            _LocallyConnected(pixels),
        ):
            layers += [layer, nn.BatchNorm2d(_FILTERS), nn.ReLU(inplace=True)]
        layers.append(nn.Flatten())
        width = pixels * _FILTERS
        for size in (512, 512, 128):
            layers += [nn.Dropout(self.dropout), nn.Linear(width, size, bias=False)]
            layers += [nn.BatchNorm1d(size), nn.ReLU(inplace=True)]
            width = size
        self.layers = nn.Sequential(*layers, nn.Linear(width, classes))
        layers_to: Any = self.layers.to  # some versions of torch leave this form out of its types
        layers_to(memory_format=torch.channels_last)

    def frames(self, windows: Tensor) -> Tensor:
        """Windows → `(batch, time, channels)`."""
        return as_windows(self, windows, self.channels).mT

    def examples(self, examples: Examples, training: bool) -> Examples:
        frames = self.frames(examples[0])
        x, y = frames.flatten(0, 1), examples[1].repeat_interleave(frames.shape[1])
        stride = 1 if training else -(-len(y) // _VALIDATION_FRAMES)
        return x[::stride], y[::stride]

    def examples_a_window(self) -> int:
        assert self.built_for
        return self.built_for[2].samples

    def drawn(self, x: Tensor) -> Tensor:
        windows = as_windows(self, x, self.channels)
        frame = torch.randint(windows.shape[2], (len(x), 1, 1), device=x.device)
        return windows.take_along_dim(frame, 2)[..., 0]

    def logits(self, x: Tensor) -> Tensor:
        """Class scores for `(frames, channels)`. Whole windows get those of `forward`."""
        if x.shape[1:] != (self.channels,):
            return super().logits(x)
        parts = [x] if self.training else x.split(_FRAMES_AT_ONCE)
        return torch.cat([self.layers(part[:, None, self.grid]) for part in parts])

    def forward(self, x: Tensor) -> Tensor:
        """The logarithm of the votes. Mean probabilities break ties, and are worth half a vote."""
        frames = self.frames(x)
        if self.voters:
            frames = frames[:, :: max(1, frames.shape[1] // self.voters)]
        each = self.logits(frames.flatten(0, 1)).softmax(1).unflatten(0, frames.shape[:2])
        votes = nn.functional.one_hot(each.argmax(2), each.shape[2]).sum(1)
        return (votes + each.mean(1) / 2 + 1e-6).log()

    def batches(self, examples: int) -> tuple[int, int | None]:
        return self.batch_size, self.steps

    def optimizer(self) -> torch.optim.Optimizer:
        if self.schedule == "adamw":
            return super().optimizer()
        return torch.optim.SGD(self.parameters(), self.learning_rate, 0.9, 0, self.weight_decay)

    def rate_factor(self, epoch: int, epochs: int, validating: bool) -> float:
        if self.schedule == "adamw":
            return super().rate_factor(epoch, epochs, validating)
        return 0.1 ** ((epoch >= 16) + (epoch >= 24))
