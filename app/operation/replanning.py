"""Starting a stored grid's plan jobs, on request and by themselves.

A job is fixed to the revision, forecast, limits, options and request ids that the grid has when it is queued.
Its worker reads the state of those requests when it starts, in `snapshot`.
"""

import gzip
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta

import orjson
from sqlalchemy import Connection

from app.domain.errors import Fault, InvalidInputError
from app.domain.forecast import Forecast
from app.domain.operation import Replanning
from app.domain.scenario import Options
from app.operation.errors import ConflictError
from app.operation.revisions import find
from app.operation.workload import replan_workload
from app.settings import Settings
from app.store import grids, jobs, requests, timed_limits
from app.store.grids import StoredGrid


@dataclass(frozen=True, slots=True)
class PackedForecast:
    """A valid forecast, as the columns that hold it."""

    forecast: bytes
    forecast_start: datetime
    forecast_slot_minutes: int
    forecast_slots: int

    @classmethod
    def of(cls, forecast: Forecast) -> "PackedForecast":
        return cls(jobs.pack(forecast), forecast.start, forecast.slot_minutes, forecast.slots)

    @property
    def end(self) -> datetime:
        return self.forecast_start + timedelta(minutes=self.forecast_slots * self.forecast_slot_minutes)


def unpacked_forecast(document: bytes) -> Forecast:
    return Forecast.model_validate_json(gzip.decompress(document))


def store_forecast(connection: Connection, grid: StoredGrid, forecast: PackedForecast) -> StoredGrid:
    grids.change(connection, grid.id, **asdict(forecast))
    return find(connection, grid.id)


def plan_job(
    connection: Connection,
    grid: StoredGrid,
    as_of: datetime | None,
    settings: Settings,
    *,
    automatic: bool = False,
    forecast: Forecast | None = None,
) -> jobs.NewJob:
    """The job that plans from `as_of`, or from now. Queue it in this transaction.

    One that needs too much memory is refused, unless it is `automatic`: then its worker fails it, for all to see.
    A `forecast` stands in for the stored one, and must hold `as_of`.
    """
    now = grids.now(connection)
    as_of = (as_of or now) if forecast else _inside_forecast(grid, as_of or now, given=as_of is not None)
    packed = jobs.pack(forecast) if forecast else grids.document(connection, grid.id, "forecast")
    scenario = {
        "grid": orjson.Fragment(gzip.decompress(grids.document(connection, grid.id, "document"))),
        "forecast": orjson.Fragment(gzip.decompress(packed)),
        "limits": [limit for _, limit in timed_limits.oldest_first(connection, grid.id, ending_after=as_of)],
        "options": grid.options,
        "as_of": as_of.astimezone(grid.zone).isoformat(),
    }
    frame = orjson.dumps(scenario)
    workload = replan_workload(connection, grid.id, frame)
    if not automatic and (fault := workload.fault(settings.max_job_memory_bytes)):
        raise InvalidInputError([replace(fault, pointer="")])
    grids.change(connection, grid.id, job_queued_at=now, changed_at=None)
    return jobs.NewJob(
        "plan",
        gzip.compress(frame, compresslevel=1),
        grid_id=grid.id,
        time_zone=grid.time_zone,
        large=jobs.is_large(workload.size, Options.model_validate(grid.options).solver, settings),
        warm_start_job_id=grid.plan_job_id,
        grid_revision=grid.revision,
        as_of=as_of,
        last_request=requests.newest_sequence(connection, grid.id),
    )


def _inside_forecast(grid: StoredGrid, as_of: datetime, *, given: bool) -> datetime:
    """A forecast that has not begun is planned from its start."""
    start, end = grid.forecast_start, grid.forecast_end
    if start is None or end is None:
        raise ConflictError("no_forecast", "The grid has no forecast yet. Post one to its /forecasts.")
    refuse_if_ended(grid, end, as_of, given=given)
    return max(as_of, start)


def refuse_if_ended(grid: StoredGrid, end: datetime, as_of: datetime, *, given: bool) -> None:
    """For a forecast with that end. `given` is false where `as_of` is the time on the clock."""
    if as_of >= end:
        ended, then = (time.astimezone(grid.zone).isoformat(timespec="seconds") for time in (end, as_of))
        hint = f"as_of is {then}." if given else f"it is now {then}. To plan a time in the past, give ?as_of=."
        raise InvalidInputError([Fault("forecast_ended", "?as_of", f"The forecast ends at {ended}, and {hint}")])


def is_due(grid: StoredGrid, now: datetime) -> bool:
    """Whether a grid with no plan under way should start one by itself."""
    setting, start, end = Replanning.model_validate(grid.replanning), grid.forecast_start, grid.forecast_end
    if start is None or end is None or grid.job_queued_at is None or now >= end:
        return False
    if setting.on_input and grid.changed_at and now >= grid.changed_at + timedelta(seconds=setting.delay_seconds):
        return True
    return setting.each_slot and now >= start and grid.job_queued_at < now - (now - start) % grid.slot_length


def due_grid_ids(connection: Connection, grid_id: str | None = None) -> list[str]:
    idle = grids.automatic_and_idle(connection, grid_id)
    now = grids.now(connection) if idle else None
    return [grid.id for grid in idle if now and is_due(grid, now)]


def queue_if_due(connection: Connection, grid_id: str, settings: Settings) -> jobs.Job | None:
    """Asks again under the lock, since every worker looks. A grid has at most one such job under way."""
    grid = grids.lock(connection, grid_id)
    if grid is None or not due_grid_ids(connection, grid_id):
        return None
    return jobs.enqueue(connection, plan_job(connection, grid, None, settings, automatic=True))
