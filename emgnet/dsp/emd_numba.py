"""EMD on the CPU: a compiled loop for each signal, spread over threads.

Indices in the inner loops are unsigned, which spares Numba's test for negative ones.
"""

import numpy as np
import torch
from numba import uint64
from numba.cpython.unsafe.numbers import trailing_zeros
from torch import Tensor

from emgnet.dsp import emd_rules as rules
from emgnet.dsp.emd_vectors import FLAGS, LANES, packed, write_cubic
from emgnet.dsp.jit import kernel
from emgnet.dsp.threads import over_rows

_FRACTION_STEPS = 28  # within which a product of the knots' distances cannot overflow
# Kernels that allocate nothing run without reference counting, whose atomic steps are slow.
_kernel = kernel(error_model="numpy", fastmath={"contract"}, _nrt=False)
_summing = kernel(error_model="numpy", fastmath={"contract", "reassoc"}, _nrt=False)


def decompose(rows: Tensor, max_imfs: int) -> Tensor:
    """`(signals, time)` → `(signals, max_imfs + 1, time)`."""
    x = (rows if rows.dtype == torch.float32 else rows.double()).contiguous().numpy()
    out = np.empty((len(x), max_imfs + 1, x.shape[1]), x.dtype)
    over_rows(lambda part: _decompose(x[part], out[part]), len(x), x.shape[1] * max_imfs)
    return torch.from_numpy(out)


@_kernel
def _find_extrema(x: np.ndarray, turns: np.ndarray, found: np.ndarray) -> int:
    """Write the positions of the extrema to `found` and count them. Their kinds alternate."""
    n = len(x)
    flats = 0
    for i in range(n - 2):
        rise, next_rise = x[i + 1] - x[i], x[i + 2] - x[i + 1]
        turns[i] = rise * next_rise < 0
        flats += rise == 0
    count = uint64(0)
    if flats == 0:
        for first in range(0, n - 2, FLAGS):
            bits = np.int64(packed(turns, first))  # a branch for each flag would be mispredicted
            while bits:
                found[count] = first + 1 + trailing_zeros(bits)
                bits &= bits - 1
                count += uint64(1)
        return np.int64(count)
    direction, level_from = 0.0, 0
    for i in range(n - 1):
        rise = x[i + 1] - x[i]
        if rise != 0:
            if direction * rise < 0:
                found[count] = np.int64(np.rint((level_from + i) / 2))
                count += uint64(1)
            direction, level_from = (1.0 if rise > 0 else -1.0), i + 1
    return np.int64(count)


@_kernel
def _count_crossings(x: np.ndarray) -> int:
    """The number of zero crossings. A run of exact zeros counts once."""
    count = np.int64(x[0] == 0)
    for i in range(len(x) - 1):
        count += (x[i] * x[i + 1] < 0) | ((x[i + 1] == 0) & (x[i] != 0))
    return count


@_kernel
def _mirror(x: np.ndarray, found: np.ndarray, count: int, inward: int, sources: np.ndarray) -> int:
    """Choose the points that are reflected beyond one end, and return the axis.

    `inward` is 1 for the left end and -1 for the right. `sources[k]` receives the positions
    (nearest first, -1 for none) for the envelope through `found[k::2]`.
    """
    edge, outer = (0, 0) if inward > 0 else (len(x) - 1, count - 1)
    e0, e1, e2 = found[outer], found[outer + inward], found[outer + 2 * inward]
    e3 = found[outer + 3 * inward] if count > 3 else -1
    e4 = found[outer + 4 * inward] if count > 4 else -1
    same, other, axis = (e0, e2), (edge, e1), edge
    if x[edge] > x[e1] if x[e0] > x[e1] else x[edge] < x[e1]:
        other = (e1, e3)
        reach = min(abs((e4 if count > 4 else e2) - e0), abs((e3 if count > 3 else e1) - e0))
        if reach >= abs(e0 - edge):
            same, axis = (e2, e4), e0
    kind = outer % 2
    sources[kind, 0], sources[kind, 1] = same
    sources[1 - kind, 0], sources[1 - kind, 1] = other
    return axis


