"""Runs parsers away from the event loop, and ends one that takes too much or whose client has left.

Only a small document of the API's own is parsed in a thread. Any other body may be much work for its size.
"""

import asyncio
import contextlib
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from app.api.bodies import parser
from app.api.problems import RETRY_SOON, ProblemError
from app.formats.text import looks_like_json
from app.logs import logged_fields
from app.processes import resident_bytes
from app.settings import Settings

P = ParamSpec("P")
T = TypeVar("T")

LARGE_BYTES = 300_000  # some 25 ms of parsing
_PROCESSES = 4
_KEPT_PROCESSES = 2
_KEPT_BYTES = 2**29  # Python seldom gives memory back, so a process that holds more is not used again
_WATCH_SECONDS = 0.1
_SMALLER = "Send it in smaller parts, or raise the limit."

#: The request's own `receive`, which tells when its client has left.
client_messages: ContextVar[Receive] = ContextVar("client_messages")


class Offloader:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._turns = asyncio.Semaphore(_PROCESSES)
        self._idle: list[Process] = []
        self._closed = False

    async def __call__(
        self, parse: Callable[Concatenate[bytes, P], T], body: bytes, /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """`parse(body, ...)`. It must be a module's function, and should return bytes or little, for pickling."""
        if len(body) < LARGE_BYTES and (looks_like_json(body) or not body):
            return await run_in_threadpool(partial(parse, body, *args, **kwargs))
        return await self.apart(parse, body, *args, **kwargs)

    async def apart(
        self, parse: Callable[Concatenate[bytes, P], T], body: bytes, /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """The same, always in a process. For tables and grid files: three rows of JSON can span a million slots."""
        call = partial(parse, body, *args, **kwargs)
        parsing, leaving = asyncio.create_task(self._in_turn(call)), asyncio.create_task(_client_gone())
        try:
            await asyncio.wait([parsing, leaving], return_when=asyncio.FIRST_COMPLETED)
            if not parsing.done():
                raise ClientDisconnect
        finally:
            parsing.cancel()
            leaving.cancel()
        outcome: tuple[T, Exception | None] = await run_in_threadpool(pickle.loads, parsing.result())
        if outcome[1] is not None:
            raise outcome[1]
        return outcome[0]

    def close(self) -> None:
        """Ends every parse, with an answer that says to try again."""
        self._closed = True
        while self._idle:
            _kill(self._idle.pop())

    async def _in_turn(self, call: Callable[[], object]) -> bytes:
        try:
            await asyncio.wait_for(self._turns.acquire(), self._settings.max_parse_seconds)
        except TimeoutError:
            raise ProblemError(429, "parsers_busy", "Too many bodies are being read at once.", RETRY_SOON) from None
        try:
            return await self._in_process(call)
        finally:
            self._turns.release()

    async def _in_process(self, call: Callable[[], object]) -> bytes:
        process, keep = await self._free_process(), False
        exchange = asyncio.create_task(_exchange(process, pickle.dumps((call, logged_fields()))))
        deadline = time.monotonic() + self._settings.max_parse_seconds
        try:
            while not (await asyncio.wait([exchange], timeout=_WATCH_SECONDS))[0]:
                self._check_bounds(process, deadline)
            outcome = exchange.result()
            keep = not self._closed and len(self._idle) < _KEPT_PROCESSES and resident_bytes(process.pid) < _KEPT_BYTES
            return outcome
        finally:
            exchange.cancel()
            if keep:
                self._idle.append(process)
            else:
                _kill(process)

    async def _free_process(self) -> Process:
        while self._idle:
            if (process := self._idle.pop()).returncode is None:
                return process
        command = [sys.executable, "-P", "-m", parser.__name__, str(os.getpid())]
        return await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, limit=2**20)

    def _check_bounds(self, process: Process, deadline: float) -> None:
        if self._closed:
            raise ProblemError(503, "stopping", "The service stopped before the body was read.", RETRY_SOON)
        if time.monotonic() > deadline:
            limit = f"max_parse_seconds ({self._settings.max_parse_seconds:g})"
            raise ProblemError(413, "max_parse_seconds", f"Reading the body took over the limit {limit}. {_SMALLER}")
        if resident_bytes(process.pid) > self._settings.max_parse_memory_bytes:
            limit = f"max_parse_memory_bytes ({self._settings.max_parse_memory_bytes:,})"
            raise ProblemError(
                413, "max_parse_memory_bytes", f"Reading the body took over the limit {limit}. {_SMALLER}"
            )


async def _client_gone() -> None:
    receive = client_messages.get()
    while (await receive())["type"] != "http.disconnect":
        pass


async def _exchange(process: Process, call: bytes) -> bytes:
    assert process.stdin is not None and process.stdout is not None
    try:
        process.stdin.writelines([parser.LENGTH.pack(len(call)), call])
        await process.stdin.drain()
        [length] = parser.LENGTH.unpack(await process.stdout.readexactly(parser.LENGTH.size))
        return await process.stdout.readexactly(length)
    except (asyncio.IncompleteReadError, ConnectionError, RuntimeError):  # the last is uvloop's for a closed pipe
        raise ProblemError(503, "parser_lost", "The process that read the body died.", RETRY_SOON) from None


def _kill(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
