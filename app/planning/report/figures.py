"""The summary's figures."""

from typing import NamedTuple

import numpy as np

from app.domain.summary import ExpectedOutcome, Optimality, Outcome
from app.grid.arrays import Floats
from app.planning.discrete.finishing import Verified
from app.planning.objective.cost import Objective, shortfall_cost
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.report.means import Means
from app.planning.report.units import SHORT_KWH
from app.planning.safety.probe import Probe
from app.planning.solvers.relaxation import Answer, Relaxation


class Bounds(NamedTuple):
    """What no safe plan can beat, even with divisible vehicles."""

    weight: float
    least_cost: float  # of the objective's strict cost at that weight
    least_shortfall: float  # of the planned requests


class Scale(NamedTuple):
    """The objective's gap is stated against the larger of these. Each adds up over the parts of a plan."""

    size: float
    figure: float


def bounds(objective: Objective, solver: Relaxation, shares: Answer) -> Bounds | None:
    """Right after the solve of these shares."""
    problem, weight = shares.solution.layout.problem, shares.cost.weight
    least_cost = solver.lower_bound(objective.strict._replace(weight=weight))
    is_short = shares.solution.shortfall().sum() > 1e-9 * problem.energy
    least_shortfall = solver.lower_bound(shortfall_cost(problem)) if is_short and least_cost is not None else 0.0
    return (
        None if least_cost is None or least_shortfall is None else Bounds(weight, least_cost, max(least_shortfall, 0.0))
    )


def energy_by_part(solution: Solution) -> tuple[Floats, Floats, Floats]:
    """By choice, in kWh: what is delivered inside the horizon, what falls short, and what is left for later."""
    layout, problem = solution.layout, solution.layout.problem
    inside, short = layout.by_choice(solution.x * ~layout.is_later), solution.shortfall()
    later = np.maximum(solution.y * problem.fleet.need[layout.vehicle] - inside - short, 0.0)
    kwh = problem.horizon.kwh_per_unit
    return inside * kwh, short * kwh, later * kwh * (problem.fleet.end[layout.vehicle] > problem.horizon.slots)


def outcome(objective: Objective, verified: Verified, held: Probe, means: Means) -> Outcome:
    """Given the power flows of its setpoints and of its slot means."""
    problem = verified.whole.layout.problem
    known, slots, kwh = verified.whole.split(problem.known)[0], problem.horizon.slots, problem.horizon.kwh_per_unit
    choices, choice, prices = problem.choices, known.layout.choice, problem.timeline.prices()
    delivered, shortfall, later = energy_by_part(known)
    total, short = known.power().sum(axis=0)[:slots], shortfall >= SHORT_KWH
    is_inside = problem.periods.slot < slots
    collapsed = bool(is_inside[held.collapsed].any() or is_inside[means.probe.periods[means.probe.collapsed]].any())
    broken = int(held.broken[:, is_inside].any(axis=1).sum())
    # With a tail, what fits there has been planned; without one, it is what the vehicle's rate would allow.
    due = (
        problem.fleet.need[: problem.known] * kwh - later
        if problem.timeline.slots > slots
        else choices.due[choice] * kwh
    )
    return Outcome(
        delivered_kwh=round(delivered.sum(), 3),
        due_kwh=round(due.sum(), 3),
        shortfall_kwh=round(shortfall[short].sum(), 3),
        short_vehicles=int(short.sum()),
        turned_away_vehicles=int(choices.turned_away[choice].sum()),
        shifted_vehicles=int(choices.redirected[choice].sum()),
        detour_km=round(choices.km[choice].sum(), 3),
        peak_kw=round(total.max() * 1e3, 3),
        cost=None if prices is None else round(total @ prices[:slots] * kwh, 4),
        objective=round(objective.figure(known), 6) + 0.0,
        v_min_pu=None if collapsed else round(-means.min_voltage.max(), 6),
        max_loading_percent=None if collapsed else _max_loading_percent(means),
        safe=not (collapsed or broken),
        collapsed=collapsed,
        broken_limits=broken,
        later_kwh=round(later.sum(), 3),
        waiting_vehicles=int((choices.wait[choice] > 0).sum()),
        wait_minutes=round(choices.wait[choice].sum() * problem.horizon.hours * 60, 3),
        peak_cost=None if collapsed else _peak_cost(problem, known, means.probe),
    )


