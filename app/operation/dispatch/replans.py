"""Re-plans that calls cause, and what any plan of a dispatched grid takes from them."""

import logging
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from app.dispatch import memory as memories
from app.dispatch import replans
from app.dispatch.habits import Habits
from app.dispatch.memory import Memory, as_time
from app.domain.prices import estimated_slot_prices
from app.domain.scenario import Scenario
from app.operation import estimates, prices
from app.operation.replanning import plan_job
from app.settings import Settings
from app.store import dispatch, grids, jobs
from app.store.grids import StoredGrid

log = logging.getLogger(__name__)


class Seen(NamedTuple):
    """What dispatch knows of a grid."""

    memory: Memory
    habits: Habits | None

    def added_to(self, scenario: Scenario) -> Scenario:
        return replans.as_seen(scenario, self.memory, self.habits)


def seen(connection: Connection, grid: StoredGrid) -> Seen:
    found = dispatch.read(connection, grid.id)
    memory = memories.unpack(found.memory if found else b"")
    return Seen(memory, habits_of(connection, grid) if memory.visits else None)


def habits_of(connection: Connection, grid: StoredGrid) -> Habits | None:
    """By the estimate that was fitted to its history."""
    estimate = estimates.unpack(grids.document(connection, grid.id, "estimate"))
    if estimate is None or not estimate.summary.arrivals:
        return None
    zone, models = ZoneInfo(estimate.summary.time_zone), estimate.models

    def usual(station: str, arrival: float) -> tuple[float, float] | None:
        if (model := models.get(station)) is None:
            return None
        hour = datetime.fromtimestamp(arrival, zone).hour
        (shorter, longer), energies = model.stay_minutes[hour], model.energy_kwh[hour]
        return (shorter * longer) ** 0.5 / 60, sum(energies) / len(energies)

    return usual


def queue(connection: Connection, grid: StoredGrid, memory: Memory, at: float, settings: Settings) -> jobs.Job | None:
    """With the grid locked. There is none while one is under way, the queue is full or the forecast has ended."""
    as_of = as_time(at)
    is_covered = grid.forecast_start is None or grid.forecast_start <= as_of < (grid.forecast_end or as_of)
    if not is_covered or dispatch.is_planning(connection, grid.id):
        return None
    replans.note_replan(memory, at)
    if jobs.backlog(connection)[0] >= settings.max_queued_jobs // 2:  # the rest is for jobs that users ask for
        return None
    forecast = None
    if grid.forecast_start is None:
        forecast = replans.empty_forecast(at)
        means, _ = estimated_slot_prices(prices.stored(connection, grid), forecast)
        forecast = forecast.model_copy(update={"price_per_kwh": means})
    job = jobs.enqueue(connection, plan_job(connection, grid, as_of, settings, automatic=True, forecast=forecast))
    log.info("job queued", extra={"job_id": job.id, "kind": job.kind, "grid_id": grid.id})
    return job
