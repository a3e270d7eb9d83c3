"""The API process."""

import asyncio
import faulthandler
import gc
import logging
import socket
from types import FrameType

import uvicorn

from app.api.application import create_app
from app.api.context import Context
from app.settings import Settings, is_loopback
from app.store import keys, outages
from app.store.database import UNAVAILABLE
from app.store.migrate import migrate

log = logging.getLogger(__name__)

_LAST_RESORT_SECONDS = 3  # after the drain
# So many more objects start a collection. With Python's 700, what requests hold for a moment is taken for long-lived,
# and that keeps causing full collections, each a pause over all that is kept of every grid.
_YOUNG_OBJECTS = 50_000


class _Server(uvicorn.Server):
    def __init__(self, context: Context) -> None:
        app = create_app()
        app.state.context = self._context = context
        self._drain_seconds = max(2, round(context.settings.drain_seconds))
        options = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=self._drain_seconds,
        )
        super().__init__(options)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if not self.should_exit:  # a thread that hangs would keep the process alive; this logs where, and ends it
            faulthandler.dump_traceback_later(self._drain_seconds + _LAST_RESORT_SECONDS, exit=True)
        self._context.notifications.stopping = True
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """A parse that would outlast the drain is ended while its client can still be told to try again."""
        asyncio.get_running_loop().call_later(self._drain_seconds - 1, self._context.offload.close)
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve on a bound socket until SIGTERM or SIGINT, then finish the requests at hand."""
    context = Context(settings)
    try:
        migrate(context.store)
        keys.require_keys_off_loopback(context.store, settings.host)
    except UNAVAILABLE as error:
        if not is_loopback(settings.host):
            raise
        outages.noted(error)  # a worker will migrate it
    server = _Server(context)
    gc.freeze()  # keeps the pauses of full collections short
    gc.set_threshold(_YOUNG_OBJECTS)
    log.info("API listening", extra={"host": settings.host, "port": listener.getsockname()[1]})
    server.run([listener])
