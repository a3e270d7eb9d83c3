"""A plan's headline figures, and the progress reported on the way to it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from app.domain.options import Mode, Objective, Solver


class Figures(BaseModel):
    """An immutable result."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Progress(Figures):
    """Where a solve stands. Residuals are relative, and null outside the iterating stages."""

    stage: Literal["preparing", "solving", "rounding", "verifying"]
    iteration: int = 0
    primal_residual: float | None = None
    dual_residual: float | None = None


class Outcome(Figures):
    """What a plan does for the known vehicles and to the grid."""

    delivered_kwh: float
    due_kwh: float
    """The need, less what is left for later; less the shortfall too, it is the energy served on time."""
    shortfall_kwh: float
    short_vehicles: int
    """Vehicles with a shortfall, those turned away included."""
    turned_away_vehicles: int
    shifted_vehicles: int
    detour_km: float
    peak_kw: float
    """The most charging power in a slot, over all stations."""
    cost: float | None
    """In the currency of `price_per_kwh`; null without prices."""
    objective: float
    """More is better: the paper's objective, or the operator's loss in kWh with a minus sign."""
    v_min_pu: float | None
    """Null if the voltage collapses, which only uncoordinated charging can cause."""
    max_loading_percent: float | None
    """Of lines, transformers and PCCs; null if none has a rating or the voltage collapses."""
    safe: bool
    collapsed: bool
    """In some slot the power flow has no solution."""
    broken_limits: int
    """How many limits charging breaks, each counted once however many slots it is broken in."""
    later_kwh: float = 0.0
    """Energy left for after the horizon's end."""
    waiting_vehicles: int = 0
    """Drivers who wait for a plug."""
    wait_minutes: float = 0.0
    """All their waits together."""
    peak_cost: float | None = None
    """What peaks above `peak_so_far_kw` cost, besides `cost`; null with no peak price."""


class Optimality(Figures):
    """How far from the best possible the plan can be, from a dual bound."""

    shortfall_gap_kwh: float
    """No safe plan has less shortfall by more than this."""
    objective_gap: float
    """No safe plan with as little shortfall has an objective higher by more than this."""
    objective_gap_percent: float
    """The same, relative to the objective's size, or if that is larger, to its size with every vehicle served.

    That is all the energy asked for under the operator's objective, and the first term of the paper's.
    """


class ExpectedOutcome(Figures):
    """Room kept for vehicles that have not asked yet."""

    vehicles: float
    delivered_kwh: float
    shortfall_kwh: float
    shifted_vehicles: float


class Summary(Outcome):
    """The plan's figures, with those of uncoordinated charging beside them."""

    mode: Mode
    solver: Solver
    objective_name: Objective = "paper"
    """Which objective the plan was made for."""
    hold_limits: Literal["slot_mean", "instant"] | None = None
    """How the limits were held; null in a plan from before this was recorded."""
    vehicles: int
    converged: bool
    iterations: int
    values_exchanged: int | None = None
    """With `pjadmm_bus`: how many numbers buses and stations sent each other."""
    warm_started: bool = False
    solve_seconds: float
    """From the parsed scenario to the verified plan."""
    optimality: Optimality | None = None
    expected: ExpectedOutcome | None = None
    warnings: list[str]
    baseline: Outcome
