"""What a feature must provide."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from torch import Tensor, nn

from emgnet.core.layout import Layout
from emgnet.core.parts import Part

TINY = 1e-30


class Stage(nn.Module):
    """The part of a feature that is fitted on training windows. This one does nothing."""

    def fit(self, values: Tensor) -> None:
        """Keep what is learned in buffers, so that it is saved."""

    def forward(self, values: Tensor) -> Tensor:
        return values


class Feature(Part):
    """Maps `(batch, channels, time)` to `(batch, len(names()))`, each window alone.

    Attributes:
        stored: False if the values are as large as the signal. They are then computed when
            needed, and only windows that do not overlap are trained on.
    """

    key = "features"
    stored: ClassVar[bool] = True

    def setup(self, layout: Layout) -> None:
        """Called once before use. Raise `EmgnetError` for data that the feature does not suit."""
        self.layout = layout

    def names(self) -> list[str]:
        """A distinct name for each value that `forward` gives."""
        raise NotImplementedError

    def stage(self) -> Stage:
        """A new, unfitted `Stage`. It maps `forward`'s values to the same number of values."""
        return Stage()

    def for_each_channel(self, names: Iterable[str]) -> list[str]:
        """`channel/name` for every name of the first channel, then of the second, and so on."""
        names = list(names)
        return [f"{channel}/{name}" for channel in self.layout.channels for name in names]


def as_features(given: Feature | str | Sequence[Feature | str]) -> list[Feature]:
    """For an argument that is a feature, its name, or a list of those."""
    return [Feature.named(one) for one in (given if isinstance(given, list | tuple) else [given])]


def safe_log(x: Tensor) -> Tensor:
    """A logarithm that is finite for a flat channel."""
    return (x + TINY).log()
