"""What a stored grid's plans gave its vehicles while each was in force."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from sqlalchemy import Connection

from app.api.access import Viewer
from app.api.pages import Page, PageRequest, paging
from app.api.stored_grid import PREFIX, Site
from app.api.urls import QueryTime
from app.domain.summary import Figures
from app.store import carried_out, grids
from app.store.carried_out import SetpointInForce
from app.store.grids import StoredGrid

router = APIRouter(prefix=PREFIX)


class PlanInForce(Figures):
    """The part of a plan that was carried out."""

    job_id: str
    start: datetime
    """Its `as_of`."""
    end: datetime | None
    """When the next plan took over; null for the plan in force."""
    setpoints: list[SetpointInForce]
    """Those above 0, by vehicle and slot."""


@router.get("/carried-out")
def list_carried_out(
    _: Viewer,
    site: Site,
    page: Annotated[PageRequest, paging(20, 200)],
    start: Annotated[QueryTime | None, Query(description="Only from this time on.")] = None,
    end: Annotated[QueryTime | None, Query(description="Only up to this time. Default: now.")] = None,
    station: Annotated[str | None, Query(description="Only the setpoints at this station.")] = None,
    request_id: Annotated[str | None, Query(description="Only the setpoints of this request.")] = None,
) -> Page[PlanInForce]:
    """Each plan that was in force, oldest first, with its setpoints for that time. Thinning keeps these."""

    def read(db: Connection, grid: StoredGrid) -> Page[PlanInForce]:
        until, zone = end or grids.now(db), grid.zone

        def described(term: carried_out.Term) -> PlanInForce:
            setpoints = [
                replace(each, start=each.start.astimezone(zone), end=each.end.astimezone(zone))
                for each in carried_out.setpoints(db, term, start, until)
                if station in (None, each.station) and request_id in (None, each.request_id)
            ]
            ended = term.end and term.end.astimezone(zone)
            return PlanInForce(job_id=term.job_id, start=term.start.astimezone(zone), end=ended, setpoints=setpoints)

        found = carried_out.terms(db, grid.id, start=start, end=until, after=page.after, limit=page.fetch)
        answer = page.page(found, lambda term: term.sequence)
        return Page(items=[described(term) for term in answer["items"]], next_cursor=answer["next_cursor"])

    return site.read(read)
