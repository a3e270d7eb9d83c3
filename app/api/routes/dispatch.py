"""The call that a charge point management system makes, its fallback, and its settings."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from starlette.concurrency import run_in_threadpool

from app.api import dispatcher
from app.api.access import Caller, Dispatcher, Operator, Viewer, allow
from app.api.bodies.documents import decode_json
from app.api.bodies.raw import Body
from app.api.problems import problems
from app.api.spec.document import json_body
from app.api.stored_grid import PREFIX, Site
from app.domain.dispatch import DispatchAnswer, DispatchCall, Dispatching, Fallback
from app.domain.validation import parse
from app.formats.exports.ocpp_live import OcppVersion
from app.operation.dispatch import settings as stored_settings
from app.settings import Settings

router = APIRouter(prefix=PREFIX, tags=["Dispatch"])

Ocpp = Annotated[OcppVersion | None, Query(description="Add `SetChargingProfile` requests in this version.")]
Wait = Annotated[
    float, Query(ge=0, le=3600, description="First wait so many seconds for a re-plan that the call causes.")
]

_EXAMPLE = {
    "sessions": [{"id": "tx1", "station": "S1", "charged_kwh": 3.2, "power_kw": 7.1}],
    "measurements": [{"pcc": "0", "p_kw": 310}],
}


@router.post(
    "/dispatch", openapi_extra=json_body(DispatchCall, _EXAMPLE), response_model=DispatchAnswer, responses=problems(409)
)
async def dispatch(_: Dispatcher, site: Site, body: Body, wait: Wait = 0, ocpp: Ocpp = None) -> Response:
    """Say who is plugged in and what the meters read, and learn each vehicle's limit.

    The limits are safe until `valid_until`, even if every vehicle rises to its own. A session or measurement that is
    faulty is named in `warnings`, and the rest are served.
    """
    return Response(
        await dispatcher.answer_call(site.service, site.grid_id, body, wait, ocpp), media_type="application/json"
    )


@router.delete("/dispatch", status_code=204)
def forget_dispatch(_: Operator, site: Site) -> None:
    """Forget the vehicles, meters and errors that calls have told of, as after a meter was taken out."""
    with site.service.store.transaction() as connection:
        stored_settings.forget(connection, site.grid_id)


@router.get("/fallback", responses=problems(409))
def get_fallback(
    _: Annotated[Caller, allow("operator", "viewer", "dispatcher")], site: Site, ocpp: Ocpp = None
) -> Fallback:
    """Each plug's limit for when no other reaches it. All plugs together are safe under the heaviest base load."""
    return dispatcher.fallback_of(site.service, site.grid_id, ocpp)


def _read_settings(body: bytes, settings: Settings) -> Dispatching:
    return parse(Dispatching, decode_json(body, settings))


@router.put("/dispatching", openapi_extra=json_body(Dispatching, {"keep_history": True}))
async def put_dispatching(_: Operator, site: Site, body: Body) -> Dispatching:
    """Set how the grid is dispatched. What is left out takes its default."""
    settings = await site.service.offload(_read_settings, body, site.service.settings)

    def write() -> None:
        with site.service.store.transaction() as connection:
            stored_settings.change(connection, site.grid_id, settings)

    await run_in_threadpool(write)
    return settings


@router.get("/dispatching")
def get_dispatching(_: Viewer, site: Site) -> Dispatching:
    """How the grid is dispatched."""
    return site.read(stored_settings.current)
