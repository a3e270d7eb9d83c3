"""A second core for large kernels, which run without Python's lock.

Work is cut into parts that write to places of their own, so the result is the same whichever thread takes a part.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter

from app.grid.arrays import Ints

_REST, _LONGEST_REST_SECONDS = 30, 0.3  # the first is times the time that was lost


class _Helper:
    """The second thread. Where other processes keep it from a core, waiting for it is a loss, so it rests a while."""

    def __init__(self) -> None:
        self._thread, self._rests_until = ThreadPoolExecutor(1, "kernels"), 0.0

    def share(self, take_parts: Callable[[], None]) -> None:
        began = perf_counter()
        if began < self._rests_until:
            take_parts()
            return
        helping = self._thread.submit(take_parts)
        try:
            take_parts()
        finally:
            done = perf_counter()
            if not helping.cancel():
                helping.result()
        if (lost := perf_counter() - done - (done - began)) > 0:
            self._rests_until = perf_counter() + min(_REST * lost, _LONGEST_REST_SECONDS)


@cache
def _helper() -> _Helper | None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _Helper() if cores > 1 else None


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

    if parts > 1 and (helper := _helper()):
        helper.share(take_parts)
    else:
        take_parts()


def halves(ptr: Ints, worth_a_thread: int) -> list[int]:
    """Where to cut a list of lists for two threads; or for one, if its entries are no more than so many."""
    lists = len(ptr) - 1
    return [0, int(ptr.searchsorted(ptr[-1] // 2)), lists] if ptr[-1] > worth_a_thread else [0, lists]
