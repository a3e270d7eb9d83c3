"""The API's way to dispatch. Only a process that needs the power flow pays for loading it."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

import orjson
from starlette.concurrency import run_in_threadpool

from app.api.bodies.documents import count_at, decode_json
from app.api.bodies.grid_documents import check_count
from app.api.context import Context
from app.api.submission import wait_for_end
from app.dispatch.calls import Call, read_call
from app.domain.dispatch import DispatchAnswer, Fallback, Session
from app.formats.exports.ocpp_live import OcppVersion, fallback_profile, session_profile
from app.settings import Settings
from app.store import dispatch
from app.store.database import UNAVAILABLE

if TYPE_CHECKING:
    from app.operation.dispatch.calls import Waiting

_SMALL_BYTES = 2**20  # some 5,000 sessions, which take longer to hand to another process than to read
_IDLE_SECONDS = 15  # after which a process that has stalled loses its turn, so that the grid is not held up
_WAIT_SHARE = 0.5  # of `valid_seconds`: on the real clock, the last limits must not lapse while a call waits


@contextlib.asynccontextmanager
async def ready_to_dispatch(service: Context) -> AsyncIterator[None]:
    """Where some grid is dispatched, a process that starts loads the kernels beside its other work."""

    def load() -> None:
        with contextlib.suppress(*UNAVAILABLE):
            with service.store.read() as connection:
                is_used = dispatch.is_used(connection)
            if is_used:
                from app.operation.dispatch import calls

                calls.warm_up()

    loading = asyncio.create_task(run_in_threadpool(load))
    yield
    loading.cancel()


def read_body(body: bytes, settings: Settings) -> Call:
    data = decode_json(body, settings)
    for name in ("sessions", "measurements", "stations", "offline_plugs"):
        check_count(settings, "max_requests", name, count_at(data, name))
    return read_call(data)


async def answer_call(service: Context, grid_id: str, body: bytes, wait: float, ocpp: OcppVersion | None) -> bytes:
    parsed = None if len(body) < _SMALL_BYTES else await service.offload(read_body, body, service.settings)

    def first() -> "bytes | tuple[Call, Waiting]":
        from app.operation.dispatch import calls

        call = parsed or read_body(body, service.settings)
        calls.warm_up()
        with service.store.transaction(idle_seconds=_IDLE_SECONDS) as connection:
            outcome = calls.answer(connection, grid_id, call, service.settings, wait > 0)
        return (call, outcome) if isinstance(outcome, calls.Waiting) else _written(outcome, call, ocpp)

    def second(call: Call, waiting: "Waiting") -> bytes:
        from app.operation.dispatch import calls

        with service.store.transaction(idle_seconds=_IDLE_SECONDS) as connection:
            answer = calls.answer_after(connection, grid_id, call, waiting)
        return _written(answer, call, ocpp)

    outcome = await run_in_threadpool(first)
    if isinstance(outcome, bytes):
        return outcome
    call, waiting = outcome
    await wait_for_end(
        service, waiting.job, wait if call.at is not None else min(wait, _WAIT_SHARE * call.valid_seconds)
    )
    return await run_in_threadpool(second, call, waiting)


def _written(answer: DispatchAnswer, call: Call, ocpp: OcppVersion | None) -> bytes:
    setpoints = [vars(each) for each in answer.setpoints]
    if ocpp or any(each.ocpp for each in call.sessions or ()):
        sessions = {each.id: Session.model_construct(**each._asdict()) for each in call.faulty}
        sessions |= {each.id: each for each in call.sessions or ()}
        for setpoint, written in zip(answer.setpoints, setpoints, strict=True):
            if version := (session := sessions[setpoint.id]).ocpp or ocpp:
                written["ocpp"] = session_profile(version, session, setpoint, answer.at, answer.valid_until)
    return orjson.dumps(vars(answer) | {"setpoints": setpoints})


def fallback_of(service: Context, grid_id: str, ocpp: OcppVersion | None) -> Fallback:
    from app.operation.dispatch import calls

    with service.store.read() as connection:
        fallback = calls.fallback(connection, grid_id)
    if ocpp is None:
        return fallback
    plugs = [plug.model_copy(update={"ocpp": fallback_profile(ocpp, plug)}) for plug in fallback.plugs]
    return fallback.model_copy(update={"plugs": plugs})
