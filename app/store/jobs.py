"""Creating, reading and ending jobs. What workers do with them is in `leases`."""

import gzip
import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, insert, select, update

from app.domain.errors import InvalidInputError
from app.domain.scenario import Scenario, Solver
from app.settings import Settings
from app.store import counters
from app.store.database import announce_after_commit, notify
from app.store.job_inputs import read_input
from app.store.tables import job_inputs, jobs
from app.workload import estimate_workload

Kind = Literal["plan", "fit"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Adoption = Literal["adopted", "greedy", "newer_plan", "station_removed", "overtaken"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")

# The per-bus and central solvers take some tens of times longer than the default one on the same scenario.
_REFERENCE_SOLVER_WEIGHT = 30


@dataclass(frozen=True, slots=True)
class NewJob:
    kind: Kind
    document: bytes  # the input, from `pack`
    grid_id: str | None = None
    name: str | None = None
    time_zone: str | None = None
    large: bool = False  # large jobs never take the last free worker
    warm_start_job_id: str | None = None
    grid_revision: int | None = None
    as_of: datetime | None = None
    last_request: int | None = None


@dataclass(frozen=True, slots=True)
class Job:
    id: str
    kind: Kind
    grid_id: str | None
    name: str | None
    time_zone: str | None
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int
    progress: dict[str, Any] | None
    summary: dict[str, Any] | None
    error: dict[str, str] | None
    sequence: int  # rises in the order of creation
    grid_revision: int | None
    as_of: datetime | None
    last_request: int | None
    adoption: Adoption | None
    thinned_at: datetime | None

    @property
    def finished(self) -> bool:
        return self.status not in UNFINISHED


@dataclass(frozen=True, slots=True)
class Idempotency:
    """A client's name for a request, and a digest of what it asked."""

    key: str
    request_digest: str


_COLUMNS = [jobs.c[field.name] for field in fields(Job)]
_BY_ID = select(*_COLUMNS).where(jobs.c.id == bindparam("id"))


def topic(job_id: str) -> str:
    """Notified when the job ends."""
    return f"job {job_id}"


def pack(document: BaseModel) -> bytes:
    return gzip.compress(document.model_dump_json(exclude_unset=True).encode(), compresslevel=1, mtime=0)


def unpack_scenario(document: bytes) -> Scenario:
    return Scenario.model_validate_json(gzip.decompress(document))


def is_large(size: int, solver: Solver, settings: Settings) -> bool:
    """`size` is that of the job's `Workload`."""
    return size * (1 if solver == "pjadmm" else _REFERENCE_SOLVER_WEIGHT) >= settings.large_job_size


def plan_job(scenario: Scenario, settings: Settings) -> NewJob:
    """The job that plans a valid scenario. Raises InvalidInputError if it is too much for a worker."""
    workload = estimate_workload(scenario)
    if fault := workload.fault(settings.max_job_memory_bytes):
        raise InvalidInputError([fault])
    large = is_large(workload.size, scenario.options.solver, settings)
    return NewJob("plan", pack(scenario), name=scenario.name, time_zone=scenario.grid.time_zone, large=large)


def enqueue(connection: Connection, new: NewJob, idempotency: Idempotency | None = None) -> Job:
    """Queue a job inside a `Store.transaction`. It exists, and workers hear of it, only if that commits."""
    values = {field.name: getattr(new, field.name) for field in fields(new) if field.name != "document"}
    if idempotency:
        values |= {"idempotency_key": idempotency.key, "request_digest": idempotency.request_digest}
    values |= {"id": str(uuid.uuid4()), "status": "queued"}
    job = Job(*connection.execute(insert(jobs).returning(*_COLUMNS), values).one())
    connection.execute(insert(job_inputs), {"job_id": job.id, "document": new.document})
    announce_after_commit(connection, job.id)
    return job


def get(connection: Connection, job_id: str) -> Job | None:
    row = connection.execute(_BY_ID, {"id": job_id}).first()
    return Job(*row) if row else None


def get_input(connection: Connection, job_id: str) -> bytes:
    """The job's input as `pack` made it."""
    return read_input(connection, job_id)


def get_by_idempotency_key(connection: Connection, key: str) -> tuple[Job, str] | None:
    """The job made under a key, and the digest of the request that made it."""
    row = connection.execute(select(*_COLUMNS, jobs.c.request_digest).filter_by(idempotency_key=key)).first()
    return (Job(*row[:-1]), row[-1]) if row else None


def newest_first(
    connection: Connection,
    *,
    limit: int,
    before: int | None = None,
    grid_ids: Collection[str] | None = None,
    status: Status | None = None,
    kind: Kind | None = None,
) -> list[Job]:
    query = select(*_COLUMNS).order_by(jobs.c.sequence.desc()).limit(limit)
    if before is not None:
        query = query.where(jobs.c.sequence < before)
    if grid_ids is not None:
        query = query.where(jobs.c.grid_id.in_(grid_ids))
    if status:
        query = query.filter_by(status=status)
    if kind:
        query = query.filter_by(kind=kind)
    return [Job(*row) for row in connection.execute(query)]


def backlog(connection: Connection, status: Status = "queued") -> tuple[int, float]:
    """How many jobs are queued (or running), and the age of the oldest in seconds."""
    age = func.extract("epoch", func.now() - func.min(jobs.c.created_at))
    count, seconds = connection.execute(select(func.count(), age).where(jobs.c.status == status)).one()
    return count, float(seconds or 0)


def finish(
    connection: Connection,
    job_id: str,
    status: Status,
    *,
    only_if: ColumnElement[bool],
    error: Mapping[str, str] | None = None,
    increments: counters.Increments | None = None,
    **columns: Any,
) -> bool:
    """The one way in which a job reaches a final state. False, with nothing changed, unless `only_if` holds."""
    ended = connection.execute(
        update(jobs)
        .where(jobs.c.id == job_id, only_if)
        .values(status=status, error=error, finished_at=func.clock_timestamp(), **columns)
        .values(lease_token=None, lease_expires_at=None)
    )
    if not ended.rowcount:
        return False
    notify(connection, topic(job_id))
    failure = {("job_failures", error["code"]): 1} if error else {}
    counters.add(connection, {("jobs_finished", status): 1, **failure, **(increments or {})})
    return True


def set_adoption(connection: Connection, job_id: str, adoption: Adoption) -> None:
    connection.execute(update(jobs).filter_by(id=job_id).values(adoption=adoption))


def remove(connection: Connection, which: ColumnElement[bool]) -> int:
    """Delete jobs with their inputs and results, and say how many."""
    removed = connection.execute(delete(jobs).where(which).returning(jobs.c.id, jobs.c.status)).all()
    for job_id, status in removed:
        if status in UNFINISHED:
            notify(connection, topic(job_id))
    return len(removed)


def cancel(connection: Connection, job_id: str) -> bool:
    """End a job that has not ended yet. Its worker finds the lease gone, and stops the solve."""
    return finish(connection, job_id, "cancelled", only_if=jobs.c.status.in_(UNFINISHED))
