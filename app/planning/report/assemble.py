"""Put the parts of a plan together."""

from typing import NamedTuple

from app.domain.plan import Allocation, Plan
from app.domain.summary import Outcome, Summary
from app.grid.arrays import Floats
from app.planning.discrete.finishing import Verified
from app.planning.greedy import greedy
from app.planning.monitor import Monitor
from app.planning.objective.cost import Objective
from app.planning.problem.problem import Problem
from app.planning.report import figures, grid, vehicles
from app.planning.report.headroom import headroom
from app.planning.report.means import Means
from app.planning.report.units import kilo


class Solved(NamedTuple):
    """What outlives the solver."""

    plan: Verified
    bounds: figures.Bounds | None = None
    warm_start: bytes = b""
    values_exchanged: int | None = None


class Report(NamedTuple):
    """A plan that has no warnings and no time yet, with what those and a sum of plans need."""

    plan: Plan
    asked_kw: Floats  # by slot: the sum of A
    scale: figures.Scale
    lacks_headroom: bool  # the time limit cut it short


class _Baseline(NamedTuple):
    """Uncoordinated charging, without its power flow, which in a city is large."""

    outcome: Outcome
    power: Floats
    state: grid.BaselineState


def _baseline(objective: Objective, uncoordinated: Verified) -> _Baseline:
    means = Means.of(uncoordinated)
    outcome = figures.outcome(objective, uncoordinated, uncoordinated.probe, means)
    return _Baseline(
        outcome, uncoordinated.whole.power(), grid.baseline_state(uncoordinated.whole.layout.problem, means)
    )


def assemble(objective: Objective, problem: Problem, solved: Solved | None, monitor: Monitor) -> Report:
    """With nothing solved, the plan is uncoordinated charging."""
    verified, bounds, warm_start, values_exchanged = solved or Solved(greedy(problem))
    baseline = _baseline(objective, greedy(problem) if solved else verified)
    horizon, options, inside = problem.horizon, problem.options, slice(problem.horizon.slots)
    known, expected = verified.whole.split(problem.known)[0], verified.expected
    held, means = verified.probe.under(problem.forecast_limits), Means.of(verified)
    reports = grid.limit_reports(problem, held, verified.probe)
    room = headroom(problem, verified.probe, monitor.seconds_left)
    power, asked_kw = known.power()[:, inside], 1e3 * known.asap()[:, inside].sum(axis=0)
    scale = figures.Scale(objective.size, objective.figure(verified.both()))
    allocation = Allocation(
        station_ids=problem.limits.station_ids,
        power_kw=kilo(power),
        delta_kw=kilo(known.delta()[:, inside]),
        expected_power_kw=kilo(expected.power()[:, inside]),
        expected_delta_kw=kilo(expected.delta()[:, inside]),
        headroom_kw=room.total,
        baseline_power_kw=kilo(baseline.power[:, inside]),
        satisfaction_rate=figures.satisfaction_rate(1e3 * power.sum(axis=0), asked_kw),
        phase_headroom_kw=room.by_phase,
    )
    vehicle_plans, shifts = vehicles.vehicle_plans(known, verified), vehicles.shifts(known)
    grid_state = grid.grid_state(problem, means, baseline.state, reports)
    summary = Summary(
        **dict(figures.outcome(objective, verified, held, means)),
        baseline=baseline.outcome,
        mode=options.mode,
        solver=options.solver,
        objective_name=options.objective_in_force,
        hold_limits="instant" if problem.instant else "slot_mean",
        vehicles=problem.known,
        converged=monitor.converged,
        iterations=monitor.iterations,
        values_exchanged=values_exchanged,
        warm_started=monitor.warm_started,
        optimality=figures.optimality(objective, verified, bounds, scale),
        expected=figures.expected_outcome(expected),
        warnings=[],
        solve_seconds=0.0,
    )
    plan = Plan(
        start=horizon.slot_start(0),
        as_of=horizon.as_of,
        slot_minutes=horizon.forecast.slot_minutes,
        slots=horizon.slots,
        summary=summary,
        allocation=allocation,
        vehicles=vehicle_plans,
        shifts=shifts,
        expected_shifts=vehicles.expected_shifts(expected),
        grid_state=grid_state,
        convergence=monitor.history(),
        warm_start=warm_start,
    )
    return Report(plan, asked_kw, scale, room.is_cut_short)
