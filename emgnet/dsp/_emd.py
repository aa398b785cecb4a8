"""Empirical mode decomposition (Huang et al. 1998): checks, scaling and the choice of back end."""

import math
from typing import Literal, get_args

import numpy as np
import torch
from torch import Tensor

from emgnet.core.errors import EmgnetError, suggestion
from emgnet.dsp.inputs import as_signal

Backend = Literal["auto", "numba", "torch", "pyemd", "eemd", "ceemdan"]

_ENSEMBLE_SIZE = 20


def emd(x: Tensor | np.ndarray, max_imfs: int, *, backend: Backend = "auto") -> Tensor:
    """Empirical mode decomposition (Huang et al. 1998).

    It splits each signal into intrinsic mode functions (IMFs), the fastest first.
    Signals are sifted in float64 at unit variance, so the result does not depend on their unit.

    Args:
        x: `(..., time)`, finite.
        max_imfs: IMFs to extract at most.
        backend: `auto` is `numba` for CPU tensors and `torch` for others; both follow the
            stopping rules of PyEMD's default `EMD`. `pyemd`, `eemd` and `ceemdan` call PyEMD
            itself, the last two with 20 seeded noise realisations.

    Returns:
        `(..., max_imfs + 1, time)`. Absent IMFs are zeros and the residue is last, so the
        rows sum to `x`.

    Raises:
        EmgnetError: If `x` is complex, has no samples or is not finite, `max_imfs` is below
            1, or the back end is unknown.
    """
    x = as_signal(x).detach()
    if max_imfs < 1:
        raise EmgnetError(f"max_imfs={max_imfs} leaves nothing to extract. Use 1 or more.")
    if x.ndim == 0 or x.shape[-1] == 0 or x.is_complex():
        raise EmgnetError("EMD needs real signals of shape (..., time) with at least one sample.")
    if x.numel() and not all(map(math.isfinite, torch.stack(x.aminmax()).tolist())):
        raise EmgnetError("EMD got NaN or infinite samples. Remove or fill them first.")
    if backend == "auto":
        backend = "numba" if x.device.type == "cpu" else "torch"

    rows = x.reshape(-1, x.shape[-1])
    if backend == "numba":
        from emgnet.dsp.emd_numba import decompose as on_cpu

        modes = on_cpu(rows.cpu(), max_imfs)
    elif backend == "torch":
        from emgnet.dsp.emd_torch import decompose as on_device

        modes = on_device(rows, max_imfs)
    elif backend in ("pyemd", "eemd", "ceemdan"):
        modes = _with_pyemd(rows.double().cpu().numpy(), max_imfs, backend)
    else:
        known = get_args(Backend)
        raise EmgnetError(f"There is no EMD back end {backend!r}. {suggestion(backend, known)}")
    return modes.to(x.device, x.dtype).reshape(*x.shape[:-1], max_imfs + 1, x.shape[-1])


def _with_pyemd(rows: np.ndarray, max_imfs: int, backend: str) -> Tensor:
    import PyEMD

    modes = np.zeros((len(rows), max_imfs + 1, rows.shape[1]))
    for row, out in zip(rows, modes, strict=True):
        if np.ptp(row) > 0 and len(row) > 2:
            scale = row.std()
            if backend == "pyemd":
                sifter = PyEMD.EMD()
                sifter(row / scale, max_imf=max_imfs)
                imfs = sifter.get_imfs_and_residue()[0]
            else:
                kind = PyEMD.EEMD if backend == "eemd" else PyEMD.CEEMDAN
                sifter = kind(trials=_ENSEMBLE_SIZE, parallel=False)
                sifter.noise_seed(0)  # for each signal, so that a batch equals its items
                imfs = sifter(row / scale, max_imf=max_imfs)[:-1][:max_imfs]
            out[: len(imfs)] = imfs * scale
        out[-1] = row - out[:-1].sum(0)
    return torch.from_numpy(modes)
