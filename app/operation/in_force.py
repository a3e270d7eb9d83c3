"""A stored grid's plan in force, and whether another is on its way."""

from dataclasses import dataclass

from sqlalchemy import Connection

from app.domain.operation import Replanning
from app.store import grids, jobs
from app.store.grids import StoredGrid


@dataclass(frozen=True, slots=True)
class Standing:
    job: jobs.Job | None
    awaited: int | None  # the least sequence number of a job that takes in all that is under way or due; else None

    def has_caught_up_with(self, earlier: "Standing") -> bool:
        """Later input does not count, or a busy grid would never be done."""
        if self.job is None:
            return False
        return self.awaited is None or earlier.awaited is None or self.job.sequence >= earlier.awaited


def topic(grid_id: str) -> str:
    """Notified when a plan goes into force."""
    return f"plan {grid_id}"


def standing(connection: Connection, grid: StoredGrid, *, with_awaited: bool) -> Standing:
    awaited = _awaited(connection, grid) if with_awaited else None
    if with_awaited:  # a job that has just ended may have put its plan in force since the grid was read
        grid = grids.get(connection, grid.id) or grid
    return Standing(jobs.get(connection, grid.plan_job_id) if grid.plan_job_id else None, awaited)


def _awaited(connection: Connection, grid: StoredGrid) -> int | None:
    found = jobs.newest_first(connection, limit=1, before=None, grid_ids=[grid.id], status=None, kind="plan")
    if not found:
        return None
    is_due = grid.changed_at is not None and Replanning.model_validate(grid.replanning).on_input
    if is_due and grid.forecast_end and grids.now(connection) < grid.forecast_end:
        return found[0].sequence + 1
    return None if found[0].finished else found[0].sequence
