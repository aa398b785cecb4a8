"""Envelopes, and their RMS by segment."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Literal, cast

import numpy as np
import torch
from scipy import linalg, signal
from torch import Tensor

from emgnet.core.errors import warn
from emgnet.dsp.analytic import hilbert
from emgnet.dsp.inputs import as_signal
from emgnet.dsp.jit import compiled_suits, kernel
from emgnet.dsp.threads import over_rows

Method = Literal["lowpass", "hilbert", "none"]
_LANES = 32


@lru_cache
def _lowpass(cutoff: float) -> np.ndarray:
    """A second-order Butterworth low-pass filter, as b0, b1, b2, 1, a1, a2."""
    section: np.ndarray = signal.butter(2, cutoff, fs=1, output="sos")[0]
    return section


@lru_cache
def _torchaudio_filter() -> Callable[..., Tensor] | None:
    """torchaudio's `lfilter`, or None with one warning if it does not load."""
    try:
        from torchaudio.functional import lfilter
    except (ImportError, OSError, RuntimeError) as error:
        warn(
            f"torchaudio does not load ({error}), so envelopes are filtered in plain torch, with "
            "the same results. To use it, install the build that matches torch."
        )
        return None
    return cast(Callable[..., Tensor], lfilter)


def _filter_on_device(x: Tensor, section: np.ndarray) -> Tensor:
    """Apply one IIR section to `(..., time)` in torch, from a state of zero.

    It uses torchaudio or else the impulse response: by FFT or, for export, as a matrix.
    """
    n = x.shape[-1]
    response = signal.sosfilt(section[None], signal.unit_impulse(n))
    if torch.compiler.is_compiling():
        return x @ torch.from_numpy(
            linalg.toeplitz(response[0] * signal.unit_impulse(n), response)
        ).to(x)
    if lfilter := _torchaudio_filter():
        b, a = torch.from_numpy(section).to(x.device).split(3)
        return lfilter(x.double(), a, b, clamp=False).to(x.dtype)
    response = torch.from_numpy(response).to(x.device)
    spectrum = torch.fft.rfft(x.double(), 2 * n) * torch.fft.rfft(response, 2 * n)
    filtered: Tensor = torch.fft.irfft(spectrum, 2 * n)[..., :n]
    return filtered.to(x.dtype)


def envelope(x: Tensor, method: Method = "lowpass", cutoff: float = 0.01) -> Tensor:
    """The amplitude envelope: `(..., time)` → the same.

    `lowpass` rectifies, then filters causally at `cutoff` cycles a sample, starting from the
    mean so that a window has no onset. `hilbert` is the analytic amplitude. `none` only rectifies.
    """
    if method == "hilbert":
        return hilbert(x).abs()
    rectified = x.abs()
    if method == "none":
        return rectified
    mean = rectified.mean(-1, keepdim=True)
    if not compiled_suits(x):
        return mean + _filter_on_device(rectified - mean, _lowpass(cutoff))
    smooth = signal.sosfilt(_lowpass(cutoff)[None], (rectified - mean).detach().numpy())
    return mean + torch.from_numpy(smooth).to(x.dtype)


def segment_rms(
    x: Tensor | np.ndarray, segments: int, method: Method = "lowpass", cutoff: float = 0.01
) -> Tensor:
    """The RMS of each signal's envelope in near-equal segments (Jaber, Rashid and Fortuna 2019).

    Args:
        x: `(..., time)`.
        segments: The number of segments.
        method: `lowpass` rectifies and filters, `hilbert` is the analytic amplitude, and `none`
            only rectifies.
        cutoff: The cutoff of `lowpass` in cycles a sample: Hz divided by the sampling rate.

    Returns:
        `(..., segments)`, in the signal's unit.
    """
    x = as_signal(x)
    edges = np.arange(segments + 1) * x.shape[-1] // segments
    if method == "lowpass" and compiled_suits(x):
        rows = x.detach().reshape(-1, x.shape[-1]).contiguous().numpy()
        out, section = np.empty((len(rows), segments), rows.dtype), _lowpass(cutoff)
        over_rows(lambda part: _fused_rms(rows[part], section, edges, out[part]), *rows.shape)
        return torch.from_numpy(out).reshape(*x.shape[:-1], segments)
    power = envelope(x, method, cutoff).square()
    return torch.stack([power[..., a:b].mean(-1) for a, b in pairwise(edges)], -1).sqrt()


@kernel(error_model="numpy", fastmath={"contract", "reassoc"})
def _fused_rms(rows: np.ndarray, section: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """`segment_rms` in one pass. `_LANES` rows are filtered side by side, to vectorise it."""
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    n = rows.shape[1]
    block = np.empty((n, _LANES), rows.dtype)
    first, second, total = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for base in range(0, len(rows), _LANES):
        lanes = min(_LANES, len(rows) - base)
        for lane in range(lanes):
            row = rows[base + lane]
            mean = 0.0
            for t in range(n):
                mean += abs(row[t])
            for t in range(n):
                block[t, lane] = row[t]
            first[lane], second[lane] = (1 - b0) * mean / n, (b2 - a2) * mean / n
        for segment in range(len(edges) - 1):
            total[:] = 0
            for t in range(edges[segment], edges[segment + 1]):
                now = block[t]
                for lane in range(lanes):
                    value = abs(now[lane])
                    smooth = b0 * value + first[lane]
                    first[lane] = b1 * value - a1 * smooth + second[lane]
                    second[lane] = b2 * value - a2 * smooth
                    total[lane] += smooth * smooth
            length = edges[segment + 1] - edges[segment]
            for lane in range(lanes):
                out[base + lane, segment] = np.sqrt(total[lane] / length)
