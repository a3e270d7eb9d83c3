"""The plans of a scenario's parts as one plan."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from app.domain.plan import Allocation, ExpectedShift, GridState, Shift
from app.domain.scenario import Scenario
from app.domain.summary import ExpectedOutcome, Outcome, Summary
from app.grid.arrays import Floats
from app.planning.report.assemble import Report
from app.planning.report.figures import Scale, gaps, satisfaction_rate

_STATUSES = "broken", "broken_by_base_load", "binding"  # the order of a plan's limits

S = TypeVar("S", Shift, ExpectedShift)


def warm_starts(joint: bytes | None, parts: int) -> list[bytes | None]:
    """By part. Like any warm start, one that was made for other parts is ignored, here or by the solver."""
    if parts == 1:
        return [joint]
    try:
        with zipfile.ZipFile(io.BytesIO(joint or b"")) as archive:
            return [archive.read(str(n)) for n in range(parts)]
    except (zipfile.BadZipFile, KeyError):
        return [None] * parts


def _joint_warm_start(parts: list[bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for n, part in enumerate(parts):
            archive.writestr(zipfile.ZipInfo(str(n)), part)
    return buffer.getvalue() if any(parts) else b""


def join(scenario: Scenario, reports: list[Report]) -> Report:
    if len(reports) == 1:
        return reports[0]
    plans, asked_kw = [report.plan for report in reports], np.sum([report.asked_kw for report in reports], axis=0)
    stations = {station.id: k for k, station in enumerate(scenario.grid.stations)}
    allocation = _allocation([plan.allocation for plan in plans], stations, asked_kw)
    vehicles = {vehicle.id: vehicle for plan in plans for vehicle in plan.vehicles}
    scale = Scale(sum(report.scale.size for report in reports), sum(report.scale.figure for report in reports))
    plan = replace(
        max(plans, key=lambda plan: plan.summary.iterations),  # its convergence stands for all
        summary=_summary([plan.summary for plan in plans], allocation, scale),
        allocation=allocation,
        vehicles=[vehicles[request.id] for request in scenario.requests],
        shifts=_in_order([shift for plan in plans for shift in plan.shifts], stations),
        expected_shifts=_in_order([shift for plan in plans for shift in plan.expected_shifts], stations),
        grid_state=_grid_state([plan.grid_state for plan in plans], scenario),
        warm_start=_joint_warm_start([plan.warm_start for plan in plans]),
    )
    return Report(plan, asked_kw, scale, any(report.lacks_headroom for report in reports))


def _in_order(shifts: list[S], stations: dict[str, int]) -> list[S]:
    return sorted(shifts, key=lambda shift: (shift.slot, stations[shift.from_station], stations[shift.to_station]))


def _end_to_end(parts: Sequence[Any]) -> dict[str, Any]:
    """Each field of some dataclasses."""

    def joined(values: list[Any]) -> Any:
        if values[0] is None:
            return None
        return [item for each in values for item in each] if isinstance(values[0], list) else np.concatenate(values)

    return {field.name: joined([getattr(part, field.name) for part in parts]) for field in fields(parts[0])}


def _allocation(parts: list[Allocation], stations: dict[str, int], asked_kw: Floats) -> Allocation:
    whole = _end_to_end(parts)
    order = np.argsort([stations[name] for name in whole.pop("station_ids")])
    del whole["satisfaction_rate"]
    whole = {name: None if table is None else table[order] for name, table in whole.items()}
    rate = satisfaction_rate(whole["power_kw"].sum(axis=0), asked_kw)
    return Allocation(station_ids=list(stations), satisfaction_rate=rate, **whole)


def _grid_state(parts: list[GridState], scenario: Scenario) -> GridState:
    whole, place = _end_to_end(parts), {pcc.bus: n for n, pcc in enumerate(scenario.grid.pccs)}
    order = np.argsort([place[bus] for bus in whole["pcc_ids"]])
    for name in "pcc_base_kw", "pcc_kw", "pcc_kva", "pcc_max_kva", "baseline_pcc_kva":
        whole[name] = whole[name][order]
    return replace(
        GridState(**whole),
        pcc_ids=list(place),
        baseline_v_min_pu=np.min([part.baseline_v_min_pu for part in parts], axis=0),
        limits=sorted(whole["limits"], key=lambda limit: _STATUSES.index(limit.status)),
        collapsed_slots=sorted(set(whole["collapsed_slots"])),
    )


def _sums(parts: Sequence[Any], names: Sequence[str]) -> dict[str, Any]:
    """Null where every part's is."""
    given = {name: [value for part in parts if (value := getattr(part, name)) is not None] for name in names}
    return {name: round(sum(values), 6) if values else None for name, values in given.items()}


def _outcome(parts: Sequence[Outcome], power_kw: Floats) -> dict[str, Any]:
    whole, collapsed = _sums(parts, list(Outcome.model_fields)), any(part.collapsed for part in parts)
    loadings = [part.max_loading_percent for part in parts if part.max_loading_percent is not None]
    return whole | {
        "peak_kw": round(power_kw.sum(axis=0).max(), 3),
        "v_min_pu": None if collapsed else min(part.v_min_pu or 0.0 for part in parts),
        "max_loading_percent": None if collapsed else max(loadings, default=None),
        "peak_cost": None if collapsed else whole["peak_cost"],
        "safe": all(part.safe for part in parts),
        "collapsed": collapsed,
    }


def _summary(parts: list[Summary], allocation: Allocation, scale: Scale) -> Summary:
    """A part that had nobody to plan has no bounds, and adds nothing to the gaps."""
    expected = [part.expected for part in parts if part.expected]
    bounded = [part.optimality for part in parts if part.optimality]
    is_bounded = bounded and all(part.optimality or not (part.vehicles or part.expected) for part in parts)
    gap = _sums(bounded, ["shortfall_gap_kwh", "objective_gap"])
    whole = {
        **dict(parts[0]),
        **_outcome(parts, allocation.power_kw),
        **_sums(parts, ["vehicles", "values_exchanged"]),
        "baseline": _outcome([part.baseline for part in parts], allocation.baseline_power_kw),
        "converged": all(part.converged for part in parts),
        "iterations": max(part.iterations for part in parts),
        "warm_started": any(part.warm_started for part in parts),
        "optimality": gaps(gap["shortfall_gap_kwh"], gap["objective_gap"], scale) if is_bounded else None,
        "expected": _sums(expected, list(ExpectedOutcome.model_fields)) if expected else None,
    }
    return Summary.model_validate(whole)