@_kernel
def _spline(m: int, work: np.ndarray, out: np.ndarray, n: int) -> None:
    """Sample at 0..n-1 the not-a-knot cubic through `m` knots; natural if there are three."""
    t, y, inverse, slope, upper, curve = work[0], work[1], work[2], work[3], work[4], work[5]
    gaps = work[6]
    for i in range(m - 1):
        gaps[i] = t[i + 1] - t[i]
        inverse[i] = 1 / gaps[i]
        slope[i] = (y[i + 1] - y[i]) * inverse[i]
    # `curve` is a sixth of the second derivative. The end conditions are folded into the
    # first and last inner rows, which keeps the system tridiagonal.
    h0, h1 = t[1] - t[0], t[2] - t[1]
    if m == 3:
        curve[0], curve[1], curve[2] = 0.0, (slope[1] - slope[0]) / (2 * (h0 + h1)), 0.0
    else:
        ratio = (h1 - h0) / (h0 + 2 * h1)
        value = (slope[1] - slope[0]) * h1 / ((h0 + h1) * (h0 + 2 * h1))
        upper[1], curve[1] = ratio, value
        for first in range(0, m - 4, _FRACTION_STEPS):
            top, bottom = ratio, 1.0  # `ratio` as a fraction, so that no division waits for another
            for j in range(first, min(first + _FRACTION_STEPS, m - 4)):
                i, k = uint64(j + 2), uint64(j + 1)
                before, after = gaps[k], gaps[i]
                below = 2 * (before + after) * bottom - before * top
                pivot = bottom / below
                top, bottom = after * bottom, below
                ratio = after * pivot
                value = (slope[i] - slope[k]) * pivot - (before * pivot) * value
                upper[i], curve[i] = ratio, value
        g0, g1 = t[m - 1] - t[m - 2], t[m - 2] - t[m - 3]
        last = (slope[m - 2] - slope[m - 3]) * g1 / (g0 + g1)
        value = (last - (g1 - g0) * value) / (g0 + 2 * g1 - (g1 - g0) * ratio)
        curve[m - 2] = value
        for i in range(m - 3, 0, -1):
            value = curve[uint64(i)] - upper[uint64(i)] * value
            curve[uint64(i)] = value
        curve[0] = ((h0 + h1) * curve[1] - h0 * curve[2]) / h1
        curve[m - 1] = ((g0 + g1) * curve[m - 2] - g0 * curve[m - 3]) / g1
    for i in range(m - 1):  # the coefficients of each piece, in the arrays that are done with
        slope[i] -= gaps[i] * (2 * curve[i] + curve[i + 1])
        inverse[i] *= curve[i + 1] - curve[i]
        upper[i] = 3 * curve[i]
    stop = 0
    for i in range(m - 1):
        at, stop = stop, min(max(np.int64(t[i + 1]), 0), n)
        u = at - t[i]
        write_cubic(out, at, u, y[i], slope[i], upper[i], inverse[i])
        while at + LANES < stop:  # what overshoots is overwritten by the next piece, or is padding
            at, u = at + LANES, u + LANES
            write_cubic(out, at, u, y[i], slope[i], upper[i], inverse[i])
    if stop < n:
        out[stop] = y[m - 1]


