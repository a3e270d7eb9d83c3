"""A dispatch call on a stored grid, in one transaction. Importing this loads the power flow's kernels."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from app.dispatch import replans as replan_rules
from app.dispatch.calls import Call
from app.dispatch.circuit import Meter
from app.dispatch.controller import Controller, Terms
from app.dispatch.memory import Reading, as_time
from app.dispatch.setpoints import Told
from app.dispatch.site import Site
from app.dispatch.visits import Turn, take_turn, turn_again
from app.domain.dispatch import Fallback
from app.domain.errors import PlanningError
from app.operation.dispatch import records, replans
from app.operation.dispatch.kept import Kept, kept_of
from app.operation.dispatch.recording import Recorder
from app.operation.errors import ConflictError, NotFoundError
from app.settings import Settings
from app.store import dispatch, grids, jobs, requests
from app.store.dispatch import Dispatched


@dataclass(frozen=True, slots=True)
class Waiting:
    """A call that has been taken in, and is answered once its re-plan has ended."""

    job: jobs.Job
    turn: Turn


@dataclass(slots=True)
class Answer:
    """A `DispatchAnswer` that is not validated."""

    at: datetime
    valid_until: datetime
    sequence: int
    warnings: list[str]
    setpoints: list[Told]
    plan_job_id: str | None
    fallback_version: str


class _Open:
    """A grid's dispatch, while it is held."""

    def __init__(self, connection: Connection, stored: Dispatched, kept: Kept) -> None:
        self.connection, self.stored, self.grid, self.kept = connection, stored, stored.grid, kept
        (self.memory, self.tally), self.settings = kept.take_state(stored), kept.settings(stored)

    def site(self, fresh: list[Reading]) -> Site:
        """Readings of elements that the grid no longer has are forgotten."""
        metered = self.kept.names(self.connection, self.stored).metered
        self.memory.readings = [each for each in self.memory.readings if each.element in metered[each.kind]]
        meters: set[Meter] = {
            (each.kind, each.element) for each in (*self.memory.readings, *fresh) if each.kind != "voltage"
        }
        try:
            return self.kept.site(self.connection, self.stored, frozenset(meters))
        except PlanningError as error:
            raise ConflictError(error.code, error.message) from None

    def controller(self, fresh: list[Reading]) -> Controller:
        connection, stored, kept = self.connection, self.stored, self.kept
        guide, habits = kept.guide(connection, stored), kept.habits(connection, stored)
        terms = Terms(self.settings, kept.options(stored), kept.limits(stored), guide, habits)
        return Controller(self.site(fresh), kept.names(connection, stored), self.memory, terms)

    def replan(self, at: float, limits: Settings) -> jobs.Job | None:
        """Only where a plan can change anything: room is short, power costs more at times, or others are to come."""
        connection, stored, memory = self.connection, self.stored, self.memory
        defers = bool(self.kept.prices(connection, stored)) or self.kept.levels_load(connection, stored)
        if not replan_rules.is_time(memory, self.settings, at, defers):
            return None
        if not (replan_rules.has_news(memory, at) or self.grid.changed_at):
            return None
        matters = memory.is_short or (defers and bool(memory.visits))
        if stored.has_requests and not matters:
            matters = requests.count_open(connection, self.grid.id, as_time(at)) > 0
        if not matters or not dispatch.try_grid_lock(connection, self.grid.id):
            return None
        locked = grids.get(connection, self.grid.id) or self.grid
        return replans.queue(connection, locked, memory, at, limits)

    def decide(self, controller: Controller, call: Call, turn: Turn) -> Answer:
        decision = controller.decide(call, turn, self.stored.now.timestamp())
        return Answer(
            at=datetime.fromtimestamp(turn.at, self.grid.zone),
            valid_until=datetime.fromtimestamp(decision.valid_until, self.grid.zone),
            sequence=self.memory.sequence,
            warnings=decision.warnings,
            setpoints=decision.setpoints,
            plan_job_id=self.grid.plan_job_id,
            fallback_version=decision.fallback_version,
        )

    def save(self, at: float) -> None:
        if at >= self.memory.at:
            self.tally.pace.note(at, self.stored.now.timestamp())
        dispatch.save_memory(self.connection, self.grid.id, *self.kept.leave_state(self.memory, self.tally))


@contextlib.contextmanager
def _opened(connection: Connection, stored: Dispatched | None) -> Iterator[_Open]:
    if stored is None:
        raise NotFoundError("grid_not_found", "There is no such grid. PUT it first.")
    kept = kept_of(stored)
    with kept.lock:
        yield _Open(connection, stored, kept)


def _locked(connection: Connection, grid_id: str, call: Call) -> Dispatched | None:
    return dispatch.lock(connection, grid_id, None if call.at is None else as_time(call.at))


def answer(connection: Connection, grid_id: str, call: Call, limits: Settings, may_wait: bool) -> Answer | Waiting:
    with _opened(connection, _locked(connection, grid_id, call)) as grid:
        stored, memory, names = grid.stored, grid.memory, grid.kept.names(connection, grid.stored)
        at = stored.now.timestamp() if call.at is None else call.at
        names.check_sessions(call)
        turn = take_turn(memory, call, names, at, stored.began.timestamp())
        readings = names.readings(call, at)
        controller = grid.controller(readings)
        recorder = Recorder(connection, stored, grid.kept, memory, grid.tally)
        controller.observe(call, readings, turn)
        recorder.record(grid.kept.last_site().circuit, call, controller.unforeseen_mw)
        records.take_requests(connection, stored, memory, at)
        records.report(connection, grid.grid, names, memory, grid.settings, limits)
        # Limits that are never sent must not be remembered, so one who waits gets none before the plan.
        job = grid.replan(at, limits) if may_wait and not turn.is_late else None
        outcome = Waiting(job, turn) if job else grid.decide(controller, call, turn)
        if not may_wait and not turn.is_late:
            grid.replan(at, limits)
        grid.save(at)
        return outcome


def answer_after(connection: Connection, grid_id: str, call: Call, waiting: Waiting) -> Answer:
    with _opened(connection, _locked(connection, grid_id, call)) as grid:
        at = grid.stored.now.timestamp() if call.at is None else call.at
        turn = turn_again(grid.memory, waiting.turn, at)
        outcome = grid.decide(grid.controller([]), call, turn)
        grid.save(at)
        return outcome


def fallback(connection: Connection, grid_id: str) -> Fallback:
    with _opened(connection, dispatch.read(connection, grid_id)) as grid:
        return grid.site([]).fallbacks(grid.memory, grid.settings.margin_factor).document
