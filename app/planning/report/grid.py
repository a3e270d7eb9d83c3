"""The grid's state under a plan, and the limits that bind or are broken."""

from collections import Counter
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from app.domain.plan import GridState, LimitKind, LimitReport
from app.grid.arrays import Flags, Floats, Ints
from app.planning.problem.limits import PHASES, TOLERANCE, WATCHED, Limits
from app.planning.problem.problem import Problem
from app.planning.report.means import Means
from app.planning.safety.probe import Probe

# A limit binds if charging leaves less than this share of the room that the base load left.
_BINDING = 0.01
_UNITS: dict[LimitKind, tuple[Literal["pu", "percent", "kva", "kw"], float]] = {
    "min_voltage": ("pu", -1.0),
    "max_voltage": ("pu", 1.0),
    "line_current": ("percent", 100.0),
    "transformer_current": ("percent", 100.0),
    "pcc_power": ("kva", 1e3),
    "bus_load": ("kw", 1e3),
    "station_power": ("kw", 1e3),
    "voltage_unbalance": ("percent", 100.0),
}
_WORDS: dict[LimitKind, str] = {
    "min_voltage": "lower voltage limit",
    "max_voltage": "upper voltage limit",
    "line_current": "line rating",
    "transformer_current": "transformer rating",
    "pcc_power": "PCC's limit",
    "bus_load": "bus load limit",
    "station_power": "station limit",
    "voltage_unbalance": "limit on voltage unbalance",
}


def _finite(limits: Floats) -> Floats:
    return np.where(np.isfinite(limits), limits, np.nan)


def _by_element(limits: Limits, rows: slice, values: Floats, count: int) -> tuple[Floats, Floats | None]:
    """The highest of these rows' values: element x slot, and where they have phases, element x phase x slot."""
    element, phase = limits.element[rows], limits.phase[rows]
    if len(element) == count and (phase < 0).all():
        return values, None
    by_phase = np.full((count, len(PHASES), values.shape[1]), np.nan)
    np.fmax.at(by_phase, (element, phase), values)
    return np.fmax.reduce(by_phase, axis=1), by_phase


class BaselineState(NamedTuple):
    pcc_kva: Floats
    v_min_pu: Floats


def _shown(problem: Problem, means: Means, values: Floats, factor: Floats | float = 1.0) -> Floats:
    """A copy of the horizon's slots, with NaN in those that collapse."""
    values, collapsed = values[..., : problem.horizon.slots] * factor, means.probe.collapsed
    values[..., collapsed[collapsed < problem.horizon.slots]] = np.nan
    return values


def baseline_state(problem: Problem, means: Means) -> BaselineState:
    lowest_pu = -means.min_voltage.max(axis=0)
    return BaselineState(_shown(problem, means, means.pcc_mva, 1e3), _shown(problem, means, lowest_pu))


def grid_state(problem: Problem, means: Means, baseline: BaselineState, reports: list[LimitReport]) -> GridState:
    limits, slots, shown = means.probe.limits, problem.horizon.slots, partial(_shown, problem, means)
    network, rows, nominal = limits.network, limits.rows, limits.nominal[:, :slots]
    buses, branches = len(network.bus_ids), limits.branch_rows
    lowest, by_phase = _by_element(limits, rows["min_voltage"], shown(means.min_voltage), buses)
    loading = shown(means.loading, np.where(np.isfinite(nominal[branches, :1]), 100.0, np.nan))
    loading, phase_loading = _by_element(limits, branches, loading, len(network.branch_ids))
    v_min, v_max = np.empty((2, buses))
    v_min[limits.element[rows["min_voltage"]]] = -nominal[rows["min_voltage"], 0]
    v_max[limits.element[rows["max_voltage"]]] = nominal[rows["max_voltage"], 0]
    # A timed limit shows in every slot that it touches.
    pcc_limit = np.full((problem.timeline.slots, len(network.pcc_bus)), np.inf)
    np.minimum.at(pcc_limit, problem.periods.slot, limits.nominal[rows["pcc_power"]].T)
    if problem.by_phase and phase_loading is None:
        phase_loading = np.zeros((0, len(PHASES), slots))
    return GridState(
        bus_ids=network.bus_ids,
        parent_ids=[network.bus_ids[above] if above >= 0 else None for above in network.tree.parent.tolist()],
        voltage_pu=np.negative(lowest, out=lowest),
        v_min_pu=v_min,
        v_max_pu=v_max,
        branch_ids=network.branch_ids,
        branch_kinds=network.branch_kinds,
        branch_bus_ids=[network.bus_ids[bus] for bus in network.branches.bus.tolist()],
        loading_percent=loading,
        pcc_ids=[network.bus_ids[bus] for bus in network.pcc_bus.tolist()],
        pcc_base_kw=1e3 * limits.flow.supplied_mw(limits.base_state)[:, :slots],
        pcc_kw=1e3 * shown(limits.flow.supplied_mw(means.probe.state)),
        pcc_kva=1e3 * shown(means.pcc_mva),
        pcc_max_kva=1e3 * _finite(pcc_limit.T[:, :slots]),
        baseline_pcc_kva=baseline.pcc_kva,
        baseline_v_min_pu=baseline.v_min_pu,
        limits=reports,
        collapsed_slots=means.probe.collapsed[means.probe.collapsed < slots].tolist(),
        phase_voltage_pu=None if by_phase is None else -by_phase,
        phase_loading_percent=phase_loading,
    )


