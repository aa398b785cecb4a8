"""Spread a Numba kernel over as many threads as torch may use.

Kernels release the GIL and run on plain threads. Numba's own `parallel=True` would triple their
compile time and add a second thread pool that launchers do not know to limit.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import torch

_MIN_SAMPLES_PER_SLICE = 50_000  # less work than this is not worth a slice of its own
_SLICES_PER_THREAD = 8


def over_rows(work: Callable[[slice], object], rows: int, cost_per_row: int) -> None:
    """Call `work` on slices that cover `range(rows)`. Cost is counted in samples touched."""
    shares = min(rows, rows * cost_per_row // _MIN_SAMPLES_PER_SLICE)
    threads = min(torch.get_num_threads(), shares)
    if threads <= 1:
        work(slice(0, rows))
        return
    size = -(-rows // min(shares, threads * _SLICES_PER_THREAD))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, (slice(i, i + size) for i in range(0, rows, size))))
