"""How the service's processes start, and how a child's life is tied to its parent's."""

import contextlib
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def die_with_parent(parent_pid: int, death_signal: int = signal.SIGKILL) -> None:
    """Call in a child, to get a signal when the thread that started it ends, even by kill -9. Linux only."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(death_signal))
    if os.getppid() != parent_pid:  # it ended before the call above
        os._exit(1)


def resident_bytes(pid: int) -> int:
    """The memory that a process holds; 0 if it has ended, or anywhere but on Linux."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Goes around the imports of a long-lived process."""
    # A worker is one core's worth, and a pool of threads does not survive a fork.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.disable()  # imports make many objects and hardly any garbage
    yield
    gc.freeze()
    gc.enable()
