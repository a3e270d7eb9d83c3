"""The traffic coordinator's feed, and the drivers' answers."""

from datetime import datetime
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from starlette.concurrency import run_in_threadpool

from app.api.access import AnyRole, Coordinator
from app.api.problems import problems
from app.api.stored_grid import PREFIX, GridSite, Site
from app.domain.summary import Figures
from app.operation import redirections
from app.operation.redirections import ID_PATTERN, item_id
from app.store import feed
from app.store.grids import StoredGrid
from app.store.requests import Answer

router = APIRouter(prefix=f"{PREFIX}/shifts", tags=["Coordinator's feed"])


class FeedItem(Figures):
    """A redirection of one vehicle, or the withdrawal of one, which repeats its fields."""

    id: str
    """Also the cursor that continues after this item."""
    type: Literal["redirection", "withdrawal"]
    redirection_id: str
    """A redirection's own id; in a withdrawal, the id of what it withdraws."""
    request_id: str
    from_station: str
    to_station: str
    km: float
    arrival: datetime
    """When the vehicle is due at `from_station`. The driver must know by then."""
    start: datetime
    """When it is to plug in at `to_station`, after the drive and any wait."""
    reason: feed.Reason | None
    """Of a withdrawal."""
    job_id: str | None
    """The job whose plan caused this item, if one did."""
    created_at: datetime
    wait_minutes: float = 0.0
    """How long it waits there for a plug."""
    plug: str | None = None
    """At a station that lists its plugs: the one to take."""


class WaitItem(Figures):
    """When a driver who finds no free plug gets one, or the withdrawal of that. Only with `?include_waits=true`.

    It replaces what earlier items said of the vehicle's `start`, `wait_minutes` and `plug`, and takes no answer.
    """

    id: str
    """Also the cursor that continues after this item."""
    type: Literal["wait", "wait_withdrawal"]
    request_id: str
    station: str
    """Its home station, or the one that a redirection sends it to."""
    arrival: datetime
    """When the vehicle is due at its home station."""
    start: datetime
    """When it is to plug in."""
    wait_minutes: float
    """0 if it need no longer wait, or only its plug has changed."""
    plug: str | None
    reason: feed.Reason | None
    """Of a withdrawal."""
    job_id: str | None
    created_at: datetime


class FeedPage(Figures):
    """Items in the order in which they happened."""

    items: list[FeedItem | WaitItem]
    next_cursor: str
    """Pass it as `?cursor=` for what follows. Never null."""


class AnswerReceipt(Figures):
    """A driver's answer, as recorded."""

    redirection_id: str
    request_id: str
    answer: Answer


def _described(item: feed.Item, grid: StoredGrid) -> FeedItem | WaitItem:
    model, own = WaitItem if item.is_wait else FeedItem, {"id": item_id(grid, item.position)}
    if item.is_wait:
        own |= {"type": "wait_withdrawal" if item.withdraws else "wait", "station": item.to_station}
    else:
        own["type"] = "withdrawal" if item.withdraws else "redirection"
        own["redirection_id"] = item_id(grid, item.withdraws or item.position)
    stored = {name: getattr(item, name) for name in model.model_fields.keys() - own.keys()}
    times = {name: value.astimezone(grid.zone) for name, value in stored.items() if isinstance(value, datetime)}
    return model.model_validate(own | stored | times)


@router.get("", responses=problems(410))
async def read_feed(
    _: AnyRole,
    site: Site,
    cursor: Annotated[
        str | None, Query(pattern=f"^({ID_PATTERN})?$", description="Default: the oldest item that is kept.")
    ] = None,
    limit: Annotated[int, Query(ge=1, le=10_000, description="The most items on a page.")] = 1_000,
    wait: Annotated[float, Query(ge=0, le=3600, description="Wait at most this many seconds for an item.")] = 0,
    include_waits: Annotated[
        bool, Query(description="Also give items of the types `wait` and `wait_withdrawal`.")
    ] = False,
) -> FeedPage:
    """New and withdrawn redirections after the cursor, each once and in order. 410 if some are no longer kept."""
    page = await run_in_threadpool(site.read, redirections.read_feed, cursor, limit, include_waits)
    read_on = partial(site.read, redirections.read_feed, page.next_cursor, limit, include_waits)
    page = await site.service.notifications.wait(
        feed.topic(site.grid_id), wait, read_on, lambda got: bool(got.items), page
    )
    return FeedPage(items=[_described(item, page.grid) for item in page.items], next_cursor=page.next_cursor)


def _answer(site: GridSite, redirection_id: str, answer: Answer) -> AnswerReceipt:
    item = site.write(redirections.answer, redirection_id, answer)
    return AnswerReceipt(redirection_id=redirection_id, request_id=item.request_id, answer=answer)


@router.post("/{redirection_id}/accept", responses=problems(409))
def accept_redirection(_: Coordinator, site: Site, redirection_id: str) -> AnswerReceipt:
    """The driver will go. No later plan changes the redirection. 409 if it has been withdrawn."""
    return _answer(site, redirection_id, "accepted")


@router.post("/{redirection_id}/decline", responses=problems(409))
def decline_redirection(_: Coordinator, site: Site, redirection_id: str) -> AnswerReceipt:
    """The driver will not go. The redirection is withdrawn, and later plans keep the vehicle at its home station."""
    return _answer(site, redirection_id, "declined")