def _max_loading_percent(means: Means) -> float | None:
    limits, loadings = means.probe.limits, []
    branches = means.loading.max(axis=1), limits.nominal[limits.branch_rows, 0]  # a rating is the same in every slot
    for value, limit in branches, (means.pcc_mva, limits.nominal[limits.rows["pcc_power"], : means.pcc_mva.shape[1]]):
        limited = np.isfinite(limit) & (limit > 0)
        loadings += [float((value[limited] / limit[limited]).max())] if limited.any() else []
    return round(100 * max(loadings), 3) if loadings else None


def _peak_cost(problem: Problem, known: Solution, means: Probe) -> float | None:
    grid, limits, slots = problem.scenario.grid, means.limits, problem.horizon.slots
    metered = [*grid.pccs, *grid.stations]
    if not any(meter.peak_price_per_kw for meter in metered):
        return None
    stations, pccs = known.power()[:, :slots], limits.flow.supplied_mw(means.state)[:, :slots].copy()
    stations[:, 0] += limits.drawn_by_station
    if problem.instant:  # then the flow leaves out what was drawn before
        np.add.at(pccs[:, 0], problem.station_feeder, limits.drawn_by_station)
    peak_kw = 1e3 * np.vstack([pccs, stations]).max(axis=1)
    return round(
        sum(
            m.peak_price_per_kw * max(kw - m.peak_so_far_kw, 0.0)
            for m, kw in zip(metered, peak_kw.tolist(), strict=True)
        ),
        4,
    )


def satisfaction_rate(power: Floats, asap: Floats) -> Floats:
    """Eq. (25): the running sum of H over that of A, from their sums over the stations."""
    served, asked = np.cumsum(power), np.cumsum(asap)
    rate: Floats = np.ones(len(asked))
    np.divide(served, asked, out=rate, where=asked > 0)
    return rate.clip(max=1.0).round(6)


def expected_outcome(expected: Solution) -> ExpectedOutcome | None:
    layout, problem = expected.layout, expected.layout.problem
    if not len(layout.choice):
        return None
    vehicles, (delivered, shortfall, _) = expected.y * problem.fleet.size[layout.vehicle], energy_by_part(expected)
    return ExpectedOutcome(
        vehicles=round(vehicles.sum(), 3),
        delivered_kwh=round(delivered.sum(), 3),
        shortfall_kwh=round(shortfall.sum(), 3),
        shifted_vehicles=round(vehicles[problem.choices.redirected[layout.choice]].sum(), 3),
    )


def optimality(objective: Objective, verified: Verified, bounds: Bounds | None, scale: Scale) -> Optimality | None:
    """Any safe plan's cost is at least the bound, so one with no more shortfall gains at most the difference."""
    if bounds is None:
        return None
    problem, both = verified.whole.layout.problem, verified.both()
    gap = max(objective.strict._replace(weight=bounds.weight).value(both) - bounds.least_cost, 0.0) * objective.unit
    shortfall_gap = max(both.shortfall()[: problem.known].sum() - bounds.least_shortfall, 0.0)
    return gaps(shortfall_gap * problem.horizon.kwh_per_unit, gap, scale)


def gaps(shortfall_kwh: float, objective: float, scale: Scale) -> Optimality:
    return Optimality(
        shortfall_gap_kwh=round(shortfall_kwh, 3),
        objective_gap=round(objective, 6),
        objective_gap_percent=round(100 * objective / max(scale.size, abs(scale.figure)), 3),
    )
