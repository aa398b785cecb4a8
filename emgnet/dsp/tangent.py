"""The compiled form of the `Covariance` feature. Matrices are kept as their upper triangles."""

import numpy as np

from emgnet.dsp.jit import kernel


@kernel(fastmath={"contract", "reassoc"}, error_model="numpy")
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@kernel(error_model="numpy")
def delayed_covariances(
    windows: np.ndarray, groups: np.ndarray, copies: int, delay: int, out: np.ndarray
) -> None:
    """The covariances of each group's channels and their delayed copies.

    It maps `(windows, channels, time)` to `out`, `(windows, groups, triangle)`. Delaying both rows
    by one more copy changes only the ends of their dot product, so most entries are updated from a
    neighbour.
    """
    width, n = groups.shape[1], windows.shape[2]
    size, length = width * copies, n - (copies - 1) * delay
    x, sums = np.empty((width, n)), np.empty((size, size))
    for w in range(len(windows)):
        for g in range(len(groups)):
            for c in range(width):
                for t in range(n):
                    x[c, t] = windows[w, groups[g, c], t]
            at = 0
            for row in range(size):
                a, i = x[row // copies], row % copies * delay
                for column in range(row, size):
                    b, j = x[column // copies], column % copies * delay
                    if i and j:
                        total = sums[row - 1, column - 1]
                        for t in range(-delay, 0):
                            total += a[i + length + t] * b[j + length + t] - a[i + t] * b[j + t]
                    else:
                        total = _dot(a[i : i + length], b[j : j + length])
                    sums[row, column], out[w, g, at] = total, total / length
                    at += 1


@kernel(error_model="numpy")
def tangents(values: np.ndarray, whitening: np.ndarray, ridge: float, out: np.ndarray) -> None:
    """`(windows, groups, triangle)` → the same: the logarithms of the whitened matrices."""
    size = whitening.shape[1]
    matrix = np.empty((size, size))
    for w in range(len(values)):
        for g in range(len(whitening)):
            at = 0
            for row in range(size):
                for column in range(row, size):
                    matrix[row, column] = matrix[column, row] = values[w, g, at]
                    at += 1
            white = whitening[g] @ matrix @ whitening[g]
            added = ridge * np.trace(white) / size
            if not np.isfinite(added):
                out[w, g] = np.nan
                continue
            for row in range(size):
                white[row, row] += added
            spectrum, vectors = np.linalg.eigh(white)
            logs = (vectors * np.log(np.maximum(spectrum, 1e-30))) @ vectors.T
            at = 0
            for row in range(size):
                for column in range(row, size):
                    out[w, g, at] = logs[row, column]
                    at += 1
