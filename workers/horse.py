"""The work horse: a forked process that runs one attempt, so that it can be stopped at once and may crash alone."""

import contextlib
import logging
import os
import select
import signal
import time
from collections.abc import Callable
from typing import Any, NoReturn

import orjson

from app.domain.summary import Progress
from app.processes import die_with_parent

log = logging.getLogger(__name__)

#: Returns whether the attempt counts, should the job still be running after it.
Work = Callable[[Callable[[Progress], None]], bool]


class Horse:
    """The parent's handle on it. Progress comes back through a pipe, a JSON line at a time."""

    def __init__(self, work: Work) -> None:
        self.progress: dict[str, Any] | None = None
        self._pipe, child_end = os.pipe()
        parent_pid = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            _run(work, child_end, parent_pid)
        os.close(child_end)

    def wait(self, seconds: float) -> bool:
        """True as soon as it has ended."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and select.select([self._pipe], [], [], left)[0]:
            lines = os.read(self._pipe, 2**20).splitlines()  # whole lines: each is written at once
            if not lines:
                return True
            self.progress = orjson.loads(lines[-1])
        return False

    def stop(self) -> str | None:
        """End it if need be, and say how it ended. None if its work says that the attempt does not count."""
        os.kill(self.pid, signal.SIGKILL)
        os.close(self._pipe)
        code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        if code == os.EX_TEMPFAIL:
            return None
        if code == -signal.SIGKILL:
            return "its process was killed (SIGKILL), as happens when memory runs out"
        return f"its process crashed ({signal.strsignal(-code)})" if code < 0 else "it could not store its outcome"


def _run(work: Work, pipe: int, parent_pid: int) -> NoReturn:
    def report(progress: Progress) -> None:
        with contextlib.suppress(BlockingIOError):  # a parent that does not read must not hold up the solve
            os.write(pipe, progress.model_dump_json().encode() + b"\n")

    code = 0
    try:
        die_with_parent(parent_pid)
        for stop_signal in (signal.SIGINT, signal.SIGTERM):  # the parent decides how to drain
            signal.signal(stop_signal, signal.SIG_IGN)
        os.set_blocking(pipe, False)
        code = 0 if work(report) else os.EX_TEMPFAIL
    except BaseException:
        log.exception("work horse raised")
    finally:
        os._exit(code)
