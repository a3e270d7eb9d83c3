"""What every route that starts a job shares: Idempotency-Key, the limit on the queue, `?wait=` and the answer."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

import orjson
from fastapi import Depends, Header, Query, Request, Response
from pydantic import Field
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from app.api.access import Operator
from app.api.bodies.offload import LARGE_BYTES
from app.api.context import Context, Service
from app.api.problems import RETRY_SOON, ProblemError, problems
from app.domain.summary import Figures, Progress, Summary
from app.estimation import EstimateSummary
from app.store import jobs
from app.store.database import lock

log = logging.getLogger(__name__)

Wait = Annotated[
    float, Query(ge=0, le=3600, description="Hold the answer until the job ends, at most this many seconds.")
]


class JobError(Figures):
    code: str
    message: str


class Job(Figures):
    """A unit of work and where it stands."""

    id: str
    kind: jobs.Kind
    grid_id: str | None = Field(description="The stored grid that it belongs to, if any.")
    grid_revision: int | None = Field(description="The revision of that grid when it was queued.")
    as_of: datetime | None = Field(description="The time from which it plans that grid.")
    adoption: jobs.Adoption | None = Field(description="Whether its plan went into force on that grid, or why not.")
    name: str | None
    time_zone: str | None = Field(description="The grid's, for display.")
    status: jobs.Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int = Field(description="How often a worker has started it.")
    progress: Progress | None = Field(description="The last that its worker reported.")
    summary: Summary | EstimateSummary | None = Field(description="Once it has succeeded: of its plan, or its fit.")
    error: JobError | None = Field(description="Once it has failed.")
    thinned_at: datetime | None = Field(default=None, description="When its scenario and plan were thinned away.")


def job_document(job: jobs.Job) -> dict[str, Any]:
    return {name: getattr(job, name) for name in Job.model_fields}


def job_response(job: jobs.Job, status: int = 200, if_none_match: str | None = None) -> Response:
    """The job with its ETag, or 304 if the client has that already."""
    content = orjson.dumps(job_document(job))
    tag = f'"{hashlib.blake2b(content, digest_size=8).hexdigest()}"'
    headers = {"ETag": f"W/{tag}", "Cache-Control": "private, no-cache"}
    if if_none_match and (tag in if_none_match or if_none_match == "*"):
        return Response(status_code=304, headers=headers)
    return Response(content, status, headers, "application/json")


async def wait_for_end(service: Context, job: jobs.Job, seconds: float) -> jobs.Job:
    def read() -> jobs.Job:
        with service.store.read() as connection:
            if latest := jobs.get(connection, job.id):
                return latest
        raise ProblemError(404, "job_not_found", "The job was deleted with its grid.")

    return await service.notifications.wait(jobs.topic(job.id), seconds, read, lambda latest: latest.finished, job)


@dataclass(frozen=True, slots=True)
class Submission:
    """A request to start a job. A route takes it as `submission: Submitting`, which also requires an operator."""

    request: Request
    service: Service
    caller: Operator
    wait: Wait = 0
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key", max_length=200, description="Sent again, it gives the same job, not a new one."
        ),
    ] = None

    async def submit(self, body: bytes, prepare: Callable[[Connection], jobs.NewJob]) -> Response:
        """Queue the job and answer. `prepare` runs in a thread, in the job's transaction, unless this is a repeat."""
        job = await run_in_threadpool(self._enqueue, body, prepare)
        self.request.state.job_id = job.id
        job = await wait_for_end(self.service, job, self.wait)
        response = job_response(job, 200 if job.finished else 202)
        response.headers["Location"] = f"{self.request.scope.get('root_path', '')}/v1/jobs/{job.id}"
        return response

    def _enqueue(self, body: bytes, prepare: Callable[[Connection], jobs.NewJob]) -> jobs.Job:
        idempotency = self._idempotency(body)
        with self.service.store.transaction() as connection:
            if idempotency and (earlier := _earlier_job(connection, idempotency)):
                return earlier
            new = prepare(connection)
            lock(connection, "queue depth")
            self._require_room(connection)
            job = jobs.enqueue(connection, new, idempotency)
        log.info("job queued", extra={"job_id": job.id, "kind": job.kind})
        return job

    async def refuse_early(self, body: bytes) -> None:
        """Call before parsing, so that a full queue costs no parse of a large body. A repeat must get its job."""

        def check() -> None:
            with self.service.store.read() as connection:
                idempotency = self._idempotency(body)
                if not (idempotency and jobs.get_by_idempotency_key(connection, idempotency.key)):
                    self._require_room(connection)

        if len(body) >= LARGE_BYTES:
            await run_in_threadpool(check)

    def _require_room(self, connection: Connection) -> None:
        if jobs.backlog(connection)[0] >= (limit := self.service.settings.max_queued_jobs):
            detail = f"The queue is at the limit max_queued_jobs ({limit:,})."
            raise ProblemError(429, "max_queued_jobs", detail, RETRY_SOON)

    def _idempotency(self, body: bytes) -> jobs.Idempotency | None:
        """Each API key has its own names."""
        if not self.idempotency_key:
            return None
        query = sorted(item for item in self.request.query_params.multi_items() if item[0] != "wait")
        digest = hashlib.sha256(orjson.dumps([self.request.scope["path"], query]))
        digest.update(body)
        return jobs.Idempotency(f"{self.caller.key_id or ''}:{self.idempotency_key}", digest.hexdigest())


def _earlier_job(connection: Connection, idempotency: jobs.Idempotency) -> jobs.Job | None:
    lock(connection, f"idempotency {idempotency.key}")
    found = jobs.get_by_idempotency_key(connection, idempotency.key)
    if found and found[1] != idempotency.request_digest:
        raise ProblemError(422, "idempotency_key_reused", "This Idempotency-Key was used for a different request.")
    return found[0] if found else None


Submitting = Annotated[Submission, Depends()]

#: Options for the decorator of a route that answers through `Submission.submit`.
STARTS_JOB: dict[str, Any] = {
    "status_code": 202,
    "response_model": Job,
    "response_description": "The job is stored, and will reach a final state. `Location` names it.",
    "responses": {200: {"model": Job, "description": "The job has ended."}, **problems(429)},
}
