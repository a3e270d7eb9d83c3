"""A worker's hold on a job.

A running job has a lease: a random token and a time of expiry by Postgres's clock. Every write of a worker is
conditional on its token, so one that was given up for dead cannot write, however late it wakes.
"""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, exists, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from app.store import counters
from app.store import jobs as job_store
from app.store.database import announce_after_commit, lock
from app.store.tables import job_inputs, jobs, workers


class LeaseLostError(RuntimeError):
    """The job was cancelled, or given to another worker."""


class OutdatedError(RuntimeError):
    """Raised by a result's `write`: what it was made from has changed, so it is to be made again."""


@dataclass(frozen=True, slots=True)
class Lease:
    job_id: str
    token: str

    @property
    def held(self) -> ColumnElement[bool]:
        return (jobs.c.id == self.job_id) & (jobs.c.lease_token == self.token)


@dataclass(frozen=True, slots=True)
class Claim:
    """A job as its worker gets it."""

    lease: Lease
    kind: job_store.Kind
    grid_id: str | None
    large: bool
    attempt: int
    warm_start_job_id: str | None
    document: bytes


@dataclass(frozen=True, slots=True)
class Result:
    """What a job has made. `write` runs in the transaction that ends the job, and is run again if that breaks."""

    summary: Mapping[str, Any]
    write: Callable[[Connection], None]
    progress: Mapping[str, Any] | None = None  # the final one
    increments: counters.Increments | None = None


def _from_now(seconds: float) -> ColumnElement[Any]:
    return func.clock_timestamp() + timedelta(seconds=seconds)


def report_alive(connection: Connection, worker_name: str, seconds: float) -> None:
    row = insert(workers).values(name=worker_name, expires_at=_from_now(seconds))
    connection.execute(row.on_conflict_do_update(index_elements=["name"], set_={"expires_at": _from_now(seconds)}))


def report_gone(connection: Connection, worker_name: str) -> None:
    connection.execute(delete(workers).where((workers.c.name == worker_name) | (workers.c.expires_at < func.now())))


def live_workers(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(workers.c.expires_at > func.now())).scalar_one()


def _room_for_large(connection: Connection) -> bool:
    """Where there are two workers or more, one is kept for small jobs."""
    running = connection.execute(select(func.count()).where(jobs.c.status == "running", jobs.c.large)).scalar_one()
    return running < max(1, live_workers(connection) - 1)


def claimable_job_ids(connection: Connection) -> list[str]:
    """Oldest first."""
    query = select(jobs.c.id).filter_by(status="queued").order_by(jobs.c.sequence)
    return list(connection.scalars(query if _room_for_large(connection) else query.filter_by(large=False)))


def claim(connection: Connection, job_id: str, seconds: float) -> Claim | None:
    """Take a job. None if it is not queued, or is large and must wait."""
    queued = (jobs.c.id == job_id) & (jobs.c.status == "queued")
    if connection.scalar(select(jobs.c.large).where(queued)):
        lock(connection, "large jobs")
        if not _room_for_large(connection):
            return None
    lease = Lease(job_id, secrets.token_hex(16))
    row = connection.execute(
        update(jobs)
        .where(queued)
        .values(status="running", started_at=func.now(), attempts=jobs.c.attempts + 1)
        .values(lease_token=lease.token, lease_expires_at=_from_now(seconds))
        .returning(jobs.c.kind, jobs.c.grid_id, jobs.c.large, jobs.c.attempts, jobs.c.warm_start_job_id)
    ).first()
    if row is None:
        return None
    kind, grid_id, large, attempt, warm_start_job_id = row
    return Claim(lease, kind, grid_id, large, attempt, warm_start_job_id, job_store.get_input(connection, job_id))


def renew(connection: Connection, lease: Lease, seconds: float, progress: Mapping[str, Any] | None) -> bool:
    """False if the lease is lost."""
    renewal = update(jobs).where(lease.held).values(lease_expires_at=_from_now(seconds), progress=progress)
    return bool(connection.execute(renewal).rowcount)


def is_held(connection: Connection, lease: Lease) -> bool:
    return bool(connection.scalar(select(exists().where(lease.held))))


def replace_input(connection: Connection, lease: Lease, document: bytes) -> None:
    """For a job that completes its own input. Does nothing if the lease is lost."""
    own = update(job_inputs).filter_by(job_id=lease.job_id).where(exists().where(lease.held))
    connection.execute(own.values(document=document))


def succeed(connection: Connection, lease: Lease, result: Result) -> None:
    """Write a job's results and end it. Raises LeaseLostError, on which the transaction must be rolled back."""
    # Named after the lease, so that `expire` can end this session if it hangs with its locks held.
    connection.execute(select(func.set_config("application_name", lease.token, True)))
    if not is_held(connection, lease):
        raise LeaseLostError
    result.write(connection)
    # The job's row is locked only now, so that a long write holds up neither renewal nor cancellation.
    columns = {"summary": result.summary, "progress": result.progress}
    if not job_store.finish(
        connection, lease.job_id, "succeeded", only_if=lease.held, error=None, increments=result.increments, **columns
    ):
        raise LeaseLostError


def fail(connection: Connection, lease: Lease, code: str, message: str) -> bool:
    error = {"code": code, "message": message}
    return job_store.finish(connection, lease.job_id, "failed", only_if=lease.held, error=error)


def hand_back(connection: Connection, lease: Lease, *, count_attempt: bool = False) -> bool:
    """Queue the job again, at the front. False if the lease is lost."""
    returned = connection.execute(
        update(jobs)
        .where(lease.held)
        .values(status="queued", lease_token=None, lease_expires_at=None, progress=None, started_at=None)
        .values(attempts=jobs.c.attempts - (0 if count_attempt else 1))
    )
    if returned.rowcount:
        announce_after_commit(connection, lease.job_id, first=True)
    return bool(returned.rowcount)


def retry_or_fail(connection: Connection, lease: Lease, reason: str, max_attempts: int) -> bool:
    """Deal with an attempt that ended without a word. False if the lease is lost."""
    attempts = connection.scalar(select(jobs.c.attempts).where(lease.held))
    if attempts is not None and attempts >= max_attempts:
        message = f"The job was started {attempts} times and never finished. The last time, {reason}."
        return fail(connection, lease, "worker_lost", message)
    if not hand_back(connection, lease, count_attempt=True):
        return False
    counters.add(connection, {("job_retries", ""): 1})
    return True


def expired(connection: Connection, early_seconds: float = 0) -> list[Lease]:
    """Those that have run out, or will within `early_seconds`.

    None in Postgres's first seconds: no worker could renew while it was away, and those that live now will.
    """
    settled = func.pg_postmaster_start_time() < func.now() - timedelta(seconds=2)
    overdue = (jobs.c.status == "running") & (jobs.c.lease_expires_at < _from_now(early_seconds)) & settled
    return [Lease(*row) for row in connection.execute(select(jobs.c.id, jobs.c.lease_token).where(overdue))]


def expire(connection: Connection, lease: Lease, max_attempts: int, early_seconds: float = 0) -> bool:
    """Take a job from a worker that has gone silent. False if it spoke in the meantime, or its row is busy."""
    overdue = select(jobs.c.id).where(lease.held, jobs.c.lease_expires_at < _from_now(early_seconds))
    if connection.scalar(overdue) is None:
        return False
    connection.execute(
        text("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = :token"),
        {"token": lease.token},
    )
    if connection.scalar(overdue.with_for_update(key_share=True, skip_locked=True)) is None:
        return False
    return retry_or_fail(connection, lease, "its worker stopped answering", max_attempts)
