"""Share a kernel's work among the cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from stonesoup_ssa._kernel import Array

_RANGES_PER_THREAD = 4  # costs are estimates, so a thread that finishes early takes another range


def thread_count() -> int:
    """One for each core, unless ``NUMBA_NUM_THREADS`` says otherwise, as it does in joblib's workers."""
    return int(numba.config.NUMBA_NUM_THREADS)


def over_ranges(function: Callable[[int, int], None], costs: Array) -> None:
    """Call ``function(first, last)`` on ranges of about equal cost that together cover ``costs``.

    No thread outlives the call, so the process may fork afterwards.
    """
    threads, total = thread_count(), np.cumsum(costs)
    shares = np.linspace(0, total[-1], _RANGES_PER_THREAD * threads + 1)[1:-1]
    edges = np.unique([0, *np.searchsorted(total, shares, side="right"), len(costs)]).tolist()
    if len(edges) == 2:
        function(*edges)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(function, edges[:-1], edges[1:]))
