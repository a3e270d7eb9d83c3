"""A stored grid's forecasts and prices, its re-plans and its plan in force."""

import gzip
from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Query, Response
from pydantic import Field
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from app.api.access import AnyRole, Operator, Viewer
from app.api.bodies import grid_documents
from app.api.bodies.raw import Body
from app.api.bodies.tables import FORECAST_TABLE, PRICES_TABLE, table_body
from app.api.bodies.uploads import JobFromTable, TableReport, Upload, json_or_table, starts_job_with
from app.api.problems import ProblemError, problems
from app.api.spec.document import json_body
from app.api.spec.examples import SCENARIO
from app.api.stored_grid import PREFIX, AsOf, Site, check_plan_size
from app.api.submission import STARTS_JOB, Job, Submitting, job_response
from app.domain.errors import Fault, InvalidInputError
from app.domain.forecast import Forecast
from app.domain.prices import Prices
from app.domain.summary import Figures
from app.operation import forecasts, in_force, openadr, prices, replanning, revisions
from app.settings import Settings
from app.store import grids, jobs
from app.store.grids import StoredGrid

router = APIRouter(prefix=PREFIX, tags=["Planning a grid"])


_EXAMPLE_PRICES = {
    "prices": [{"start": "2026-01-15T08:00:00-05:00", "end": "2026-01-15T09:00:00-05:00", "price_per_kwh": 0.08}]
}


class ForecastJob(JobFromTable):
    """A job, and how its forecast was read."""

    warnings: list[str] | None = Field(
        None, description="Only if joining it took a guess or lost something, or the grid's prices do not cover it."
    )


class PriceReceipt(Figures):
    """How many prices were taken, and the time that they span."""

    prices: int
    start: datetime
    end: datetime
    warnings: list[str]
    """Where the grid's prices do not cover its newest forecast."""
    table: TableReport | None


def _plan_job(connection: Connection, grid: StoredGrid, as_of: datetime | None, settings: Settings) -> jobs.NewJob:
    new = replanning.plan_job(connection, grid, as_of, settings)
    check_plan_size(connection, grid.id, settings, new.as_of)
    return new


@router.post(
    "/forecasts",
    openapi_extra=table_body(FORECAST_TABLE, json_body(Forecast, SCENARIO["forecast"])),
    **starts_job_with(ForecastJob),
)
async def add_forecast(
    submission: Submitting,
    site: Site,
    upload: Annotated[Upload, json_or_table("forecast")],
    as_of: AsOf = None,
    replace: Annotated[bool, Query(description="Keep nothing of the stored forecast.")] = False,
) -> Response:
    """Join a forecast to the stored one, which it replaces in its own time, and plan from `as_of`.

    A forecast that has ended by `as_of` is refused, and not stored. One with no prices takes the grid's. A table of
    prices alone is stored as by POST /prices, and the newest forecast keeps its loads.
    """
    only_prices = upload.prices and await run_in_threadpool(site.read, lambda _, grid: grid.forecast_start)
    forecast = None if only_prices else await site.parse(grid_documents.read_forecast, upload.document)
    settings, warnings = site.service.settings, list[str]()

    def prepare(connection: Connection) -> jobs.NewJob:
        grid = revisions.locked(connection, site.grid_id)
        warnings[:] = prices.add(connection, grid, upload.prices) if upload.prices else []
        if upload.prices and forecast:
            warnings.append(
                "The table has only prices and the grid had no forecast, so it is planned with no base load."
            )
        if forecast:
            added = forecasts.add(connection, grid, forecast, as_of, max_slots=settings.max_slots, replace=replace)
            warnings.extend(added.warnings)
            grid = added.grid
            openadr.renew(connection, grid, as_of, settings.max_requests)
        return _plan_job(connection, grid, as_of, settings)

    response = await submission.submit(upload.body, prepare)
    return upload.reported(response, warnings=warnings)


@router.get("/forecast", response_model=Forecast)
def get_forecast(_: Viewer, site: Site) -> Response:
    """The forecast that plans use: the newest, joined to what still counts of earlier ones."""
    if document := site.read(lambda db, grid: grids.document(db, grid.id, "forecast")):
        return Response(gzip.decompress(document), media_type="application/json")
    raise ProblemError(404, "no_forecast", "The grid has no forecast yet.")


@router.post("/prices", openapi_extra=table_body(PRICES_TABLE, json_body(Prices, _EXAMPLE_PRICES)))
async def add_prices(_: Operator, site: Site, upload: Annotated[Upload, json_or_table("prices")]) -> PriceReceipt:
    """Store prices as a market publishes them, for the next plan on.

    They replace those that the newest forecast has for their times, and join every later forecast that has none.
    """
    new = upload.prices or []
    warnings = await run_in_threadpool(site.write, prices.add, new)
    return PriceReceipt(prices=len(new), start=new[0].start, end=new[-1].end, warnings=warnings, table=upload.table)


@router.get("/prices")
def get_prices(_: Viewer, site: Site) -> Prices:
    """The stored prices, in order of time."""
    return Prices(prices=site.read(prices.stored))


@router.delete("/prices", status_code=204)
def delete_prices(_: Operator, site: Site) -> None:
    """Forget the stored prices. The newest forecast keeps those that it has."""
    site.write(prices.remove)


@router.post("/jobs", **STARTS_JOB | {"responses": STARTS_JOB["responses"] | problems(400, 408, 409, 413, 415)})
async def replan(submission: Submitting, site: Site, body: Body, as_of: AsOf = None) -> Response:
    """Plan again from `as_of`, with the newest forecast, requests, limits and options. It takes no body."""
    if body.translate(None, b" \t\r\n") not in (b"", b"{}", b"null"):
        message = "This route takes no body. Give the time as ?as_of=, and PUT options to the grid's /options."
        raise InvalidInputError([Fault("unexpected_body", "", message)])
    settings = site.service.settings
    return await submission.submit(b"", lambda db: _plan_job(db, revisions.locked(db, site.grid_id), as_of, settings))


@router.get("/plan", response_model=Job, responses={304: {"description": "Unchanged since that ETag."}})
async def get_plan(
    _: AnyRole,
    site: Site,
    if_none_match: Annotated[str | None, Header(alias="If-None-Match")] = None,
    wait: Annotated[float, Query(ge=0, le=3600, description="Hold the answer at most this many seconds.")] = 0,
) -> Response:
    """The job whose plan is in force. Its results are under /v1/jobs/{job_id}.

    With `wait`, the answer is held until there is a plan, and the re-plans that were under way or due have ended.
    With `If-None-Match` too, it is held until the plan in force is another.
    """

    def is_awaited(latest: in_force.Standing) -> bool:
        if latest.job and if_none_match:
            return job_response(latest.job, if_none_match=if_none_match).status_code != 304
        return latest.has_caught_up_with(first)

    read = partial(site.read, in_force.standing, with_awaited=wait > 0)
    first = await run_in_threadpool(read)
    last = await site.service.notifications.wait(in_force.topic(site.grid_id), wait, read, is_awaited, first)
    if last.job:
        return job_response(last.job, if_none_match=if_none_match)
    raise ProblemError(404, "no_plan", "The grid has no plan in force yet.")
