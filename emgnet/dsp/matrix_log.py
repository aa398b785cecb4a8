"""The logarithm of positive definite matrices, by eigenvalues or by matrix products alone."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from emgnet.dsp.jit import compiled_suits

_TINY = 1e-30
_SQUARE_ROOTS = 2
_TOLERANCE = 1e-9


def of_eigenvalues(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """Apply `function` to the eigenvalues, on the CPU: batched float64 `eigh` is slow on GPUs."""
    values, vectors = torch.linalg.eigh(matrices.cpu())
    result: Tensor = (vectors * function(values.clamp(min=_TINY))[..., None, :]) @ vectors.mT
    return result.to(matrices.device)


def ridged_log(matrices: Tensor, ridge: float) -> Tensor:
    """The logarithm, once `ridge` times the diagonal's mean is added to the diagonal.

    GPUs and ONNX take it by matrix products.
    """
    eye = torch.eye(matrices.shape[-1], device=matrices.device).double()
    matrices = matrices + ridge / len(eye) * (matrices * eye).sum((-2, -1), keepdim=True) * eye
    if compiled_suits(matrices):
        return of_eigenvalues(matrices, torch.log)
    floor = ridge / matrices.shape[-1] / 2
    if torch.compiler.is_compiling():
        return matrix_log(matrices + _TINY * eye, floor)
    logs, lowered = matrix_log(matrices, floor), matrices.clone()
    diagonal = lowered.diagonal(0, -2, -1)
    diagonal -= floor * diagonal.sum(-1, keepdim=True)
    # Flat windows have no ridge, and rounding can outweigh it if channels depend on each other.
    below_floor = torch.linalg.cholesky_ex(lowered).info.nonzero(as_tuple=True)
    if len(below_floor[0]):
        logs[below_floor] = of_eigenvalues(matrices[below_floor], torch.log)
    return logs


def matrix_log(matrices: Tensor, floor: float) -> Tensor:
    """`(..., n, n)` → the same, without an eigendecomposition or a branch on the values.

    Two square roots narrow the spectrum, and a Chebyshev series gives the logarithm there.

    Args:
        matrices: Symmetric, in float64.
        floor: A bound, between 0 and 1, on the smallest eigenvalue over the trace. It sets the
            number of products. A matrix that breaks it gets a wrong result.
    """
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    trace = (matrices * eye).sum((-2, -1), keepdim=True)
    x = matrices / trace
    for _ in range(_SQUARE_ROOTS):
        x, floor = _root(x, floor, eye), math.sqrt(floor)
    decay = (1 - math.sqrt(floor)) / (1 + math.sqrt(floor))
    degree = math.ceil(math.log(_TOLERANCE) / math.log(decay))
    series = _log_series(floor, degree)
    x = (2 * x - (1 + floor) * eye) / (1 - floor)
    last = before = torch.zeros_like(x)
    for coefficient in series[:0:-1]:  # Clenshaw's recurrence
        last, before = 2 * (x @ last) - before + coefficient * eye, last
    return 2**_SQUARE_ROOTS * (x @ last - before + series[0] * eye) + trace.log() * eye


def _log_series(floor: float, degree: int) -> list[float]:
    """Chebyshev coefficients of the logarithm from `floor` to 1.

    They are computed without NumPy, so that `torch.compile` can trace this.
    """
    angles = [math.pi * (i + 0.5) / (degree + 1) for i in range(degree + 1)]
    logs = [math.log((1 + floor + (1 - floor) * math.cos(angle)) / 2) for angle in angles]
    sums = [
        sum([log * math.cos(k * angle) for log, angle in zip(logs, angles, strict=True)])
        for k in range(degree + 1)
    ]
    return [total * (2 if k else 1) / (degree + 1) for k, total in enumerate(sums)]


def _root(x: Tensor, floor: float, eye: Tensor) -> Tensor:
    """The matrix square root, for eigenvalues from `floor` to 1.

    It is found by scaled Newton-Schulz steps (Chen and Chow 2014).
    """
    inverse, low = eye, math.sqrt(floor)
    while low < 1 - _TOLERANCE:
        gain = math.sqrt(3 / (1 + low + low**2))
        step = 1.5 * gain * eye - 0.5 * gain**3 * (inverse @ x)
        x, inverse = x @ step, step @ inverse
        low = gain * low * (3 - (gain * low) ** 2) / 2
    return x
