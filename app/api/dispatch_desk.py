"""The parts of dispatch's routes that block. Importing this loads the power flow, so only `dispatcher` does."""

import orjson

from app.api.context import Context
from app.dispatch.calls import Call
from app.dispatch.preload import warm_up
from app.domain.dispatch import Fallback, Session, Setpoint
from app.formats.exports.ocpp_live import OcppVersion, fallback_profile, session_profile
from app.operation.dispatch import calls
from app.operation.dispatch.calls import Answer, Waiting

_IDLE_SECONDS = 15  # after which a process that has stalled loses its turn, so that the grid is not held up


class Desk:
    def __init__(self, service: Context) -> None:
        warm_up()  # before any grid is held
        self._store, self._settings = service.store, service.settings

    def answer(self, grid_id: str, call: Call, may_wait: bool, ocpp: OcppVersion | None) -> bytes | Waiting:
        with self._store.transaction(idle_seconds=_IDLE_SECONDS) as connection:
            outcome = calls.answer(connection, grid_id, call, self._settings, may_wait)
        return outcome if isinstance(outcome, Waiting) else _written(outcome, call, ocpp)

    def answer_after(self, grid_id: str, call: Call, waiting: Waiting, ocpp: OcppVersion | None) -> bytes:
        with self._store.transaction(idle_seconds=_IDLE_SECONDS) as connection:
            answer = calls.answer_after(connection, grid_id, call, waiting)
        return _written(answer, call, ocpp)

    def fallback(self, grid_id: str, ocpp: OcppVersion | None) -> Fallback:
        with self._store.read() as connection:
            fallback = calls.fallback(connection, grid_id)
        if ocpp is None:
            return fallback
        plugs = [plug.model_copy(update={"ocpp": fallback_profile(ocpp, plug)}) for plug in fallback.plugs]
        return fallback.model_copy(update={"plugs": plugs})


def _written(answer: Answer, call: Call, ocpp: OcppVersion | None) -> bytes:
    if ocpp or any(each.ocpp for each in call.sessions or ()):
        sessions = {each.id: Session.model_construct(**each._asdict()) for each in call.faulty}
        sessions |= {each.id: each for each in call.sessions or ()}
        for told in answer.setpoints:
            if version := (session := sessions[told.id]).ocpp or ocpp:
                told.ocpp = session_profile(version, session, Setpoint(**vars(told)), answer.at, answer.valid_until)
    return orjson.dumps(answer)
