"""Sequential minimal optimisation of many SVM duals at once (Fan, Chen and Lin 2005).

Each problem is: maximise y·β − βᵀKβ/2 with Σβ = 0 and low ≤ β ≤ high, where β = yα.
Its gradient is y − Kβ. Padding has low = high = 0, and so never moves.
"""

from typing import NamedTuple

import numpy as np
import torch
from numba import uint64
from torch import Tensor

from emgnet.dsp.jit import kernel
from emgnet.dsp.threads import over_rows

_MIN_CURVATURE = 1e-12
_STEPS_BETWEEN_CHECKS = 16
_STEPS_BETWEEN_SHRINKING = 200


class Duals(NamedTuple):
    """The state of a batch of dual problems. Each field is `(problems, size)`, in float64."""

    beta: Tensor
    gradient: Tensor
    low: Tensor
    high: Tensor

    def extremes(self) -> tuple[Tensor, Tensor]:
        """The gradient where β can rise, and where it can fall; infinite elsewhere."""
        return (
            self.gradient.masked_fill(self.beta >= self.high, -torch.inf),
            self.gradient.masked_fill(self.beta <= self.low, torch.inf),
        )

    def gap(self) -> Tensor:
        """The largest violation of the optimality (KKT) conditions in each problem."""
        rising, falling = self.extremes()
        return rising.amax(1) - falling.amin(1)


def smo(
    kernel: Tensor, rows: Tensor, columns: Tensor, duals: Duals, tol: float, limit: int
) -> Tensor:
    """Improve `duals` in place until each gap is below `tol`, and count each problem's steps.

    Entry (a, b) of problem p's matrix is `kernel[rows[p, a], columns[p, b]]`.
    """
    if kernel.device.type != "cpu":
        return _batched(kernel, rows, columns, duals, tol, limit)
    arrays = [t.numpy() for t in (rows.contiguous(), columns.contiguous(), *duals)]
    steps, matrix = np.zeros(len(rows), np.int64), kernel.numpy()

    def work(part: slice) -> None:
        for p in range(len(rows))[part]:
            steps[p] = _compiled(matrix, *(array[p] for array in arrays), tol, limit)

    over_rows(work, len(rows), rows.shape[1] ** 2 // 4)
    return torch.from_numpy(steps)


def _batched(
    kernel: Tensor, rows: Tensor, columns: Tensor, duals: Duals, tol: float, limit: int
) -> Tensor:
    """`smo` for GPUs. All problems step together; a solved one takes steps of length zero."""
    beta, gradient, low, high = duals
    diagonal = kernel[rows, columns].double()
    steps = rows.new_zeros(len(rows))
    for step in range(limit):
        rising, falling = duals.extremes()
        top, i = rising.max(1, keepdim=True)
        gain = (top - falling).clamp(min=0)
        unsolved = gain.amax(1, keepdim=True) >= tol
        if step % _STEPS_BETWEEN_CHECKS == 0 and not unsolved.any():
            break
        row_i = kernel[rows.gather(1, i), columns].double()
        curvature = (diagonal.gather(1, i) + diagonal - 2 * row_i).clamp(min=_MIN_CURVATURE)
        j = (gain.square() / curvature).argmax(1, keepdim=True)
        beta_i, beta_j = beta.gather(1, i), beta.gather(1, j)
        high_i, low_j = high.gather(1, i), low.gather(1, j)
        room = torch.minimum(high_i - beta_i, beta_j - low_j)
        length = torch.minimum((gain / curvature).gather(1, j), room) * unsolved
        beta.scatter_(1, i, high_i.where(length == high_i - beta_i, beta_i + length))
        beta.scatter_(1, j, low_j.where(length == beta_j - low_j, beta_j - length))
        gradient -= length * (row_i - kernel[rows.gather(1, j), columns])
        steps += unsolved[:, 0]
    return steps


@kernel(error_model="numpy")
def _compiled(
    kernel: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    beta: np.ndarray,
    gradient: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tol: float,
    limit: int,
) -> int:
    """`smo` for one problem on the CPU, with shrinking.

    Each burst of steps leaves out the variables that seem settled at a bound.
    """
    n, steps = len(beta), 0
    diagonal, start = np.empty(n), np.empty(n)
    active, idle = np.empty(n, np.uint64), np.empty(n, np.uint64)
    for t in range(n):
        diagonal[t] = kernel[rows[t], columns[t]]
    while True:
        top, bottom, i = -np.inf, np.inf, uint64(0)
        for t in range(n):
            if beta[t] < high[t] and gradient[t] > top:
                top, i = gradient[t], uint64(t)
            if beta[t] > low[t]:
                bottom = min(bottom, gradient[t])
        if top - bottom < tol or steps >= limit:
            return steps
        size = 0
        for t in range(n):
            start[t] = beta[t]
            if (beta[t] < high[t] and gradient[t] >= bottom) or (
                beta[t] > low[t] and gradient[t] <= top
            ):
                active[size] = t
                size += 1
            else:
                idle[t - size] = t
        for _ in range(min(limit - steps, _STEPS_BETWEEN_SHRINKING + steps // 8)):
            row_i = kernel[rows[i]]
            best, widest, length, j = 0.0, 0.0, 0.0, i
            for a in active[:size]:
                gain = top - gradient[a]
                if gain > 0 and beta[a] > low[a]:
                    widest = max(widest, gain)
                    curvature = diagonal[i] + diagonal[a] - 2 * row_i[uint64(columns[a])]
                    curvature = max(curvature, _MIN_CURVATURE)
                    if gain * gain > best * curvature:
                        best, length, j = gain * gain / curvature, gain / curvature, a
            if widest < tol:
                break
            length = min(length, high[i] - beta[i], beta[j] - low[j])
            beta[i] = high[i] if length == high[i] - beta[i] else beta[i] + length
            beta[j] = low[j] if length == beta[j] - low[j] else beta[j] - length
            row_j, top = kernel[rows[j]], -np.inf
            for a in active[:size]:
                column = uint64(columns[a])
                gradient[a] -= length * (np.float64(row_i[column]) - row_j[column])
                if gradient[a] > top and beta[a] < high[a]:
                    top, i = gradient[a], a
            steps += 1
        for a in active[:size]:
            if beta[a] != start[a]:
                row, change = kernel[rows[a]], beta[a] - start[a]
                for b in idle[: n - size]:
                    gradient[b] -= change * row[uint64(columns[b])]
