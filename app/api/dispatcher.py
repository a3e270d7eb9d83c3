"""The API's way to dispatch. Only a process that needs the power flow pays for loading it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from contextvars import copy_context
from typing import TYPE_CHECKING, Any

from starlette.concurrency import run_in_threadpool

from app.api.bodies.documents import count_at, decode_json, decode_plain
from app.api.bodies.grid_documents import check_count
from app.api.context import Context
from app.api.submission import wait_for_end
from app.dispatch.calls import Call, read_call, read_faultless
from app.domain.dispatch import Fallback
from app.formats.exports.ocpp_live import OcppVersion
from app.settings import Settings
from app.store import dispatch
from app.store.database import UNAVAILABLE

if TYPE_CHECKING:
    from app.api.dispatch_desk import Desk
    from app.operation.dispatch.calls import Waiting

_SMALL_BYTES = 2**20  # some 5,000 sessions, which take longer to hand to another process than to read
_WAIT_SHARE = 0.5  # of `valid_seconds`: on the real clock, the last limits must not lapse while a call waits


def _desk(service: Context) -> "Desk":
    from app.api.dispatch_desk import Desk

    return Desk(service)


@contextlib.asynccontextmanager
async def ready_to_dispatch(service: Context) -> AsyncIterator[None]:
    """Where some grid is dispatched, a process that starts loads the kernels beside its other work."""

    def load() -> None:
        with contextlib.suppress(*UNAVAILABLE):
            with service.store.read() as connection:
                is_used = dispatch.is_used(connection)
            if is_used:
                _desk(service)

    loading = asyncio.create_task(run_in_threadpool(load))
    yield
    loading.cancel()


def _counted(data: Any, settings: Settings) -> Any:
    for name in ("sessions", "measurements", "stations", "offline_plugs"):
        check_count(settings, "max_requests", name, count_at(data, name))
    return data


def read_body(body: bytes, settings: Settings) -> Call:
    """One with any fault is read again, with the care that it takes to name that."""
    call = read_faultless(_counted(decode_plain(body, settings), settings))
    return call or read_call(_counted(decode_json(body, settings), settings))


async def answer_call(service: Context, grid_id: str, body: bytes, wait: float, ocpp: OcppVersion | None) -> bytes:
    parsed = None if len(body) < _SMALL_BYTES else await service.offload(read_body, body, service.settings)

    def answer() -> "tuple[Call, bytes | Waiting]":
        call = parsed or read_body(body, service.settings)
        return call, _desk(service).answer(grid_id, call, wait > 0, ocpp)

    call, outcome = await asyncio.get_running_loop().run_in_executor(service.dispatchers, copy_context().run, answer)
    if isinstance(outcome, bytes):
        return outcome
    seconds = wait if call.at is not None else min(wait, _WAIT_SHARE * call.valid_seconds)
    await wait_for_end(service, outcome.job, seconds)
    return await run_in_threadpool(_desk(service).answer_after, grid_id, call, outcome, ocpp)


def fallback_of(service: Context, grid_id: str, ocpp: OcppVersion | None) -> Fallback:
    return _desk(service).fallback(grid_id, ocpp)
