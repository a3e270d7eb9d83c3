"""Thins a stored grid's superseded jobs to their summary and to what was carried out.

A job's `kept_whole` says why it is spared: it is a `sample`, or it is `legacy`, stored by a version that never thinned.
"""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, delete, exists, func, select, update

from app.settings import Settings
from app.store import carried_out, tables
from app.store.grids import StoredGrid, in_utc
from app.store.tables import jobs

_BULK = [
    table
    for table in tables.metadata.tables.values()
    if "job_id" in table.primary_key.columns and table is not tables.carried_out
]


def supersede(connection: Connection, grid: StoredGrid, sequence: int, as_of: datetime) -> None:
    """Call as the plan of the job with this sequence number goes into force, with the grid as it was before.

    A plan from an earlier `as_of` than others takes back what they gave from then on.
    """
    own = update(jobs).filter_by(grid_id=grid.id)
    older = own.filter_by(kind="plan", superseded_at=None).where(jobs.c.sequence < sequence)
    connection.execute(older.where(jobs.c.finished_at.is_not(None)).values(superseded_at=func.clock_timestamp()))
    ended = (jobs.c.id == grid.plan_job_id) | (jobs.c.in_force_until > as_of)
    connection.execute(own.where(ended).values(in_force_until=as_of))


def thin_next(connection: Connection, now: datetime, settings: Settings) -> bool:
    """Thins the job that has been due for longest, or makes it a sample. False if none is due."""
    due = select(*jobs.c["id", "sequence", "as_of", "in_force_until", "grid_id", "superseded_at"])
    due = due.where(
        jobs.c.thinned_at.is_(None), jobs.c.superseded_at <= now - timedelta(hours=settings.thin_after_hours)
    )
    due = due.order_by(jobs.c.superseded_at).limit(1).with_for_update(key_share=True, skip_locked=True)
    job = connection.execute(due.filter_by(kept_whole=None)).first()
    if job is None and settings.thin_legacy_jobs:
        job = connection.execute(due.filter_by(kept_whole="legacy")).first()
    if job is None:
        return False
    change = update(jobs).filter_by(id=job.id)
    if job.in_force_until is not None:
        if _is_sample(connection, job, timedelta(hours=settings.keep_whole_every_hours)):
            connection.execute(change.values(kept_whole="sample"))
            return True
        carried_out.keep(connection, carried_out.Term(*map(in_utc, job[:4])))
    for table in _BULK:
        connection.execute(delete(table).filter_by(job_id=job.id))
    connection.execute(change.values(thinned_at=now, kept_whole=None))
    return True


def _is_sample(connection: Connection, job: Row[Any], every: timedelta) -> bool:
    near = jobs.c.superseded_at.between(job.superseded_at - every, job.superseded_at + every)
    other = exists().where(
        jobs.c.kept_whole == "sample", jobs.c.thinned_at.is_(None), near, jobs.c.grid_id == job.grid_id
    )
    return bool(every) and not connection.scalar(select(other))
