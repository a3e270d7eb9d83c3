"""Writes a plan into its tables."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, insert

from app.domain.plan import GridState, Plan, Series
from app.formats.allocation import PHASES, SERIES_NAMES, headroom_by_phase
from app.store import tables
from app.store.bulk import copy_columns


def write_plan(connection: Connection, job_id: str, plan: Plan) -> None:
    _write_header(connection, job_id, plan)
    allocation = plan.allocation
    series = {name: getattr(allocation, name) for name in SERIES_NAMES}
    series["phase_headroom_kw"] = headroom_by_phase(allocation)
    _write_rows(connection, tables.allocations, job_id, station_id=allocation.station_ids, **series)
    _write_objects(connection, tables.vehicle_plans, job_id, plan.vehicles)
    _write_objects(connection, tables.shifts, job_id, plan.shifts)
    _write_objects(connection, tables.expected_shifts, job_id, plan.expected_shifts)
    _write_grid_state(connection, job_id, plan.grid_state)


def _lowest(values: Series, axis: int) -> list[float]:
    """NaN only where every value is."""
    lowest: list[float] = np.fmin.reduce(values, axis=axis, initial=np.nan).tolist()
    return lowest


def _highest(values: Series, axis: int | tuple[int, int]) -> list[float]:
    highest: list[float] = np.fmax.reduce(values, axis=axis, initial=np.nan).tolist()
    return highest


def _by_phase(by_phase: Series | None, balanced: Series) -> Series:
    """Element x phase x slot, where a balanced plan has one phase."""
    return balanced[:, np.newaxis] if by_phase is None else by_phase


def _highest_phases(by_phase: Series) -> list[str | None]:
    """For each element, the phase of its highest value. None in a balanced plan, and where it has no value."""
    if by_phase.shape[1] == 1:
        return [None] * len(by_phase)
    peaks = np.fmax.reduce(by_phase, axis=2, initial=-np.inf)
    return [
        PHASES[phase] if peak > -np.inf else None
        for phase, peak in zip(peaks.argmax(axis=1), peaks.max(axis=1), strict=True)
    ]


def _by_slot(by_phase: Series) -> Series:
    elements, phases, slots = by_phase.shape
    return by_phase.T.reshape(slots, phases * elements)


def _write_header(connection: Connection, job_id: str, plan: Plan) -> None:
    state = plan.grid_state
    header = {
        "job_id": job_id,
        "start": plan.start,
        "as_of": plan.as_of,
        "utc_offset_seconds": (plan.start.utcoffset() or timedelta()) // timedelta(seconds=1),
        "slot_minutes": plan.slot_minutes,
        "slots": plan.slots,
        "satisfaction_rate": plan.allocation.satisfaction_rate.tolist(),
        "lowest_voltage_pu": _lowest(state.voltage_pu, 0),
        "highest_voltage_pu": _highest(_by_phase(state.phase_voltage_pu, state.voltage_pu), (0, 1)),
        "highest_loading_percent": _highest(state.loading_percent, 0),
        "baseline_lowest_voltage_pu": state.baseline_v_min_pu.tolist(),
        "collapsed_slots": state.collapsed_slots,
        "convergence": [sample.model_dump() for sample in plan.convergence],
        "warm_start": plan.warm_start,
    }
    connection.execute(insert(tables.plans), header)


def _write_grid_state(connection: Connection, job_id: str, state: GridState) -> None:
    voltage_pu = _by_phase(state.phase_voltage_pu, state.voltage_pu)
    loading_percent = _by_phase(state.phase_loading_percent, state.loading_percent)
    _write_rows(
        connection,
        tables.bus_states,
        job_id,
        id=state.bus_ids,
        parent_id=state.parent_ids,
        v_min_pu=state.v_min_pu.tolist(),
        v_max_pu=state.v_max_pu.tolist(),
        lowest_voltage_pu=_lowest(state.voltage_pu, 1),
        highest_voltage_pu=_highest(voltage_pu, (1, 2)),
        lowest_voltage_phase=_highest_phases(-voltage_pu),
        highest_voltage_phase=_highest_phases(voltage_pu),
    )
    _write_rows(
        connection,
        tables.branch_states,
        job_id,
        id=state.branch_ids,
        kind=state.branch_kinds,
        bus=state.branch_bus_ids,
        highest_loading_percent=_highest(state.loading_percent, 1),
        highest_loading_phase=_highest_phases(loading_percent),
    )
    _write_rows(
        connection,
        tables.pcc_states,
        job_id,
        bus=state.pcc_ids,
        base_kw=state.pcc_base_kw,
        kw=state.pcc_kw,
        kva=state.pcc_kva,
        max_kva=state.pcc_max_kva,
        baseline_kva=state.baseline_pcc_kva,
    )
    _write_rows(
        connection,
        tables.slot_states,
        job_id,
        voltage_pu=_by_slot(voltage_pu),
        loading_percent=_by_slot(loading_percent),
        by_phase=[state.phase_voltage_pu is not None] * voltage_pu.shape[2],
    )
    _write_objects(connection, tables.limit_reports, job_id, state.limits)


def _write_objects(connection: Connection, table: Table, job_id: str, objects: Sequence[Any]) -> None:
    """A row for each object, whose fields are named as the columns are."""
    if objects:
        columns = {field.name: [getattr(item, field.name) for item in objects] for field in fields(objects[0])}
        _write_rows(connection, table, job_id, **columns)


def _write_rows(connection: Connection, table: Table, job_id: str, **columns: Sequence[Any] | Series) -> None:
    if count := len(next(iter(columns.values()))):
        copy_columns(connection, table, {"job_id": [job_id] * count, "position": range(count), **columns})
