"""The decorator that compiles every Numba kernel of the package."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numba import njit

if TYPE_CHECKING:
    from torch import Tensor


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` that releases the GIL, and caches the machine code on disk where it can.

    With a read-only installation and no writable home, each process compiles anew, unless
    `NUMBA_CACHE_DIR` names a writable folder.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Numba found no folder for its cache
            return njit(nogil=True, **options)(function)

    return decorate


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, excluded from tracing by `torch.compile`.

    torch's own `is_compiling` is False between graphs, where calls are still traced. So this asks
    whether the compiler is loaded at all; loading it takes seconds, which a decoder must not pay.
    """
    import torch

    return torch.compiler.disable(function) if "torch._dynamo" in sys.modules else function


def compiled_suits(x: "Tensor") -> bool:
    """Whether a kernel can take `x`: it is on the CPU, and no graph is being traced for export."""
    import torch

    return x.device.type == "cpu" and not torch.compiler.is_compiling()


def float32_suits(x: "Tensor") -> bool:
    """Whether a float32 kernel can take `x`: as `compiled_suits`, and no gradient is needed."""
    import torch

    return compiled_suits(x) and x.dtype == torch.float32 and not x.requires_grad
