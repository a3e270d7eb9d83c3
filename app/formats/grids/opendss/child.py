"""The process that converts one model. `confined` starts it, and tells how the two talk."""

import json
import os
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

from app.domain.errors import InvalidInputError, refusal
from app.formats.grids.document import Document, write_grid
from app.formats.grids.opendss.reader import Reader
from app.processes import die_with_parent


def _limit(kind: int, most: int, grace: int = 0) -> None:
    """For good: an ordinary process cannot raise a hard limit again."""
    hard = resource.getrlimit(kind)[1]
    most = most if hard == resource.RLIM_INFINITY else min(most, max(hard - grace, 0))
    resource.setrlimit(kind, (most, most + grace))


def bound(max_seconds: int, max_bytes: int) -> None:
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_CPU, max_seconds, grace=1)  # it holds even if the parent is gone
    with suppress(OSError):  # only Linux keeps to a limit on memory
        loaded = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        _limit(resource.RLIMIT_AS, loaded + max_bytes)


def seal() -> None:
    """From here on the kernel gives this process no new file, library, pipe or socket, whatever the engine asks."""
    for kind in (resource.RLIMIT_NOFILE, resource.RLIMIT_FSIZE, resource.RLIMIT_NPROC):
        _limit(kind, 0)


def _outcome(raw: bytes, master: str | None, max_bytes: int, at: Callable[[str], None]) -> Document:
    try:
        try:
            reader = Reader(raw, master, at)
            seal()
            return write_grid(reader.solve())
        except MemoryError:
            raise refusal("too_large", f"The OpenDSS model needs over {max_bytes >> 20:,} MiB of memory.") from None
    except InvalidInputError as error:
        return {"faults": [astuple(fault) for fault in error.faults]}


def main() -> None:
    call = json.loads(sys.stdin.buffer.readline())
    die_with_parent(call["parent"])
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what the engine prints
    raw = sys.stdin.buffer.read()
    bound(call["max_seconds"], call["max_bytes"])

    def tell(message: object) -> None:
        answers.write(json.dumps(message) + "\n")

    tell("Reading the files")
    tell(_outcome(raw, call["master"], call["max_bytes"], tell))
    os._exit(0)  # freeing a large circuit takes a while


if __name__ == "__main__":
    main()