def limit_reports(problem: Problem, probe: Probe, with_margin: Probe) -> list[LimitReport]:
    """Broken limits first, then those that the base load breaks, then those that bind, if only by the margin."""
    limits, inside = probe.limits, problem.periods.slot < problem.horizon.slots

    def by_base(rows: Ints) -> Flags:
        return (limits.base_values[rows] > limits.nominal[rows] + TOLERANCE) & inside

    close, values = with_margin.rows, probe.near if probe is with_margin else probe.values[with_margin.rows]
    binds = _is_close(problem, with_margin) & inside & (values <= limits.bound[close] + TOLERANCE) & ~by_base(close)
    strained = limits.strained
    return [
        *_reports(limits, probe.rows, probe.near, probe.broken & inside, "broken"),
        *_reports(limits, strained, limits.base_values[strained], by_base(strained), "broken_by_base_load"),
        *_reports(limits, close, values, binds, "binding"),
    ]


def _is_close(problem: Problem, probe: Probe) -> Flags:
    """For the probe's rows."""
    # Whole amperes cannot come as close to a limit as any power can.
    share, base = WATCHED if problem.choices.step.any() else _BINDING, probe.limits.base_values[probe.rows]
    is_charged = (probe.near > base + TOLERANCE) | (probe.rows >= probe.limits.sum_rows.start)[:, None]
    is_close: Flags = is_charged & (probe.near - share * base >= (1 - share) * probe.bound - TOLERANCE)
    return is_close


def _reports(
    limits: Limits, rows: Ints, values: Floats, hit: Flags, status: Literal["binding", "broken", "broken_by_base_load"]
) -> list[LimitReport]:
    """From tables of these rows."""
    places = np.flatnonzero(hit.any(axis=1))
    rows, values, hit, nominal = rows[places], values[places], hit[places], limits.nominal[rows[places]]
    worst = np.where(hit, values - nominal, -np.inf).argmax(axis=1)
    reports: dict[object, LimitReport] = {}  # of a branch's two ends, the worse
    for n, (row, period) in enumerate(zip(rows.tolist(), worst.tolist(), strict=True)):
        kind, element, phase = name = limits.name(row)
        unit, factor = _UNITS[kind]
        value, limit = (round(factor * float(array[n, period]), 6) for array in (values, nominal))
        slots = set(limits.periods.slot[hit[n]].tolist())
        if name in reports:
            value, slots = max(value, reports[name].value), slots.union(reports[name].slots)
        reports[name] = LimitReport(kind, element, status, sorted(slots), value, limit, unit, phase)
    return list(reports.values())


def limit_warnings(reports: list[LimitReport]) -> list[str]:
    """A line for each kind of limit that the base load or the plan breaks."""
    warnings = []
    for (status, kind), count in Counter((r.status, r.kind) for r in reports if r.status != "binding").items():
        worst = max((r for r in reports if (r.status, r.kind) == (status, kind)), key=lambda r: abs(r.value - r.limit))
        who = "This plan" if status == "broken" else "The base load alone"
        places = f" in {count} places, worst" if count > 1 else ""
        words, unit = _WORDS[kind], {"pu": " p.u.", "percent": "%", "kva": " kVA", "kw": " kW"}[worst.unit]
        warnings.append(
            f'{who} breaks the {words}{places} at "{worst.element}"{f", phase {worst.phase}" if worst.phase else ""}: '
            f"{worst.value:.5g}{unit} against {worst.limit:.5g}{unit}".rstrip(".")
            + "."
        )
    return warnings
