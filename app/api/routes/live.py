"""What is happening on a dispatched grid."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api.access import Viewer
from app.api.stored_grid import PREFIX, Site
from app.domain.live import LiveDay, LiveState
from app.operation.dispatch.day import day
from app.operation.dispatch.live import live
from app.operation.dispatch.live_plugs import Wanted

router = APIRouter(prefix=f"{PREFIX}/live", tags=["Dispatch"])


@router.get("", response_model=LiveState)
def get_live(
    _: Viewer,
    site: Site,
    station: Annotated[str | None, Query(description="List only this station's plugs.")] = None,
    search: Annotated[
        str, Query(description="List only the plug of this id, and those with it in their station's or vehicle's.")
    ] = "",
    in_use: Annotated[bool | None, Query(description="List only those with (or without) a vehicle.")] = None,
    offset: Annotated[int, Query(ge=0, description="Leave out so many plugs first.")] = 0,
    limit: Annotated[int, Query(ge=0, le=10_000, description="List at most so many plugs.")] = 100,
) -> Response:
    """Each plug's vehicle, limit, draw and reason, each meter against its rating, and whether the limits still hold."""
    found = site.read(live, Wanted(station, search, in_use, offset, limit))
    return Response(found.model_dump_json(), media_type="application/json")


@router.get("/day", response_model=LiveDay)
def get_live_day(_: Viewer, site: Site) -> Response:
    """The 24 hours up to the last call: load, energy, cost and short drivers, beside uncoordinated charging."""
    return Response(site.read(day).model_dump_json(), media_type="application/json")
