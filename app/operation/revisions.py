"""Storing, revising and deleting a grid."""

from dataclasses import asdict

from sqlalchemy import Connection

from app.operation.energy import without_schedule
from app.operation.errors import ConflictError, NotFoundError
from app.operation.redirections import Publisher
from app.store import feed, grids, jobs, requests, tables
from app.store.database import notify
from app.store.grids import PackedGrid, StoredGrid


def _existing(grid: StoredGrid | None) -> StoredGrid:
    if grid is None:
        raise NotFoundError("grid_not_found", "There is no such grid. PUT it first.")
    return grid


def find(connection: Connection, grid_id: str) -> StoredGrid:
    return _existing(grids.get(connection, grid_id))


def locked(connection: Connection, grid_id: str) -> StoredGrid:
    return _existing(grids.lock(connection, grid_id))


def station_ids(connection: Connection, grid_id: str) -> set[str]:
    """Of the current revision."""
    return {station.id for station in grids.unpack(grids.document(connection, grid_id, "document")).stations}


def put(connection: Connection, grid_id: str, packed: PackedGrid) -> bool:
    """True if it is new. The same document again is no new revision."""
    grid = None
    while grid is None:  # the one that is in the way may be deleted before it is held
        if grids.create(connection, grid_id, **asdict(packed)):
            return True
        grid = grids.lock(connection, grid_id)
    if grids.document(connection, grid_id, "document") != packed.document:
        revised_at = grids.now(connection)
        grids.note_input(connection, grid_id, revision=grid.revision + 1, revised_at=revised_at, **asdict(packed))
        _withdraw_from_removed_stations(connection, grid)
    return False


def _withdraw_from_removed_stations(connection: Connection, grid: StoredGrid) -> None:
    if grid.plan_as_of is None or not grid.feed_head:
        return
    known = requests.open_at(connection, grid.id, grid.plan_as_of).tracked
    told = [each for each in known.values() if each.redirection or each.wait]
    remaining = station_ids(connection, grid.id) if told else set()
    stranded = [each for each in told if (each.redirected_to or each.station) not in remaining]
    publisher = Publisher(connection, grid, stranded)
    publisher.store(
        [without_schedule(publisher.withdraw(each, "station_removed"), grid.plan_as_of) for each in stranded]
    )


def delete(connection: Connection, grid: StoredGrid) -> None:
    """With its requests, limits, feed, history and jobs. A running job loses its lease, and stops."""
    grids.remove(connection, grid.id)
    notify(connection, feed.topic(grid.id))


def delete_job(connection: Connection, job: jobs.Job) -> None:
    if not job.finished:
        raise ConflictError("job_not_finished", f"The job is still {job.status}. Cancel it first.")
    grid = grids.get(connection, job.grid_id) if job.grid_id else None
    if grid and grid.plan_job_id == job.id:
        raise ConflictError("plan_in_force", "The job's plan is in force. Plan again, or delete the grid.")
    jobs.remove(connection, tables.jobs.c.id == job.id)
