"""The statistics of each component of a signal: in torch, and fused for float32 on the CPU."""

import math

import numpy as np
import torch
from numba import float32
from torch import Tensor

from emgnet.dsp.analytic import instantaneous
from emgnet.dsp.jit import kernel
from emgnet.dsp.threads import over_rows

NAMES = (
    "mav",
    "sd",
    "energy",
    "entropy",
    "frequency",
    "frequency_sd",
    "asymmetry",
    "slope_asymmetry",
)

_TINY = 1e-30
_FLOOR = 1e-3  # of the whole signal's RMS: added before logarithms, for absent IMFs

# atan(t)/t in powers of t², to 2e-8 on [0, 1] (Abramowitz and Stegun 4.4.49). Unlike the C
# library's atan2, a polynomial can be vectorised.
_ATAN = np.array(
    [0.0028662257, -0.0161657367, 0.0429096138, -0.07528964, 0.1065626393, -0.1420889944,
     0.1999355085, -0.3333314528, 1.0],
    np.float32,
)  # fmt: skip


def describe(
    real: Tensor, imag: Tensor, rate_hz: float, pairs: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Statistics of analytic components, and correlations between pairs of channels.

    Args:
        real, imag: `(batch, channels, components, time)`; the last component is the whole signal.
        pairs: `(pairs, 2)` channel indices.

    Returns:
        `(batch, channels, components, len(NAMES))` and `(batch, pairs, components, 2)`.
    """
    if real.device.type != "cpu" or real.dtype != torch.float32:
        return _with_torch(real, imag, rate_hz, pairs)
    x, y = real.detach().contiguous().numpy(), imag.detach().contiguous().numpy()
    out = np.empty((*x.shape[:3], len(NAMES)), np.float32)
    links = np.empty((len(x), len(pairs), x.shape[2], 2), np.float32)

    def work(part: slice) -> None:
        logs = np.square(x[part])
        np.log(np.add(logs, _TINY, out=logs), out=logs)
        _fused(x[part], y[part], logs, float(rate_hz), pairs, out[part], links[part])

    over_rows(work, len(x), x[0].size)
    return torch.from_numpy(out), torch.from_numpy(links)


def _asymmetry(x: Tensor) -> Tensor:
    return (x * x.abs()).sum(-1) / (x.square().sum(-1) + _TINY)


def _with_torch(
    real: Tensor, imag: Tensor, rate_hz: float, pairs: np.ndarray
) -> tuple[Tensor, Tensor]:
    n = real.shape[-1]
    scale = real[:, :, -1:].square().mean(-1).sqrt() + _TINY**0.5
    real, imag = real / scale[..., None], imag / scale[..., None]
    energy = real.square().sum(-1)
    share = real.square() / (energy[..., None] + _TINY)
    amplitude, frequency = instantaneous(real, imag)
    weights = amplitude / (amplitude.sum(-1, keepdim=True) + _TINY)
    mean = (weights * frequency).sum(-1)
    columns = [
        ((real.abs().mean(-1) + _FLOOR) * scale).log(),
        ((real.std(-1) + _FLOOR) * scale).log(),
        (energy + n * _FLOOR**2).log() + 2 * scale.log(),
        -(share * (share + _TINY).log()).sum(-1),
        rate_hz * mean,
        rate_hz * (weights * (frequency - mean[..., None]).square()).sum(-1).sqrt(),
        _asymmetry(real),
        _asymmetry(real.diff()),
    ]
    # A signal and its Hilbert transform have the same inner products, so two of four suffice.
    a, b = torch.from_numpy(pairs).to(real.device).T
    products = torch.stack([(part[:, a] * real[:, b]).sum(-1) for part in (real, imag)], -1)
    return torch.stack(columns, -1), products / (energy[:, a] * energy[:, b] + _TINY).sqrt()[
        ..., None
    ]


@kernel(error_model="numpy", fastmath={"contract", "reassoc", "nsz", "nnan"})
def _fused(
    real: np.ndarray,
    imag: np.ndarray,
    logs: np.ndarray,
    rate_hz: float,
    pairs: np.ndarray,
    out: np.ndarray,
    links: np.ndarray,
) -> None:
    """`describe` for float32 on the CPU. `logs` is log x²; it fills `out` and `links`."""
    batch, channels, components, n = real.shape
    zero, pi = float32(0), float32(math.pi)
    energies = np.empty((channels, components))
    for w in range(batch):
        for c in range(channels):
            scale = 1.0
            for k in range(components - 1, -1, -1):
                x, y, log_power = real[w, c, k], imag[w, c, k], logs[w, c, k]
                total = size = energy = signed = information = zero
                for t in range(n):
                    total += x[t]
                    size += abs(x[t])
                    energy += x[t] * x[t]
                    signed += x[t] * abs(x[t])
                    information += x[t] * x[t] * log_power[t]
                if k == components - 1:
                    scale = math.sqrt(energy / n) + _TINY**0.5
                unit = float32(1 / scale**2)
                slope = signed_slope = weight = first = second = zero
                for t in range(n - 1):
                    step = x[t + 1] - x[t]
                    slope += step * step
                    signed_slope += step * abs(step)
                    along = (x[t + 1] * x[t] + y[t + 1] * y[t]) * unit
                    across = (y[t + 1] * x[t] - x[t + 1] * y[t]) * unit
                    steep = abs(across) > abs(along)
                    small, large = (along, across) if steep else (across, along)
                    ratio = abs(small) / (abs(large) + float32(_TINY))
                    angle = zero
                    for i in range(len(_ATAN)):
                        angle = angle * (ratio * ratio) + _ATAN[i]
                    angle = pi * float32(0.5) - angle * ratio if steep else angle * ratio
                    angle = pi - angle if along < zero else angle
                    angle = -angle if across < zero else angle
                    amplitude = np.sqrt(np.sqrt(along * along + across * across))
                    weight += amplitude
                    first += amplitude * angle
                    second += amplitude * angle * angle
                energies[c, k], row = energy, out[w, c, k]
                variance = max(energy - total * total / n, 0.0) / (n - 1)
                mean, floor = first / (weight + _TINY), _FLOOR * scale
                row[0] = math.log(size / n + floor)
                row[1] = math.log(math.sqrt(variance) + floor)
                row[2] = math.log(energy + n * floor**2)
                row[3] = math.log(energy) - information / energy if energy > 1e-24 else 0.0
                row[4] = mean * rate_hz / (2 * math.pi)
                row[5] = (
                    math.sqrt(max(second / (weight + _TINY) - mean**2, 0.0))
                    * rate_hz
                    / (2 * math.pi)
                )
                row[6], row[7] = signed / (energy + _TINY), signed_slope / (slope + _TINY)
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            for k in range(components):
                x, y, other = real[w, a, k], imag[w, a, k], real[w, b, k]
                along = across = zero
                for t in range(n):
                    along += x[t] * other[t]
                    across += y[t] * other[t]
                norm = math.sqrt(energies[a, k] * energies[b, k]) + _TINY
                links[w, p, k, 0], links[w, p, k, 1] = along / norm, across / norm