@_kernel
def _envelopes(
    x: np.ndarray,
    found: np.ndarray,
    count: int,
    ends: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Write both envelopes to `out`. True if no upper knot is negative and no lower positive."""
    left = _mirror(x, found, count, np.int64(1), ends[0])
    right = _mirror(x, found, count, np.int64(-1), ends[1])
    t, y = work[0], work[1]
    sign = 1.0 if x[found[0]] > x[found[1]] else -1.0
    strays = 0
    for kind in range(2):
        m = 0
        for j in range(2):
            source = ends[0, kind, 1 - j]
            if source >= 0:
                t[m], y[m] = 2 * left - source, x[source]
                m += 1
        for j in range(kind, count, 2):
            source = found[uint64(j)]
            t[uint64(m)], y[uint64(m)] = source, x[uint64(source)]
            m += 1
        for j in range(2):
            source = ends[1, kind, j]
            if source >= 0:
                t[m], y[m] = 2 * right - source, x[source]
                m += 1
        for j in range(m):
            strays += sign * y[j] < 0
        _spline(m, work, out[kind], len(x))
        sign = -sign
    return strays == 0


@_kernel
def _spans_less(x: np.ndarray, limit: float) -> bool:
    """Whether the range of `x` is below `limit`."""
    low = high = x[0]
    for value in x:
        low, high = min(low, value), max(high, value)
        if high - low >= limit:
            return False
    return True


@_summing
def _has_settled(new: np.ndarray, old: np.ndarray) -> bool:
    """Whether the last sifting step changed the signal little enough, by `emd_rules`."""
    energy = old_energy = change = pointwise = 0.0
    for i in range(len(new)):
        energy += new[i] * new[i]
        old_energy += old[i] * old[i]
        change += (new[i] - old[i]) * (new[i] - old[i])
    if energy < rules.MIN_ENERGY:
        return False
    if change < rules.CHANGE_TO_ENERGY * old_energy:
        return True
    for i in range(len(new)):
        pointwise += ((new[i] - old[i]) / new[i]) ** 2
        if pointwise >= rules.POINTWISE_CHANGE:
            break
    return pointwise < rules.POINTWISE_CHANGE or not _spans_less(
        old, change / rules.CHANGE_TO_RANGE
    )


@_summing
def _spread(x: np.ndarray) -> tuple[float, float]:
    """Standard deviation, and the sum of absolute values."""
    mean = size = squares = 0.0
    for i in range(len(x)):
        mean += x[i]
        size += abs(x[i])
    mean /= len(x)
    for i in range(len(x)):
        squares += (x[i] - mean) * (x[i] - mean)
    return np.sqrt(squares / len(x)), size


@_kernel
def _store(x: np.ndarray, scale: float, out: np.ndarray) -> None:
    for i in range(len(x)):
        out[i] = x[i] * scale


@kernel(error_model="numpy", fastmath={"contract"})
def _decompose(signals: np.ndarray, out: np.ndarray) -> None:
    n, max_imfs = signals.shape[1], out.shape[1] - 1
    rest, mode, previous = np.empty(n), np.empty(n), np.empty(n)
    work, envelopes = np.empty((7, n // 2 + 8)), np.empty((2, n + LANES))
    found, ends = np.empty(n + 8, np.int64), np.empty((2, 2, 2), np.int64)
    turns = np.zeros(n + FLAGS, np.uint8)
    one, other = envelopes[0], envelopes[1]
    for row in range(len(signals)):
        signal, modes = signals[row], out[row]
        for i in range(n):
            rest[i] = signal[i]
        scale = _spread(rest)[0] or 1.0
        for i in range(n):
            rest[i] /= scale
        kept, finished = 0, False
        while not finished:
            for i in range(n):
                mode[i] = rest[i]
            count = _find_extrema(mode, turns, found)
            for _ in range(rules.MAX_SIFTS):
                if count <= 2:
                    finished = True
                    break
                around_zero = _envelopes(mode, found, count, ends, work, envelopes)
                mode, previous = previous, mode
                for i in range(n):
                    mode[i] = previous[i] - 0.5 * (one[i] + other[i])
                count = _find_extrema(mode, turns, found)
                balanced = around_zero and abs(count - _count_crossings(mode)) < 2
                if balanced and _has_settled(mode, previous):
                    break
            for i in range(n):
                previous[i] = rest[i] - mode[i]
            finished = (
                finished
                or kept + 1 == max_imfs
                or _spans_less(previous, rules.RESIDUE_RANGE)
                or _spread(previous)[1] < rules.RESIDUE_SUM
            )
            if count > 2 or not finished:  # a final trend belongs to the residue
                rest, previous = previous, rest
                _store(mode, scale, modes[kept])
                kept += 1
        modes[kept:max_imfs] = 0
        _store(rest, scale, modes[max_imfs])
