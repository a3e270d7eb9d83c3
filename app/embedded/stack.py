"""Starts the parts of the service, restarts any that dies, and stops them in order."""

import contextlib
import logging
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from app.embedded import folders, postgres
from app.embedded.child import Child
from app.embedded.redis import Redis
from app.embedded.sockets import bind, url_of
from app.settings import Settings, SetupError
from app.store.outages import DISK_FULL

log = logging.getLogger(__name__)

_USUAL_START_SECONDS = 6
_FULL_BYTES = 16 * 2**20  # one file of Postgres's write-ahead log


@dataclass(frozen=True)
class Stack:
    url: str
    children: list[Child]
    later: list[Child]  # not started yet

    def wait_until_ready(self, with_worker: bool, meanwhile: Callable[[], None] = lambda: None) -> None:
        """At its very first start the worker compiles, and logs how far it is. `meanwhile` is called at each look."""
        usual_end = time.monotonic() + _USUAL_START_SECONDS
        with httpx.Client(base_url=self.url, trust_env=False, timeout=2, verify=False) as client:  # plain HTTP
            while True:
                for child in self.children:
                    if not child.running:
                        raise SetupError(f"{child.name} stopped while starting. {child.last_words()}")
                with contextlib.suppress(httpx.TransportError):
                    missing = client.get("/readyz").json().get("missing", [])
                    if missing == [] or (missing == ["worker"] and not with_worker):
                        return
                meanwhile()
                # Each look costs the API and Postgres time that the compilers could use.
                time.sleep(0.05 if time.monotonic() < usual_end else 0.5)

    def supervise(self) -> None:
        """Start what is still to be started, and restart what has died."""
        while self.later:
            self.children.append(self.later.pop())
            self.children[-1].start()
        for child in self.children:
            if not child.running:
                _restart(child)


def _restart(child: Child) -> None:
    """A Postgres that cannot write its log ends, and has no room to say why."""
    if child.log_file and shutil.disk_usage(child.log_file.parent).free < _FULL_BYTES:
        log.error("restarting; the disk of the data folder is full", extra={"part": child.name, "code": DISK_FULL.code})
    else:
        log.warning("restarting", extra={"part": child.name})
    try:
        child.start()
    except OSError as error:
        log.error("could not restart", extra={"part": child.name, "reason": error.strerror})


@contextlib.contextmanager
def database(settings: Settings) -> Iterator[str]:
    """The database's URL, for a command: the one set, that of the running stack, or a Postgres started for now."""
    if settings.database_url:
        yield settings.database_url
        return
    data_dir = settings.data_dir
    with contextlib.ExitStack() as cleanup:
        try:
            runtime = cleanup.enter_context(folders.hold(data_dir))
        except folders.FolderInUseError:
            runtime = folders.runtime_dir(data_dir)
        else:
            _start_postgres(cleanup, data_dir, runtime)
        yield postgres.database_url(runtime)


def _start_postgres(cleanup: contextlib.ExitStack, data_dir: Path, runtime: Path) -> postgres.Postgres:
    server = postgres.Postgres(data_dir, runtime)
    cleanup.callback(server.stop)
    server.start()
    server.wait_until_ready()
    return server


@contextlib.contextmanager
def servers(settings: Settings) -> Iterator[tuple[Settings, list[Child]]]:
    """Runs whichever of Postgres and Redis has no URL. Gives the settings with both, and those processes."""
    children: list[Child] = []
    urls = {}
    with contextlib.ExitStack() as cleanup:
        if not (settings.database_url and settings.redis_url):
            data_dir = settings.data_dir
            runtime = cleanup.enter_context(folders.hold(data_dir))
        if not settings.redis_url:
            redis = Redis(data_dir, runtime)
            cleanup.callback(redis.stop)
            redis.start()
            urls["redis_url"] = redis.url
            children.append(redis)
        if not settings.database_url:
            server = _start_postgres(cleanup, data_dir, runtime)
            server.forget_workers()
            urls["database_url"] = server.url
            children.append(server)
        yield settings.model_copy(update=urls), children


@contextlib.contextmanager
def running_stack(
    settings: Settings, log_file: Path | None = None, worker_options: Sequence[str] = ()
) -> Iterator[Stack]:
    """The whole service, started but not yet ready. The API and workers log to `log_file`, or to standard error."""
    with bind(settings.host, settings.port) as listener, servers(settings) as (settings, children):
        command = [sys.executable, "-P", "-m", "app.cli"]
        options: dict[str, Any] = {"log_file": log_file, "env": os.environ | settings.as_environment()}
        descriptor = listener.fileno()
        parts = [Child("The API", [*command, "api", f"--socket={descriptor}"], pass_fds=[descriptor], **options)]
        parts += [Child("A worker", [*command, "worker", *worker_options], **options) for _ in range(settings.workers)]
        # One worker makes the service ready. The others would only slow it, and compile the same kernels again.
        first, later = parts[:2], parts[2:]
        try:
            for part in first:
                part.start()
            yield Stack(url_of(listener), children + first, later)
        finally:
            for part in parts:
                part.ask_to_stop()
            for part in parts:
                part.wait_or_kill(settings.drain_seconds + 10)
