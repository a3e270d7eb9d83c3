"""A plan's station powers, redirections and vehicle schedules."""

from dataclasses import asdict
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from sqlalchemy import Table

from app.api.access import ROLES, PlannedJob, visible_job
from app.api.context import Context, Service
from app.api.pages import Page, PageRequest, Paging
from app.api.problems import problems
from app.api.urls import QueryTime
from app.domain.plan import ExpectedShift, Shift, VehiclePlan
from app.domain.summary import Figures, Progress
from app.formats.allocation import Allocation
from app.store import jobs, plans, tables

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Results"], responses=problems(409, 410))


class Convergence(Figures):
    samples: list[Progress]
    """At most a few hundred, in order."""


@router.get("/allocation", response_model=Allocation)
def get_allocation(job: PlannedJob, service: Service) -> dict[str, Any]:
    """Each station's power in each slot."""
    with service.store.read() as connection:
        stations = plans.read_rows(connection, tables.allocations, job.id)
        return {
            **asdict(plans.load_horizon(connection, job.id)),
            **plans.read_header(connection, job.id, "satisfaction_rate"),
            "stations": [{"id": row["station_id"], **row} for row in stations],
        }


async def _shift_filter(
    station: Annotated[str | None, Query(description="Only shifts from or to this station.")] = None,
    from_station: str | None = None,
    to_station: str | None = None,
    start: Annotated[QueryTime | None, Query(description="Only slots that end after this time.")] = None,
    end: Annotated[QueryTime | None, Query(description="Only slots that start before this time.")] = None,
) -> plans.ShiftFilter:
    return plans.ShiftFilter(station, from_station, to_station, start, end)


_Filter = Annotated[plans.ShiftFilter, Depends(_shift_filter)]
_JobForAnyRole = Annotated[jobs.Job, visible_job(*ROLES, planned=True)]


def _shift_page(
    service: Context, table: Table, job_id: str, wanted: plans.ShiftFilter, page: PageRequest
) -> dict[str, Any]:
    with service.store.read() as connection:
        conditions = wanted.conditions(table, plans.load_horizon(connection, job_id))
        rows = plans.read_rows(connection, table, job_id, *conditions, after=page.after, limit=page.fetch)
    return page.page(rows, itemgetter("position"))


@router.get("/shifts", response_model=Page[Shift])
def list_shifts(job: _JobForAnyRole, service: Service, wanted: _Filter, page: Paging) -> dict[str, Any]:
    """The vehicles sent from one station to another, by slot of arrival.

    `km` is one vehicle's drive. `wait_minutes` has each request's wait for a plug there, or is empty if nobody waits.
    """
    return _shift_page(service, tables.shifts, job.id, wanted, page)


@router.get("/expected-shifts", response_model=Page[ExpectedShift])
def list_expected_shifts(job: _JobForAnyRole, service: Service, wanted: _Filter, page: Paging) -> dict[str, Any]:
    """Likely shifts of vehicles that have not asked yet. Nobody is to be told of these."""
    return _shift_page(service, tables.expected_shifts, job.id, wanted, page)


@router.get("/vehicles", response_model=Page[VehiclePlan])
def list_vehicles(
    job: PlannedJob,
    service: Service,
    page: Paging,
    station: Annotated[str | None, Query(description="Only those that charge at this station.")] = None,
    home_station: Annotated[str | None, Query(description="Only those that asked for this station.")] = None,
    short: Annotated[bool | None, Query(description="Only those with (or without) a shortfall.")] = None,
    request_id: Annotated[str | None, Query(alias="id", description="Only the one with this id.")] = None,
    waiting: Annotated[bool | None, Query(description="Only those that wait (or do not wait) for a plug.")] = None,
    search: Annotated[str | None, Query(description="Only those with this in their id, in either case.")] = None,
) -> dict[str, Any]:
    """A schedule for every request, in the order of the requests."""
    conditions = plans.vehicle_filter(
        station=station, home_station=home_station, short=short, request_id=request_id, waiting=waiting, search=search
    )
    with service.store.read() as db:
        rows = plans.read_rows(db, tables.vehicle_plans, job.id, *conditions, after=page.after, limit=page.fetch)
    return page.page(rows, itemgetter("position"))


@router.get("/convergence", response_model=Convergence)
def get_convergence(job: PlannedJob, service: Service) -> dict[str, Any]:
    """The solver's residuals on its way to the plan."""
    with service.store.read() as connection:
        return {"samples": plans.read_header(connection, job.id, "convergence")["convergence"]}
