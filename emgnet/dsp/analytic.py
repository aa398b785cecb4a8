"""The Hilbert transform, and the spectra that it gives of a signal's IMFs."""

import math

import numpy as np
import torch
from torch import Tensor

from emgnet.dsp.accumulate import scatter_add
from emgnet.dsp.inputs import as_signal


def quadrature(x: Tensor) -> Tensor:
    """The imaginary part of the analytic signal, `(..., time)` → the same."""
    spectrum = torch.fft.rfft(x).mul_(-1j)
    spectrum[..., 0].zero_()  # CUDA's irfft does not always ignore imaginary values at either end
    if x.shape[-1] % 2 == 0:
        spectrum[..., -1].zero_()
    return torch.fft.irfft(spectrum, x.shape[-1])


def hilbert(x: Tensor | np.ndarray) -> Tensor:
    """The analytic signal, as `scipy.signal.hilbert` gives it.

    Args:
        x: Real signals, `(..., time)`.

    Returns:
        Complex `(..., time)`: `x` is the real part, and its Hilbert transform the imaginary
        one.
    """
    x = as_signal(x)
    return torch.complex(x, quadrature(x))


def instantaneous(real: Tensor, imag: Tensor) -> tuple[Tensor, Tensor]:
    """Amplitude, and frequency in cycles a sample, between samples of an analytic signal.

    Both are `(..., time - 1)`.
    """
    a, b, c, d = real[..., 1:], imag[..., 1:], real[..., :-1], imag[..., :-1]
    along, across = (a * c).addcmul_(b, d), (b * c).addcmul_(a, d, value=-1)
    frequency = torch.atan2(across, along).div_(2 * math.pi)
    return along.mul_(along).addcmul_(across, across).sqrt_().sqrt_(), frequency


def hilbert_spectrum(imfs: Tensor | np.ndarray, bins: int = 64) -> Tensor:
    """The Hilbert spectrum: amplitude by instantaneous frequency and time (Huang et al. 1998).

    Samples with a negative frequency are left out.

    Args:
        imfs: `(..., imfs, time)`, such as `emd` gives, without its residue.
        bins: Frequency bins, which divide 0 Hz to Nyquist evenly.

    Returns:
        `(..., bins, time - 1)`, summed over the IMFs, in the signal's unit.
    """
    imfs = as_signal(imfs)
    amplitude, frequency = instantaneous(imfs, quadrature(imfs))
    index = (frequency * 2 * bins).long().clamp(0, bins - 1)
    spectrum = amplitude.new_zeros(*imfs.shape[:-2], bins, amplitude.shape[-1])
    return scatter_add(spectrum, -2, index, amplitude * (frequency >= 0))


def marginal_spectrum(imfs: Tensor | np.ndarray, bins: int = 64) -> Tensor:
    """The Hilbert spectrum averaged over time (Huang et al. 1998).

    Args:
        imfs: `(..., imfs, time)`, such as `emd` gives, without its residue.
        bins: Frequency bins, which divide 0 Hz to Nyquist evenly.

    Returns:
        `(..., bins)`, in the signal's unit.
    """
    return hilbert_spectrum(imfs, bins).mean(-1)
