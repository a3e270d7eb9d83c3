"""A grid operator's OpenADR 3 events, which become timed limits."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import PlainTextResponse
from starlette.concurrency import run_in_threadpool

from app.api.access import Operator, Viewer
from app.api.bodies.documents import decode_json
from app.api.bodies.raw import Body
from app.api.context import Context, Service
from app.api.spec.document import json_body
from app.api.stored_grid import PREFIX, Site
from app.api.urls import QueryTime
from app.domain.operation import OpenAdrTarget, OpenAdrTargets
from app.formats.openadr import Reading, VtnEvent, read_events
from app.operation import openadr
from app.operation.openadr import OpenAdrReceipt
from app.settings import Settings
from app.store import grids
from app.store import openadr as stored

router = APIRouter(tags=["OpenADR"])

_Now = Annotated[QueryTime | None, Query(description='What "now" means in an event. Default: the clock.')]
_TARGETS = {"targets": [{"name": "871685920000000011", "bus": "yard"}]}
_EVENT = {
    "id": "evening-peak",
    "programID": "congestion",
    "targets": [{"type": "POWER_SERVICE_LOCATION", "values": ["871685920000000011"]}],
    "payloadDescriptors": [{"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "KW"}],
    "intervalPeriod": {"start": "2026-01-15T17:00:00Z", "duration": "PT1H"},
    "intervals": [{"id": 0, "payloads": [{"type": "IMPORT_CAPACITY_LIMIT", "values": [130]}]}],
}


def _read_targets(body: bytes, grid: bytes, settings: Settings) -> list[OpenAdrTarget]:
    return openadr.parse_targets(decode_json(body, settings), grids.unpack(grid))


def _read_events(body: bytes, now: datetime, settings: Settings) -> Reading:
    return read_events(decode_json(body, settings), now)


async def _reading(service: Context, body: bytes, as_of: datetime | None) -> Reading:
    def now() -> datetime:
        with service.store.read() as connection:
            return grids.now(connection)

    return await service.offload(_read_events, body, as_of or await run_in_threadpool(now), service.settings)


@router.put(
    f"{PREFIX}/openadr/targets", openapi_extra=json_body(OpenAdrTargets, _TARGETS), response_model_exclude_none=True
)
async def put_openadr_targets(_: Operator, site: Site, body: Body) -> OpenAdrTargets:
    """Say which names, such as EAN codes, stand for which sites. This replaces all; the grid's events follow."""
    targets = await site.parse(_read_targets, body)
    await run_in_threadpool(site.write, openadr.set_targets, targets, site.service.settings.max_requests)
    return OpenAdrTargets(targets=targets)


@router.get(f"{PREFIX}/openadr/targets", response_model_exclude_none=True)
def get_openadr_targets(_: Viewer, site: Site) -> OpenAdrTargets:
    """The names that the grid's sites were given."""
    return OpenAdrTargets(targets=site.read(lambda db, grid: stored.targets(db, grid.id)))


@router.post(f"{PREFIX}/openadr/events", openapi_extra=json_body(VtnEvent, _EVENT), response_model_exclude_none=True)
async def add_grid_openadr_events(_: Operator, site: Site, body: Body, as_of: _Now = None) -> OpenAdrReceipt:
    """Turn an event's IMPORT_CAPACITY_LIMIT into timed limits on this grid. A known id replaces the earlier event."""
    reading = await _reading(site.service, body, as_of)
    return await run_in_threadpool(
        site.write, openadr.apply_to_grid, reading, as_of, site.service.settings.max_requests
    )


@router.delete(f"{PREFIX}/openadr/events/{{event_id:id_path}}", status_code=204)
def delete_openadr_event(_: Operator, site: Site, event_id: str) -> None:
    """Lift an event's limits, from the next plan on."""
    site.write(openadr.remove, event_id, site.service.settings.max_requests)


@router.post("/v1/openadr/events", openapi_extra=json_body(VtnEvent, _EVENT), response_model_exclude_none=True)
async def add_openadr_events(caller: Operator, service: Service, body: Body, as_of: _Now = None) -> OpenAdrReceipt:
    """The same for every grid that an event names, of those that the key may see. It can be a VTN's callback."""
    reading = await _reading(service, body, as_of)

    def apply() -> OpenAdrReceipt:
        with service.store.transaction() as connection:
            return openadr.apply_to_grids(connection, caller.may_see, reading, as_of, service.settings.max_requests)

    return await run_in_threadpool(apply)


@router.get("/v1/openadr/events", response_class=PlainTextResponse)
def answer_openadr_challenge(_: Viewer, echo: Annotated[str, Query(max_length=1000)]) -> PlainTextResponse:
    """Gives back `echo`, with which a VTN checks a callback before it subscribes it."""
    return PlainTextResponse(echo, headers={"X-Content-Type-Options": "nosniff"})
