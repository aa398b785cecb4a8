"""Features of wavelet sub-bands."""

import math

import torch
from torch import Tensor

from emgnet.core.layout import Layout
from emgnet.core.settings import Count, Positive
from emgnet.dsp.wavelets import max_level, packets, wavedec
from emgnet.features.base import Feature, safe_log

_LOWEST_BAND_HZ = 30


class _Wavelet(Feature):
    """The logarithms of each sub-band's mean absolute value and energy.

    Without a `level`, the lowest band ends near 30 Hz, as far as the window's length allows.
    """

    wavelet: str = "db4"
    level: Count | None = None

    def setup(self, layout: Layout) -> None:
        super().setup(layout)
        wanted = max(1, round(math.log2(layout.rate_hz / 2 / _LOWEST_BAND_HZ)))
        deepest = max_level(layout.samples, self.wavelet)
        self.depth = self.level or min(wanted, deepest)

    def _names(self, bands: list[str]) -> list[str]:
        return self.for_each_channel(f"{band}/{s}" for band in bands for s in ("mav", "energy"))


def _describe(band: Tensor) -> Tensor:
    return safe_log(torch.stack([band.abs().mean(-1), band.square().sum(-1)], -1))


class DWT(_Wavelet):
    name = "dwt"

    def names(self) -> list[str]:
        return self._names([f"a{self.depth}", *(f"d{i}" for i in range(self.depth, 0, -1))])

    def forward(self, x: Tensor) -> Tensor:
        bands = wavedec(x, self.wavelet, self.depth)
        return torch.stack([_describe(band) for band in bands], -2).flatten(1)


class WPT(_Wavelet):
    """The packets in order of frequency, up to `high_hz`."""

    name = "wpt"

    high_hz: Positive = 1000

    def _count(self) -> int:
        return math.ceil(2**self.depth * min(1, 2 * self.high_hz / self.layout.rate_hz))

    def names(self) -> list[str]:
        return self._names([f"packet{i + 1}" for i in range(self._count())])

    def forward(self, x: Tensor) -> Tensor:
        return _describe(packets(x, self.wavelet, self.depth)[..., : self._count(), :]).flatten(1)
