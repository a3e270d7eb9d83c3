"""The grid under a plan, from the exact power flow."""

import gzip
from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
import orjson
from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from app.api.access import PlannedJob
from app.api.context import Service
from app.api.problems import problems
from app.api.spec.document import schema_of
from app.domain.base import Phase
from app.domain.errors import Fault, InvalidInputError
from app.domain.grid import Grid
from app.domain.plan import LimitKind
from app.domain.summary import Figures
from app.formats.allocation import PHASES, Slots
from app.store import jobs, plans, tables

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Results"], responses=problems(409, 410))

# Null stands for no rating, no limit, or a slot in which the voltage collapses.
Values = list[float | None]


class BusState(Figures):
    id: str
    parent_id: str | None
    """Null at a PCC."""
    v_min_pu: float | None
    """Its lower limit."""
    v_max_pu: float | None
    lowest_voltage_pu: float | None
    """Over all slots and phases."""
    highest_voltage_pu: float | None
    lowest_voltage_phase: Phase | None = None
    """Null in a balanced plan."""
    highest_voltage_phase: Phase | None = None


class BranchState(Figures):
    id: str
    kind: Literal["line", "transformer"]
    bus: str
    """The bus that it feeds."""
    highest_loading_percent: float | None
    """Over all slots and phases; null without a rating."""
    highest_loading_phase: Phase | None = None
    """Null in a balanced plan."""


class PccState(Figures):
    """What flows in at a point of common coupling, by slot."""

    bus: str
    base_kw: Values
    """The base load and its losses alone."""
    kw: Values
    kva: Values
    max_kva: Values
    baseline_kva: Values
    """With uncoordinated charging."""


class LimitState(Figures):
    """A limit that binds or is broken. `value` and `limit` are those of the worst of its `slots`."""

    kind: LimitKind
    element: str
    status: Literal["binding", "broken", "broken_by_base_load"]
    slots: list[int]
    value: float | None
    limit: float
    unit: Literal["pu", "percent", "kva", "kw"]
    phase: Phase | None = None
    """Null for a limit on all phases together, and in a balanced plan."""


class GridState(Slots):
    """The whole horizon: each element's extremes, and the whole grid's extremes in each slot."""

    lowest_voltage_pu: Values
    """By slot, over all buses."""
    highest_voltage_pu: Values
    highest_loading_percent: Values
    """By slot, over all lines and transformers."""
    baseline_lowest_voltage_pu: Values
    """With uncoordinated charging."""
    collapsed_slots: list[int]
    limits: list[LimitState]
    pccs: list[PccState]
    buses: list[BusState]
    """A bus comes after its parent."""
    branches: list[BranchState]


class SlotState(Figures):
    """Every element in one slot, in the order of `buses` and `branches`."""

    slot: int
    start: datetime
    bus_ids: list[str]
    voltage_pu: Values
    """Of each bus's lowest phase."""
    branch_ids: list[str]
    loading_percent: Values
    """Of each branch's highest phase."""
    phase_voltage_pu: dict[Phase, Values] | None = None
    """Against the neutral, and null where a bus lacks the phase. Null as a whole in a balanced plan."""
    phase_loading_percent: dict[Phase, Values] | None = None


@router.get("/grid-state", response_model=GridState | SlotState)
def get_grid_state(
    job: PlannedJob,
    service: Service,
    slot: Annotated[int | None, Query(ge=0, description="Give every element's value in this slot instead.")] = None,
) -> Response:
    """Voltages and loadings under base load plus the known vehicles, and the limits that bind."""
    with service.store.read() as connection:
        state = _whole(connection, job.id) if slot is None else _one_slot(connection, job.id, slot)
    return Response(state.model_dump_json(), media_type="application/json")


def _whole(connection: Connection, job_id: str) -> GridState:
    series = "lowest_voltage_pu", "highest_voltage_pu", "highest_loading_percent", "baseline_lowest_voltage_pu"
    lists = {
        "limits": tables.limit_reports,
        "pccs": tables.pcc_states,
        "buses": tables.bus_states,
        "branches": tables.branch_states,
    }
    return GridState.model_validate(
        asdict(plans.load_horizon(connection, job_id))
        | plans.read_header(connection, job_id, *series, "collapsed_slots")
        | {name: plans.read_rows(connection, table, job_id) for name, table in lists.items()}
    )


def _one_slot(connection: Connection, job_id: str, slot: int) -> SlotState:
    horizon = plans.load_horizon(connection, job_id)
    if slot >= horizon.slots:
        raise InvalidInputError([Fault("unknown_slot", "?slot", f"The plan's slots are 0 to {horizon.slots - 1}.")])
    [row] = plans.read_rows(connection, tables.slot_states, job_id, after=slot - 1, limit=1)
    if row["by_phase"]:
        for name, worst in ("voltage_pu", np.fmin), ("loading_percent", np.fmax):
            values = np.reshape(row[name], (len(PHASES), len(row[name]) // len(PHASES)))
            row[name] = worst.reduce(values).tolist()
            row[f"phase_{name}"] = dict(zip(PHASES, values.tolist(), strict=True))
    return SlotState(
        slot=slot,
        start=horizon.slot_start(slot),
        bus_ids=plans.read_ids(connection, tables.bus_states, job_id),
        branch_ids=plans.read_ids(connection, tables.branch_states, job_id),
        **row,
    )


@router.get(
    "/grid", response_class=Response, responses={200: {"content": {"application/json": {"schema": schema_of(Grid)}}}}
)
async def get_job_grid(job: PlannedJob, service: Service) -> Response:
    """The grid that was planned, with its stations and roads: the scenario without its loads and requests."""

    def read() -> bytes:
        with service.store.read() as connection:
            return gzip.decompress(jobs.get_input(connection, job.id))

    return Response(await service.offload(_grid_of, await run_in_threadpool(read)), media_type="application/json")


def _grid_of(scenario: bytes) -> bytes:
    return orjson.dumps(orjson.loads(scenario)["grid"])
