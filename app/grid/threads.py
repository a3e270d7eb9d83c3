"""A second core for large kernels, which run without Python's lock.

Work is cut into parts that write to places of their own, so the result is the same whichever thread takes a part.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from app.grid.arrays import Ints


@cache
def _helper() -> ThreadPoolExecutor | None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(1, "kernels") if cores > 1 else None


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_helper.cache_clear)


def in_parts(work: Callable[[int], object], parts: int) -> None:
    """Call `work` with each number below `parts`, each of which should take 0.1 ms or more.

    The caller takes parts too, and all of them if the helper is busy or gets no core.
    """
    left = iter(range(parts))

    def take_parts() -> None:
        for part in left:
            work(part)

    helper = _helper() if parts > 1 else None
    helping = helper.submit(take_parts) if helper else None
    try:
        take_parts()
    finally:
        if helping and not helping.cancel():
            helping.result()


def halves(ptr: Ints, worth_a_thread: int) -> list[int]:
    """Where to cut a list of lists for two threads; or for one, if its entries are no more than so many."""
    lists = len(ptr) - 1
    return [0, int(ptr.searchsorted(ptr[-1] // 2)), lists] if ptr[-1] > worth_a_thread else [0, lists]
