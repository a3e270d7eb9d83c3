"""What the routes of one API process share. A route asks for it with a parameter `service: Service`."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import Depends, Request

from app.api.bodies.offload import Offloader
from app.api.keyring import Keyring
from app.api.notifications import Notifications
from app.api.readiness import Readiness
from app.settings import Settings
from app.store import keys
from app.store.database import Store
from app.store.job_reader import JobReader

_DISPATCHERS = 40  # as many as Starlette has; most of them would wait for a connection or a grid


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.job_reader = JobReader(self.store.connection_string)
        self.notifications = Notifications()
        self.keyring = Keyring(self.store)
        self.readiness = Readiness(self.store)
        self.offload = Offloader(settings)
        # Threads for dispatch alone: no other route can use them up, and they are quicker to reach than Starlette's.
        self.dispatchers = ThreadPoolExecutor(_DISPATCHERS, "dispatch")
        self.buffered_bytes = 0  # of the request bodies in memory

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        listener = asyncio.create_task(self.notifications.listen(self.store.connection_string))
        try:
            with self.notifications.subscribe(keys.TOPIC, self.keyring.invalidate):
                yield
        finally:
            listener.cancel()
            await asyncio.wait([listener])
            await self.job_reader.close()
            self.offload.close()
            self.dispatchers.shutdown(wait=False, cancel_futures=True)
            self.store.engine.dispose()


def context_of(request: Request) -> Context:
    """For the path of every request, where even a dependency's cost shows."""
    context: Context = request.app.state.context
    return context


async def _context(request: Request) -> Context:
    return context_of(request)


Service = Annotated[Context, Depends(_context)]
