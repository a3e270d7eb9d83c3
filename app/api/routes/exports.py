"""A plan for chargers, demand-response systems and spreadsheets."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from app.api.access import ROLES, PlannedJob, visible_job
from app.api.context import Context, Service
from app.api.problems import ProblemError, problems
from app.domain.plan import Shift
from app.formats import exports
from app.formats.settings import OcppSettings, OpenAdrSettings
from app.store import jobs, plans, tables

router = APIRouter(prefix="/v1/jobs/{job_id}/exports", tags=["Exports"], responses=problems(409, 410))

_CSV: dict[str, Any] = {
    "response_class": Response,
    "responses": {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
}


def _dispatch(connection: Connection, job: jobs.Job) -> exports.Dispatch:
    horizon = plans.load_horizon(connection, job.id)
    return exports.Dispatch(
        start=horizon.start,
        as_of=horizon.as_of,
        slot_minutes=horizon.slot_minutes,
        slots=horizon.slots,
        time_zone=job.time_zone,
        safe=bool(job.summary and job.summary["safe"]),
        station_ids=[row["station_id"] for row in plans.read_rows(connection, tables.allocations, job.id)],
        vehicles=plans.load_vehicles(connection, job.id),
        instant=bool(job.summary and job.summary.get("hold_limits") == "instant"),
    )


def _load(service: Context, job: jobs.Job) -> exports.Dispatch:
    with service.store.read() as connection:
        return _dispatch(connection, job)


def _download(job: jobs.Job, name: str, content: bytes, media_type: str = "text/csv") -> Response:
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{job.id}-{name}"'}, media_type)


@router.get("/ocpp", response_model=exports.OcppExport)
def export_ocpp(job: PlannedJob, service: Service, which: Annotated[OcppSettings, Query()]) -> Response:
    """`SetChargingProfile` payloads for stations and vehicles. A plan that is not safe is refused with 409."""
    try:
        export = exports.ocpp_profiles(_load(service, job), which)
    except exports.UnsafePlanError as error:
        raise ProblemError(409, "unsafe_plan", str(error)) from None
    return _download(job, "ocpp.json", export.model_dump_json().encode(), "application/json")


@router.get("/openadr", response_model=exports.OpenAdrExport)
def export_openadr(job: PlannedJob, service: Service, which: Annotated[OpenAdrSettings, Query()]) -> Response:
    """An event with each station's import capacity limit. A plan that is not safe is refused with 409."""
    try:
        export = exports.openadr_events(_load(service, job), which)
    except exports.UnsafePlanError as error:
        raise ProblemError(409, "unsafe_plan", str(error)) from None
    return _download(job, "openadr.json", export.model_dump_json().encode(), "application/json")


@router.get("/allocation.csv", **_CSV)
def export_allocation(job: PlannedJob, service: Service) -> Response:
    """A row for each station and slot."""
    with service.store.read() as connection:
        dispatch, allocation = _dispatch(connection, job), plans.load_allocation(connection, job.id)
    return _download(job, "allocation.csv", exports.allocation_csv(dispatch, allocation))


@router.get("/shifts.csv", **_CSV)
def export_shifts(job: Annotated[jobs.Job, visible_job(*ROLES, planned=True)], service: Service) -> Response:
    """A row for each shift."""
    with service.store.read() as connection:
        rows = plans.read_rows(connection, tables.shifts, job.id)
    shifts = [Shift(**{name: value for name, value in row.items() if name != "position"}) for row in rows]
    return _download(job, "shifts.csv", exports.shifts_csv(shifts, job.time_zone))


@router.get("/vehicles.csv", **_CSV)
def export_vehicles(job: PlannedJob, service: Service) -> Response:
    """A row for each request."""
    return _download(job, "vehicles.csv", exports.vehicles_csv(_load(service, job)))


@router.get("/schedules.csv", **_CSV)
def export_schedules(job: PlannedJob, service: Service) -> Response:
    """A row for each slot of each vehicle's schedule, with its mean power and its setpoint."""
    return _download(job, "schedules.csv", exports.schedules_csv(_load(service, job)))
