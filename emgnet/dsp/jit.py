"""The decorator that compiles every Numba kernel of the package."""

from collections.abc import Callable
from typing import Any

from numba import njit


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
