"""The network of Geng et al. 2016, for which each single sample of the grid is an image."""

from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor, nn

from emgnet.core.errors import EmgnetError
from emgnet.core.layout import Layout
from emgnet.core.settings import Count, NonNegative, Positive, Share
from emgnet.models.base import Examples, MinibatchNetwork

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
    """A window's frames vote. Without a grid, the channels form an image of one column.

    An epoch is `steps` batches of frames, or all frames if that is null. `schedule=paper` is SGD
    with the learning rate divided by ten after epochs 16 and 24.
    """

    name = "convnet"
    standardised = False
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

    def accept(self, features: Sequence[str]) -> None:
        if list(features) != ["raw"]:
            raise EmgnetError(
                f"model=convnet classifies single samples, not features={'+'.join(features)}. "
                "Use features=raw, or another model."
            )

    def setup(self, inputs: int, classes: int, layout: Layout) -> None:
        self.samples = layout.samples
        self.voters = layout.samples  # about so many frames of a window vote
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
        self.layers.to(memory_format=torch.channels_last)

    def frames(self, windows: Tensor) -> Tensor:
        """`(batch, channels × time)` → `(batch × time, channels)`."""
        return windows.unflatten(1, (-1, self.samples)).mT.flatten(0, 1)

    def examples(self, examples: Examples, training: bool) -> Examples:
        x, y = self.frames(examples[0]), examples[1].repeat_interleave(self.samples)
        stride = 1 if training else -(-len(y) // _VALIDATION_FRAMES)
        return x[::stride], y[::stride]

    def examples_a_window(self) -> int:
        return self.samples

    def drawn(self, x: Tensor) -> Tensor:
        frame = torch.randint(self.samples, (len(x), 1, 1), device=x.device)
        return x.unflatten(1, (-1, self.samples)).take_along_dim(frame, 2)[..., 0]

    def logits(self, x: Tensor) -> Tensor:
        parts = [x] if self.training else x.split(_FRAMES_AT_ONCE)
        return torch.cat([self.layers(part[:, None, self.grid]) for part in parts])

    def forward(self, x: Tensor) -> Tensor:
        """The logarithm of the votes. Mean probabilities break ties, and are worth half a vote."""
        frames = x.unflatten(1, (-1, self.samples)).mT[:, :: max(1, self.samples // self.voters)]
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
