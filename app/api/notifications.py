"""Lets a request wait for a change in Postgres without holding a thread or a connection."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TypeVar

import psycopg
from starlette.concurrency import run_in_threadpool

from app.store import sessions
from app.store.database import EVENT_CHANNEL, UNAVAILABLE

log = logging.getLogger(__name__)

T = TypeVar("T")

_POLL_SECONDS = 1.0  # a notification is lost while the listener reconnects
_FIRST_POLL_SECONDS = 0.05  # where none can be heard, a request looks again after a tenth of its wait so far


class Notifications:
    """Hears what `app.store.database.notify` says."""

    def __init__(self) -> None:
        self.stopping = False  # once set, waiting requests are answered with what there is
        self._deaf = False
        self._subscribers: defaultdict[str, list[Callable[[], None]]] = defaultdict(list)

    async def listen(self, connection_string: str) -> None:
        """Runs until cancelled, or until it finds a pooler that would give its notifications to other clients."""
        while True:
            with contextlib.suppress(psycopg.Error):
                if await run_in_threadpool(sessions.are_shared, connection_string):
                    log.info("Postgres is behind a pooler in transaction mode; requests that wait will poll it")
                    self._deaf = True
                    return
                async with await sessions.connect_async(connection_string) as connection:
                    await connection.execute(f"LISTEN {EVENT_CHANNEL}")
                    async for notification in connection.notifies():
                        for callback in self._subscribers.get(notification.payload, ()):
                            callback()
            await asyncio.sleep(_POLL_SECONDS)

    @contextlib.contextmanager
    def subscribe(self, topic: str, callback: Callable[[], None]) -> Iterator[None]:
        self._subscribers[topic].append(callback)
        try:
            yield
        finally:
            self._subscribers[topic].remove(callback)
            if not self._subscribers[topic]:
                del self._subscribers[topic]

    async def wait(self, topic: str, seconds: float, read: Callable[[], T], done: Callable[[T], bool], known: T) -> T:
        """Call `read` in a thread at each notification, until its value is `done` or the time is up.

        Returns the last value read. That is `known` if there is no need to wait, or Postgres is away throughout.
        """
        started = time.monotonic()
        deadline = started + seconds
        changed = asyncio.Event()
        changed.set()  # it may have changed before the subscription
        with self.subscribe(topic, changed.set):
            while not done(known) and not self.stopping and (left := deadline - time.monotonic()) > 0:
                pause = max(_FIRST_POLL_SECONDS, (time.monotonic() - started) / 10) if self._deaf else _POLL_SECONDS
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, pause, _POLL_SECONDS))
                changed.clear()
                with contextlib.suppress(*UNAVAILABLE):
                    known = await run_in_threadpool(read)
        return known
