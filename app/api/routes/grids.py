"""Stored grids and their settings."""

import gzip
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Response
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from app.api.access import AnyRole, Operator, Viewer
from app.api.bodies import grid_documents
from app.api.bodies.raw import Body
from app.api.context import Service
from app.api.pages import Page, PageRequest, paging
from app.api.routes import grid_record
from app.api.spec.document import json_body
from app.api.spec.examples import SCENARIO
from app.api.stored_grid import PREFIX, Site, check_plan_size
from app.domain.grid import Grid
from app.domain.operation import Replanning
from app.domain.scenario import Options
from app.domain.summary import Figures
from app.operation import revisions
from app.store import grids
from app.store.grids import StoredGrid

router = APIRouter(tags=["Grids"])
router.include_router(grid_record.router)


class GridStatus(Figures):
    """Where a stored grid stands."""

    id: str
    revision: int
    time_zone: str | None
    buses: int
    stations: int
    created_at: datetime
    revised_at: datetime
    forecast_start: datetime | None
    """Of the stored forecast, which joins those that were posted."""
    forecast_end: datetime | None
    plan_job_id: str | None
    """The job whose plan is in force."""
    plan_as_of: datetime | None
    changed_at: datetime | None
    """When its input first changed after the last plan job was queued; null if it has not."""
    replanning: Replanning


def _status(grid: StoredGrid) -> GridStatus:
    values = {name: getattr(grid, name) for name in GridStatus.model_fields}
    times = {name: value.astimezone(grid.zone) for name, value in values.items() if isinstance(value, datetime)}
    return GridStatus.model_validate(values | times)


def _grid_response(document: bytes, revision: int, status: int = 200) -> Response:
    return Response(gzip.decompress(document), status, {"Grid-Revision": str(revision)}, "application/json")


@router.get("/v1/grids")
def list_grids(caller: AnyRole, service: Service, page: Annotated[PageRequest, paging(100, 1_000)]) -> Page[GridStatus]:
    """The grids that the caller may see, oldest first."""
    with service.store.read() as connection:
        found = grids.oldest_first(connection, limit=page.fetch, after=page.after, ids=caller.grids)
    answer = page.page(found, lambda grid: grid.sequence)
    return Page(items=[_status(grid) for grid in answer["items"]], next_cursor=answer["next_cursor"])


@router.put(
    PREFIX,
    response_model=Grid,
    responses={201: {"model": Grid, "description": "The grid is new."}},
    openapi_extra=json_body(Grid, SCENARIO["grid"]),
)
async def put_grid(_: Operator, site: Site, body: Body, service: Service) -> Response:
    """Store a grid under a name of your choice. Each change is a new revision, given in the header `Grid-Revision`.

    Requests, limits, settings and the plan in force stay. Redirections to a removed station are withdrawn.
    """
    packed = await service.offload(grid_documents.read_grid, body, service.settings)

    def put() -> Response:
        with service.store.transaction() as connection:
            created = revisions.put(connection, site.grid_id, packed)
            check_plan_size(connection, site.grid_id, service.settings)
            revision = revisions.find(connection, site.grid_id).revision
        return _grid_response(packed.document, revision, 201 if created else 200)

    return await run_in_threadpool(put)


@router.get(PREFIX, response_model=Grid)
def get_grid(_: Viewer, site: Site) -> Response:
    """The current revision, as it was put. A job's own is in its scenario."""
    return site.read(lambda db, grid: _grid_response(grids.document(db, grid.id, "document"), grid.revision))


@router.delete(PREFIX, status_code=204)
def delete_grid(_: Operator, site: Site) -> None:
    """Delete a grid with its requests, limits, history, feed and all its jobs."""
    site.write(revisions.delete)


@router.get(f"{PREFIX}/status")
def get_grid_status(_: Viewer, site: Site) -> GridStatus:
    """The grid's entry in the list of grids."""
    return site.read(lambda _, grid: _status(grid))


@router.put(f"{PREFIX}/options", openapi_extra=json_body(Options, {"max_shift_km": 3, "hold_limits": "instant"}))
async def put_options(_: Operator, site: Site, body: Body, service: Service) -> Options:
    """Set the options of the grid's next plans. Those left out return to their defaults."""
    options = await service.offload(grid_documents.read_options, body, service.settings)

    def put(connection: Connection, grid: StoredGrid) -> None:
        if vars(options) != vars(Options.model_validate(grid.options)):
            grids.note_input(connection, grid.id, options=options.model_dump(mode="json", exclude_unset=True))

    await run_in_threadpool(site.write, put)
    return options


@router.get(f"{PREFIX}/options")
def get_options(_: Viewer, site: Site) -> Options:
    """The options of the grid's next plans."""
    return site.read(lambda _, grid: Options.model_validate(grid.options))


@router.put(f"{PREFIX}/replanning", openapi_extra=json_body(Replanning, {"on_input": True, "each_slot": True}))
async def put_replanning(_: Operator, site: Site, body: Body, service: Service) -> Replanning:
    """Set when the grid plans again by itself. At first it never does."""
    setting = await service.offload(grid_documents.read_replanning, body, service.settings)
    await run_in_threadpool(site.write, lambda db, grid: grids.change(db, grid.id, replanning=setting.model_dump()))
    return setting


@router.get(f"{PREFIX}/replanning")
def get_replanning(_: Viewer, site: Site) -> Replanning:
    """When the grid plans again by itself."""
    return site.read(lambda _, grid: Replanning.model_validate(grid.replanning))
