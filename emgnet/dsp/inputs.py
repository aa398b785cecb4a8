"""What the public functions and the features take as a signal: a tensor or a NumPy array."""

import numpy as np
import torch
from torch import Tensor

from emgnet.core.errors import EmgnetError


def as_signal(x: Tensor | np.ndarray, single: bool = False) -> Tensor:
    """`x` as a floating-point tensor. A tensor that is one already is returned as it is.

    An array of float32 stays so, and is not copied if torch can share it. Integers and other arrays
    become float64 or, with `single`, float32.
    """
    if isinstance(x, Tensor):
        if x.is_floating_point() or x.is_complex():
            return x
        return x.float() if single else x.double()
    try:
        array = np.asarray(x)
    except (ValueError, TypeError, RuntimeError):  # as for rows of unequal length
        array = np.empty(0, object)
    if array.dtype.kind not in "biuf":
        raise EmgnetError(
            f"This {type(x).__name__} is not an array of real numbers. Pass the samples as a "
            "tensor or a NumPy array, such as a recording's `signal`."
        )
    dtype = np.float32 if single or array.dtype.type is np.float32 else np.float64
    return torch.from_numpy(np.require(array, dtype, ["C", "A", "W"]))
