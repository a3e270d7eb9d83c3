"""Removes what has been kept long enough.

Age counts from when a row was written, so that a day from the past can be run without vanishing on the way.
"""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, Table, delete, exists, func, select, union

from app.store import grids, history
from app.store import jobs as job_store
from app.store.dispatch_day import day_samples, day_visits
from app.store.grid_tables import feed_items, grid_limits, grid_requests, openadr_events, past_arrivals
from app.store.grid_tables import grids as grid_table
from app.store.tables import jobs

_JOBS_AT_ONCE = 50  # a city's plan has tens of thousands of rows


def in_force() -> ColumnElement[bool]:
    """A condition on `jobs`."""
    return exists().where(grid_table.c.plan_job_id == jobs.c.id)


def remove_old_jobs(connection: Connection, cutoff: datetime) -> int:
    """The oldest few that ended before the cutoff."""
    old = select(jobs.c.id).where(jobs.c.finished_at < cutoff, ~in_force()).order_by(jobs.c.finished_at)
    ids = list(connection.scalars(old.limit(_JOBS_AT_ONCE).with_for_update(of=jobs, skip_locked=True)))
    return job_store.remove(connection, jobs.c.id.in_(ids)) if ids else 0


def _old_rows(cutoff: datetime, history_cutoff: datetime) -> dict[Table, ColumnElement[bool]]:
    return {
        grid_requests: (grid_requests.c.updated_at < cutoff) & (grid_requests.c.departure < cutoff),
        grid_limits: (grid_limits.c.updated_at < cutoff) & (grid_limits.c.end < cutoff),
        openadr_events: (openadr_events.c.updated_at < cutoff) & (openadr_events.c.end < cutoff),
        past_arrivals: past_arrivals.c.created_at < history_cutoff,
        feed_items: feed_items.c.created_at < cutoff,
        day_samples: day_samples.c.created_at < cutoff,
        day_visits: day_visits.c.created_at < cutoff,
    }


def grids_with_old_rows(connection: Connection, cutoff: datetime, history_cutoff: datetime) -> list[str]:
    queries = [select(table.c.grid_id).where(old) for table, old in _old_rows(cutoff, history_cutoff).items()]
    return list(connection.scalars(union(*queries)))


def remove_old_rows(connection: Connection, grid_id: str, cutoff: datetime, history_cutoff: datetime) -> None:
    if grids.lock(connection, grid_id) is None:
        return
    old = _old_rows(cutoff, history_cutoff)

    def remove(table: Table) -> int:
        return connection.execute(delete(table).filter_by(grid_id=grid_id).where(old[table])).rowcount

    remove(grid_requests)
    remove(grid_limits)
    remove(openadr_events)
    remove(day_samples)
    remove(day_visits)
    if remove(past_arrivals):
        history.note_change(connection, grid_id)
    _shorten_feed(connection, grid_id, old[feed_items])


def _shorten_feed(connection: Connection, grid_id: str, old: ColumnElement[bool]) -> None:
    """Only from its beginning, and not past an item that stands, so that a new reader still learns of all."""
    position = feed_items.c.position
    last_old = select(func.max(position)).where(feed_items.c.grid_id == grid_id, old)
    first_standing = func.min(func.least(grid_requests.c.redirection, grid_requests.c.wait))
    if standing := connection.scalar(select(first_standing).where(grid_requests.c.grid_id == grid_id)):
        last_old = last_old.where(position < standing)
    if floor := connection.scalar(last_old):
        removed = (feed_items.c.grid_id == grid_id) & (position <= floor)
        last_redirection = select(func.max(position)).where(removed, ~feed_items.c.is_wait).scalar_subquery()
        redirection_floor = func.coalesce(last_redirection, grid_table.c.redirection_floor)
        grids.change(connection, grid_id, feed_floor=floor, redirection_floor=redirection_floor)
        connection.execute(delete(feed_items).where(removed))
