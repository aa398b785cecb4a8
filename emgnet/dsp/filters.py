"""Causal IIR filters, as second-order sections."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import signal

from emgnet.dsp.jit import kernel

_ORDER = 4
_NOTCH_WIDTH_HZ = 2.0


class FilterState(NamedTuple):
    """A filter's memory between chunks: the first sample, its steady output, and the delays."""

    first: np.ndarray
    settled: np.ndarray
    delays: np.ndarray


def design(
    rate_hz: float,
    highpass_hz: float | None,
    lowpass_hz: float | None,
    notches_hz: Iterable[float],
    gain: float = 1.0,
) -> np.ndarray:
    """Fourth-order Butterworth edges and 2 Hz wide notches, as `(sections, 6)`."""
    sections = [np.empty((0, 6))]
    for kind, edge in (("highpass", highpass_hz), ("lowpass", lowpass_hz)):
        if edge is not None:
            sections.append(signal.butter(_ORDER, edge, kind, fs=rate_hz, output="sos"))
    for centre in notches_hz:
        sections.append(np.hstack(signal.iirnotch(centre, centre / _NOTCH_WIDTH_HZ, rate_hz)))
    sos = np.vstack(sections if len(sections) > 1 else [[1.0, 0, 0, 1, 0, 0]])
    sos[0, :3] *= gain
    return sos


def steady_gain(sos: np.ndarray) -> float:
    """The filters' gain at 0 Hz: their settled output for a constant input of 1."""
    return float(np.prod(sos[:, :3].sum(1) / sos[:, 3:].sum(1)))


def filter_chunk(
    x: np.ndarray, sos: np.ndarray, state: FilterState | None = None
) -> tuple[np.ndarray, FilterState | None]:
    """Filter a `(channels, time)` chunk. Returns it with the state to pass for the next chunk.

    A given state is updated in place. The filter starts as if the first sample had always been
    there, so an offset causes no transient, and a high-pass turns a constant into exact zeros.
    """
    out = np.empty(x.shape, x.dtype)
    if x.shape[1]:
        if state is None:
            first = x[:, 0].astype(np.float64)
            state = FilterState(first, first * steady_gain(sos), np.zeros((len(x), len(sos), 2)))
        _cascade(np.ascontiguousarray(x), sos, state.first, state.settled, state.delays, out)
    return out, state


@kernel()
def _cascade(
    x: np.ndarray,
    sos: np.ndarray,
    first: np.ndarray,
    settled: np.ndarray,
    delays: np.ndarray,
    out: np.ndarray,
) -> None:
    """SciPy's `sosfilt` in float64, without the checks and copies that dominate a live chunk."""
    for c in range(len(x)):
        z = delays[c]
        for t in range(x.shape[1]):
            value = x[c, t] - first[c]
            for s in range(len(sos)):
                result = sos[s, 0] * value + z[s, 0]
                z[s, 0] = sos[s, 1] * value + z[s, 1] - sos[s, 4] * result
                z[s, 1] = sos[s, 2] * value - sos[s, 5] * result
                value = result
            out[c, t] = value + settled[c]
