"""A stored grid's requests, and what happens to their vehicles."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from app.api.access import Operator, Viewer
from app.api.bodies import grid_documents
from app.api.bodies.raw import Body
from app.api.bodies.tables import SESSIONS_TABLE, table_body
from app.api.bodies.uploads import FromTable, Upload, json_or_table
from app.api.pages import Page, Paging
from app.api.spec.document import json_body
from app.api.spec.examples import EVENTS, SCENARIO
from app.api.stored_grid import PREFIX, AsOf, Site, check_plan_size
from app.api.urls import QueryTime
from app.domain.operation import EventBatch
from app.domain.request import Request, RequestBatch
from app.domain.summary import Figures
from app.operation import energy, events
from app.operation.redirections import item_id
from app.operation.requests import BatchReceipt, add_batch, cancel, find
from app.store import grids, requests
from app.store.grids import StoredGrid
from app.store.requests import Answer, Tracked

router = APIRouter(prefix=PREFIX, tags=["Requests"])

State = Literal["requested", "planned", "turned_away", "plugged_in", "left"]


class StoredRequest(Figures):
    """A request, and where it stands."""

    id: str
    request: Request
    state: State
    """`requested` until a plan is in force for it as it now is. Only reports make it `plugged_in` or `left`."""
    station: str | None
    """Where it is or is going; null if it is turned away."""
    redirection_id: str | None
    """The redirection that stands for it."""
    answer: Answer | None
    plugged_in_at: datetime | None
    left_at: datetime | None
    charged_kwh: float
    """By `as_of`: its last meter reading, and what the plans in force gave it since."""
    metered_at: datetime | None
    """The time of its newest reading."""
    plug: str | None = None
    """At a station that lists its plugs: the one that it is reported at, or that the plan in force gives it."""
    planned_start: datetime | None = None
    """When it is to plug in, by the plans in force."""
    wait_minutes: float = 0.0
    """How long it waits for a plug before that."""
    left_presumed: bool = False
    """No event says that it left: a newer vehicle was reported in its place at `left_at`."""


class RequestsReceipt(FromTable, BatchReceipt):
    """What a batch of requests did."""


class EventReceipt(Figures):
    """How many events were taken."""

    events: int
    warnings: list[str] = []
    """Of readings that are not believed, and of vehicles that are taken to have left."""


def _state(tracked: Tracked) -> State:
    if tracked.left_at:
        return "left"
    if tracked.plugged_in:
        return "plugged_in"
    if tracked.job_id is None:
        return "requested"
    return "turned_away" if tracked.turned_away else "planned"


def _described(tracked: Tracked, grid: StoredGrid, as_of: datetime) -> StoredRequest:
    return StoredRequest(
        id=tracked.id,
        request=tracked.request,
        state=_state(tracked),
        station=None if tracked.turned_away else tracked.station,
        redirection_id=item_id(grid, tracked.redirection) if tracked.redirection else None,
        answer=tracked.answer,
        plugged_in_at=tracked.plugged_in_at and tracked.plugged_in_at.astimezone(grid.zone),
        left_at=tracked.left_at and tracked.left_at.astimezone(grid.zone),
        charged_kwh=round(energy.charged_kwh(tracked, as_of), 4),
        metered_at=datetime.fromtimestamp(tracked.reading_times[-1], grid.zone) if tracked.reading_times else None,
        plug=tracked.reported_plug or tracked.planned_plug,
        planned_start=None
        if tracked.turned_away
        else tracked.planned_start and tracked.planned_start.astimezone(grid.zone),
        wait_minutes=tracked.wait_minutes,
        left_presumed=tracked.left_presumed,
    )


@router.post(
    "/requests",
    openapi_extra=table_body(SESSIONS_TABLE, json_body(RequestBatch, {"requests": SCENARIO["requests"]})),
    response_model_exclude_none=True,
)
async def add_requests(
    _: Operator, site: Site, upload: Annotated[Upload, json_or_table("requests")]
) -> RequestsReceipt:
    """Store a batch, whole or not at all. A known id replaces the earlier request. This starts no job."""
    batch = await site.parse(grid_documents.read_requests, upload.document)

    def add(connection: Connection, grid: StoredGrid) -> BatchReceipt:
        receipt = add_batch(connection, grid, batch)
        check_plan_size(connection, grid.id, site.service.settings)
        return receipt

    return RequestsReceipt(**dict(await run_in_threadpool(site.write, add)), table=upload.table)


@router.get("/requests", response_model_exclude_unset=True)
def list_requests(
    _: Viewer,
    site: Site,
    page: Paging,
    as_of: AsOf = None,
    home_station: str | None = None,
    start: Annotated[QueryTime | None, Query(description="Only stays that end after this.")] = None,
    end: Annotated[QueryTime | None, Query(description="Only stays that begin before this.")] = None,
) -> Page[StoredRequest]:
    """In the order in which they became known."""

    def read(db: Connection, grid: StoredGrid) -> Page[StoredRequest]:
        found = requests.page(
            db, grid.id, limit=page.fetch, after=page.after, home_station=home_station, start=start, end=end
        )
        answer, time = page.page(found, lambda tracked: tracked.sequence), as_of or grids.now(db)
        return Page(items=[_described(each, grid, time) for each in answer["items"]], next_cursor=answer["next_cursor"])

    return site.read(read)


@router.get("/requests/{request_id:id_path}", response_model_exclude_unset=True)
def get_request(_: Viewer, site: Site, request_id: str, as_of: AsOf = None) -> StoredRequest:
    """One request, with its station and its energy so far."""
    return site.read(lambda db, grid: _described(find(db, grid, request_id), grid, as_of or grids.now(db)))


@router.delete("/requests/{request_id:id_path}", status_code=204)
def cancel_request(_: Operator, site: Site, request_id: str) -> None:
    """Cancel a request. Its redirection is withdrawn at once."""
    site.write(cancel, request_id)


@router.post("/events", openapi_extra=json_body(EventBatch, EVENTS))
async def add_events(_: Operator, site: Site, body: Body) -> EventReceipt:
    """Report that vehicles plugged in, were metered or left. Without reports, they are taken to follow the plan."""
    batch = await site.parse(grid_documents.read_events, body)
    warnings = await run_in_threadpool(site.write, events.record, batch)
    return EventReceipt(events=len(batch), warnings=warnings)
