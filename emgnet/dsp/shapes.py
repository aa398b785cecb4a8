"""The compiled form of the `Waveform` feature, in one pass over each signal."""

import numpy as np

from emgnet.dsp.jit import kernel

_FLOOR = 1e-15
# Logarithms are summed by multiplying: 16 products side by side, of 12 factors each to fit float32.
_LANES, _FACTORS = 16, 12
_fast = kernel(fastmath={"contract", "reassoc", "nsz", "arcp"}, error_model="numpy")
f32 = np.float32


@_fast
def _rms(x: np.ndarray) -> float:
    total = f32(0)
    for t in range(len(x)):
        total += x[t] * x[t]
    return np.sqrt(total / len(x)) + _FLOOR


@kernel(fastmath={"contract"}, error_model="numpy", inline="always")
def _tanh(x: float) -> float:
    """tanh by Lambert's continued fraction, cut at 17: within 1e-6, and it vectorises."""
    x = min(max(x, f32(-7.2)), f32(7.2))
    s = x * x
    top = f32(34459425) + s * (f32(4729725) + s * (f32(135135) + s * (f32(990) + s)))
    low = f32(34459425) + s * (f32(16216200) + s * (f32(945945) + s * (f32(13860) + s * f32(45))))
    return x * top / low


@_fast
def _statistics(x: np.ndarray, sizes: np.ndarray, products: np.ndarray, out: np.ndarray) -> None:
    """Write `Waveform`'s six statistics of `x` to `out`. `sizes` and `products` are scratch."""
    n, rms = len(x), _rms(x)
    scale, size, peak, bulk, crossings = f32(1 / rms), f32(0), f32(0), f32(0), f32(0)
    for t in range(n):
        z = x[t] * scale
        size += abs(z)
        peak += z * abs(z)
        bulk += _tanh(z + z)
        sizes[t] = abs(z) + f32(0.05)
    for t in range(n - 1):
        crossings += f32(1) if np.sign(x[t]) * x[t + 1] < 0 else f32(0)
    logs, block = 0.0, _LANES * _FACTORS  # one logarithm serves for a product of many sizes
    sizes[n:] = 1
    for start in range(0, n, block):
        some = sizes[start : start + block]
        products[:] = 1
        for factor in range(_FACTORS):
            for lane in range(_LANES):
                products[lane] *= some[factor * _LANES + lane]
        product = 1.0
        for lane in range(_LANES):
            product *= products[lane]
        logs += np.log(product)
    out[0], out[1], out[2] = np.log(rms), np.log(size / n + 1e-3), logs / n
    out[3], out[4], out[5] = peak / n, bulk / n, crossings / (n - 1)


@_fast
def waveform(windows: np.ndarray, differences: np.ndarray, out: np.ndarray) -> None:
    """`(windows, channels, time)` float32 → `(windows, channels, values)`.

    Each row of `differences` is a lag and the signal that it is applied to: 0 for the channel
    itself, and otherwise the number from 1 of an earlier row.
    """
    _, channels, n = windows.shape
    signals, firsts = (
        np.empty((len(differences) + 1, n), f32),
        np.zeros(len(differences) + 1, np.int64),
    )
    for row, (lag, source) in enumerate(differences, 1):
        firsts[row] = firsts[source] + lag
    first, amplitudes = firsts.max(), np.empty(channels)
    sizes, products = np.empty(n + _LANES * _FACTORS, f32), np.empty(_LANES, f32)
    for w in range(len(windows)):
        for c in range(channels):
            x, neighbour, own = windows[w, c], windows[w, c - 1], out[w, c]
            size, together, apart = f32(0), f32(0), f32(0)
            for t in range(n):
                signals[0, t] = x[t]
                size += abs(x[t])
                together += (x[t] + neighbour[t]) * (x[t] + neighbour[t])
                apart += (x[t] - neighbour[t]) * (x[t] - neighbour[t])
            amplitudes[c] = size / n
            own[-2], own[-1] = (
                np.log(np.sqrt(together / n) + _FLOOR),
                np.log(np.sqrt(apart / n) + _FLOOR),
            )
            for row, (lag, source) in enumerate(differences, 1):
                new, before = signals[row, firsts[row] :], signals[source, firsts[source] :]
                later = before[lag:]
                for t in range(len(new)):
                    new[t] = later[t] - before[t]
            for row in range(len(signals)):
                _statistics(signals[row, first:], sizes, products, own[6 * row :])
        for c in range(channels):
            out[w, c, -3] = amplitudes[c] / (amplitudes.mean() + 1e-30)
