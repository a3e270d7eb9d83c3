"""Starting, following, listing and cancelling jobs."""

import gzip
from typing import Annotated

import orjson
from fastapi import APIRouter, Header, Query, Request, Response

from app.api.access import ROLES, AnyRole, require_whole, visible_job
from app.api.bodies.documents import read_scenario_job
from app.api.bodies.raw import Body
from app.api.context import Service, context_of
from app.api.pages import Page, PageRequest, paging
from app.api.problems import ProblemError, problems
from app.api.spec.document import json_body, schema_of
from app.api.spec.examples import SCENARIO
from app.api.submission import STARTS_JOB, Job, Submitting, Wait, job_document, job_response, wait_for_end
from app.domain.scenario import Scenario
from app.operation import revisions
from app.store import jobs

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


@router.post("", openapi_extra=json_body(Scenario, SCENARIO), **STARTS_JOB)
async def create_job(submission: Submitting, body: Body, service: Service) -> Response:
    """Plan a scenario. Input with faults is refused, with all of them, before anything is queued."""
    submission.caller.require_all_grids()
    await submission.refuse_early(body)
    new = await service.offload(read_scenario_job, body, service.settings)
    return await submission.submit(body, lambda _: new)


@router.get("/{job_id}", response_model=Job, responses={304: {"description": "Unchanged since that ETag."}})
async def get_job(
    job: Annotated[jobs.Job, visible_job(*ROLES)],
    request: Request,
    wait: Wait = 0,
    if_none_match: Annotated[str | None, Header(alias="If-None-Match")] = None,
) -> Response:
    """A job's status and progress, and at its end the summary or the error. Cheap to poll."""
    if wait:
        job = await wait_for_end(context_of(request), job, wait)
    return job_response(job, if_none_match=if_none_match)


@router.get("", response_model=Page[Job])
def list_jobs(
    caller: AnyRole,
    service: Service,
    page: Annotated[PageRequest, paging(50, 500)],
    grid: Annotated[str | None, Query(description="Only the jobs of this stored grid.")] = None,
    status: jobs.Status | None = None,
    kind: jobs.Kind | None = None,
) -> Response:
    """The jobs that the caller may see, newest first."""
    if grid is not None and not caller.may_see(grid):
        raise ProblemError(403, "grid_forbidden", "The key is limited to other grids.")
    grid_ids = caller.grids if grid is None else [grid]
    with service.store.read() as db:
        found = jobs.newest_first(db, limit=page.fetch, before=page.after, grid_ids=grid_ids, status=status, kind=kind)
    answer = page.page(found, lambda job: job.sequence)
    answer["items"] = [job_document(job) for job in answer["items"]]
    return Response(orjson.dumps(answer), media_type="application/json")


@router.post("/{job_id}/cancel", response_model=Job, responses=problems(409))
def cancel_job(job: Annotated[jobs.Job, visible_job("operator")], service: Service) -> Response:
    """Cancel a job that is queued or running. To cancel it again changes nothing."""
    with service.store.transaction() as connection:
        jobs.cancel(connection, job.id)
        job = jobs.get(connection, job.id) or job
    if job.status != "cancelled":
        raise ProblemError(409, "job_finished", f"The job has already {job.status}.")
    return job_response(job)


@router.delete("/{job_id}", status_code=204, responses=problems(409))
def delete_job(job: Annotated[jobs.Job, visible_job("operator")], service: Service) -> None:
    """Delete a job that has ended, with its scenario and its plan. A plan in force cannot be deleted."""
    with service.store.transaction() as connection:
        revisions.delete_job(connection, job)


@router.get(
    "/{job_id}/scenario",
    response_class=Response,
    responses={200: {"content": {"application/json": {"schema": schema_of(Scenario)}}}, **problems(409, 410)},
)
def get_scenario(job: Annotated[jobs.Job, visible_job("operator", "viewer")], service: Service) -> Response:
    """The scenario that the job plans. Posted again, it gives the same plan, unless the job started warm."""
    require_whole(job)
    if job.kind != "plan":
        raise ProblemError(409, "no_scenario", f"A job of kind {job.kind} has no scenario.")
    with service.store.read() as connection:
        return Response(gzip.decompress(jobs.get_input(connection, job.id)), media_type="application/json")
