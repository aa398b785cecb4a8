"""Stateless signal processing on `(..., time)` tensors, on the device of the input.

Each function also takes a NumPy array, and returns a tensor. Integers are computed in float64.
"""

from emgnet.dsp._emd import emd
from emgnet.dsp.analytic import hilbert, hilbert_spectrum, marginal_spectrum
from emgnet.dsp.envelope import segment_rms
from emgnet.dsp.gradients import hog
from emgnet.dsp.wavelets import denoise

__all__ = [
    "denoise",
    "emd",
    "hilbert",
    "hilbert_spectrum",
    "hog",
    "marginal_spectrum",
    "segment_rms",
]
