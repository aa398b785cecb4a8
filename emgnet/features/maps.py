"""Activation maps and their HOG (Jaber and Rashid 2019; Jaber, Rashid and Fortuna 2019)."""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from emgnet.core.errors import EmgnetError
from emgnet.core.layout import GridLike, Layout
from emgnet.core.settings import Count, Positive, keyword
from emgnet.dsp.envelope import Method, segment_rms
from emgnet.dsp.gradients import hog
from emgnet.features.base import TINY, Feature, safe_log


class MapFeature(Feature):
    """The base of features of the average map.

    That map is the RMS of each channel's envelope in each segment, averaged over the segments.

    Args:
        envelope: `lowpass` rectifies and filters, `hilbert` is the analytic amplitude, and `none`
            only rectifies.
        cutoff_hz: The cutoff of the `lowpass` envelope.
        segment_ms: A window is cut into equal segments of about this length.
    """

    envelope: Method = "lowpass"
    cutoff_hz: Positive = 10
    segment_ms: Positive = 200

    if TYPE_CHECKING:  # the sizes that the constructor takes; see `Part`
        _grid_given: GridLike | None = keyword(alias="grid", default=None)

    @classmethod
    def _size_names(cls) -> tuple[str, ...]:
        return "rate_hz", "grid"

    def _missing(self) -> str:
        if "layout" in vars(self) or "_given" in vars(self):
            return super()._missing()
        return (
            "It needs the sampling rate and, for gradients, the electrodes' rows and columns, as "
            f"in {type(self).__name__}(rate_hz=1000, grid=(16, 8))."
        )

    def setup(self, layout: Layout) -> None:
        super().setup(layout)
        if self.envelope == "lowpass" and self.cutoff_hz >= layout.rate_hz / 2:
            raise EmgnetError(
                f"{self.key}.cutoff_hz={self.cutoff_hz:g} is not below the Nyquist frequency, "
                f"{layout.rate_hz / 2:g} Hz. Lower it."
            )
        wanted = round(1000 * layout.samples / layout.rate_hz / self.segment_ms)
        self.segments = min(max(1, wanted), layout.samples)

    def average_map(self, x: Tensor) -> Tensor:
        """`(batch, channels, time)` → `(batch, channels)`."""
        cutoff = self.cutoff_hz / self.layout.rate_hz
        return segment_rms(x, self.segments, self.envelope, cutoff).mean(-1)


def _intensity(average: Tensor) -> Tensor:
    return safe_log(average) / math.log(10)


class Intensity(MapFeature):
    """Each channel's intensity: log10 of its envelope's RMS, averaged over segments.

    It maps `(batch, channels, time)` to `(batch, channels)`. It follows Jaber and Rashid 2019.

    Args:
        rate_hz: The sampling rate, to call the feature yourself; see `Feature`.
        envelope: `lowpass` rectifies and filters, `hilbert` is the analytic amplitude, and `none`
            only rectifies.
        cutoff_hz: The cutoff of the `lowpass` envelope.
        segment_ms: A window is cut into equal segments of about this length.
    """

    name = "intensity"

    def names(self) -> list[str]:
        return self.for_each_channel(["intensity"])

    def forward(self, x: Tensor) -> Tensor:
        return _intensity(self.average_map(x))


class HOG(MapFeature):
    """Histograms of oriented gradients of the electrode grid's RMS map. Needs a grid.

    The map is scaled to a peak of 1, so the signal's unit does not matter.

    It maps `(batch, channels, time)` to `(batch, blocks × block² × orientations)`. HOG is by Dalal
    and Triggs 2005, and its use on EMG maps by Jaber and Rashid 2019.

    Args:
        rate_hz, grid: To call the feature yourself: the sampling rate, and `(rows, columns)` if
            the channels run row by row, or else rows of channel indices, counted from 0.
        orientations: Bins of gradient direction.
        cell: A cell's side, in electrodes.
        block: A block's side, in cells.
        envelope, cutoff_hz, segment_ms: As in `Intensity`.

    Raises:
        EmgnetError: When it is set up, if there is no grid, or one smaller than a block.
    """

    name = "hog"

    orientations: Count = 9
    cell: Count = 2
    block: Count = 2

    def setup(self, layout: Layout) -> None:
        super().setup(layout)
        if layout.grid is None and "_given" in vars(self):
            raise EmgnetError(
                f"{type(self).__name__} needs an electrode grid. Pass its rows and columns, as in "
                "grid=(16, 8), or use Intensity."
            )
        if layout.grid is None:
            raise EmgnetError(
                f"features={self.name} needs an electrode grid, and this data has none. Use "
                "features=intensity or grid data; for your own files, set data.grid."
            )
        self.grid = torch.tensor(layout.grid, device="cpu")
        self.blocks = [size // self.cell - self.block + 1 for size in self.grid.shape]
        if min(self.blocks) < 1 or min(self.grid.shape) < 2:
            raise EmgnetError(
                f"A grid of {' × '.join(map(str, self.grid.shape))} is smaller than one HOG block. "
                f"Lower {self.key}.cell or {self.key}.block, or use features=intensity."
            )

    def names(self) -> list[str]:
        size = self.block**2 * self.orientations
        return [f"block{b + 1}/{i + 1}" for b in range(math.prod(self.blocks)) for i in range(size)]

    def of_map(self, average: Tensor) -> Tensor:
        image = average[:, self.grid.to(average.device)]
        image = image / (image.amax((1, 2), keepdim=True) + TINY)
        return hog(image, self.orientations, self.cell, self.block)

    def forward(self, x: Tensor) -> Tensor:
        return self.of_map(self.average_map(x))


class AIH(HOG):
    """The values of `Intensity`, then those of `HOG` (Jaber, Rashid and Fortuna 2019).

    Needs an electrode grid.

    It maps `(batch, channels, time)` to `(batch, channels + HOG values)`.

    Args:
        rate_hz, grid, orientations, cell, block: As in `HOG`.
        envelope, cutoff_hz, segment_ms: As in `Intensity`.

    Raises:
        EmgnetError: When it is set up, if there is no grid, or one smaller than a block.
    """

    name = "aih"

    def names(self) -> list[str]:
        return self.for_each_channel(["intensity"]) + super().names()

    def of_map(self, average: Tensor) -> Tensor:
        return torch.cat([_intensity(average), super().of_map(average)], 1)
