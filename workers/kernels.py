"""Fills Numba's cache on several cores, at the very first start of a worker or of `plan`.

Numba compiles a kernel when it is first called, so one after another. To learn all their types beforehand, the warm-up
is rehearsed with the kernels as plain Python. Whatever goes wrong here only costs time: the warm-up itself comes last.
"""

import contextlib
import functools
import gc
import logging
import multiprocessing
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted

from app.processes import die_with_parent

log = logging.getLogger(__name__)

_COMPILING = "compiling the solver's kernels, once"
_MOST_PROCESSES = 4  # each takes some 300 MB, and the largest file alone is a quarter of the work

Call = tuple[str, tuple[Any, ...]]  # a kernel's name, and the types of its arguments


class _NotCached(BaseException):
    """No `except Exception` on its way may take it for a fault."""


def _log(percent: int) -> None:
    log.info(_COMPILING, extra={"compiled_percent": percent})


def load(warm_up: Callable[[], None], report: Callable[[int], None] = _log) -> None:
    """Runs `warm_up`, and before it compiles the kernels that it needs and the cache lacks. It leaves no threads.

    While it compiles, and only then, it calls `report` with the percent that is done.
    """
    with contextlib.suppress(_NotCached), event.install_listener("numba:compile", _Refusal()):
        return warm_up()
    report(0)
    try:
        _compile_files(rehearse(warm_up), report)
    except Exception as error:
        log.warning("compiling the kernels one by one", extra={"reason": repr(error)})
    return warm_up()


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def rehearse(warm_up: Callable[[], None]) -> dict[str, list[Call]]:
    """By module, the calls that `warm_up` makes from Python to kernels. It compiles nothing."""
    calls: dict[str, dict[Call, None]] = defaultdict(dict)
    is_inside = False

    def in_python(kernel: Any) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal is_inside
            if is_inside:
                return kernel.py_func(*arguments)
            calls[kernel.__module__][kernel.__name__, tuple(map(numba.typeof, arguments))] = None
            is_inside = True
            try:
                return kernel.py_func(*arguments)
            except ZeroDivisionError:  # compiled, it gives infinity; the numbers do not matter here
                return None
            finally:
                is_inside = False

        return call

    with _replaced([name for name in sys.modules if name.startswith("app.")], in_python), np.errstate(all="ignore"):
        warm_up()
    return {module: list(found) for module, found in calls.items()}


def _kernels(module: str) -> dict[str, Any]:
    return {name: each for name, each in vars(sys.modules[module]).items() if is_jitted(each)}


@contextlib.contextmanager
def _replaced(modules: list[str], stand_in: Callable[[Any], Any]) -> Iterator[None]:
    originals = {module: _kernels(module) for module in modules}
    try:
        for module, kernels in originals.items():
            vars(sys.modules[module]).update({name: stand_in(kernel) for name, kernel in kernels.items()})
        yield
    finally:
        for module, kernels in originals.items():
            vars(sys.modules[module]).update(kernels)


def _compile_files(calls: dict[str, list[Call]], report: Callable[[int], None]) -> None:
    """The largest first. One process has a whole file: its kernels call each other, and the cache has no lock."""
    sizes = {module: sum(len(each.py_func.__code__.co_code) for each in _kernels(module).values()) for module in calls}
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    fork, done = multiprocessing.get_context("fork"), 0
    with ProcessPoolExecutor(min(cores, _MOST_PROCESSES), fork, die_with_parent, (os.getpid(),)) as pool:
        largest_first = sorted(sizes, key=lambda module: -sizes[module])
        files = {pool.submit(_compile_file, module, calls[module]): module for module in largest_first}
        for file in as_completed(files):
            file.result()
            done += sizes[files[file]]
            report(100 * done // sum(sizes.values()))


def _compile_file(module: str, calls: list[Call]) -> None:
    """Only the kernels that Python calls get a way in from Python, which takes as long to compile as many a kernel."""

    def anew(kernel: Any, **options: bool) -> Any:
        return numba.jit(**kernel.targetoptions | options | {"no_cfunc_wrapper": True})(kernel.py_func)

    gc.disable()  # this process is short-lived, and collecting would take a ninth of its time
    kernels = _kernels(module)
    with _replaced([module], functools.partial(anew, no_cpython_wrapper=True)):
        for name, types in calls:
            anew(kernels[name], cache=True).compile(types)
