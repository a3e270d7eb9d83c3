"""How to plan."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from app.domain.base import Fraction, Model, NonNegative, Positive, Real, WholeNumber

Mode = Literal["range_anxiety", "free_travel", "greedy"]
Solver = Literal["pjadmm", "pjadmm_bus", "central"]
Objective = Literal["operator", "paper"]

PAPER_WEIGHTS = ("alpha", "beta", "detour_weight")
_OPERATOR_WAIT_MINUTES = 15.0


class Options(Model):
    """How to plan."""

    mode: Mode = "range_anxiety"
    solver: Solver = "pjadmm"
    central_solver: Literal["clarabel", "scs"] = "clarabel"
    """What `solver: "central"` hands its cone program to."""
    objective: Objective | None = None
    """Left out, it is `paper` if `alpha`, `beta` or `detour_weight` is given, else `operator`.

    Null, as the service shows options that it holds, is `paper` only if one of the three is not at its default.
    """
    prefer: Literal["early", "flat"] = "early"
    """The operator's last concern: energy as early as may be, or the least sum of squares of each feeder's load."""
    first_share: Fraction = 0.25
    """For the operator: the part of a need in which a shortfall counts tenfold, where a request has no `min_kwh`."""
    max_wait_minutes: Annotated[Real, Field(ge=0, le=1440)] | None = None
    """How long a driver who finds no plug waits for one: by default 15, and 0 under the paper's objective."""
    alpha: NonNegative = 0.01
    """The paper's weight of shifted power."""
    beta: NonNegative = 0.5
    """The paper's weight of waiting."""
    detour_weight: NonNegative = 1.0
    """The paper's weight of driving."""
    cost_weight: NonNegative = 1.0
    """The paper's weight of one unit of currency. Under either objective, 0 leaves the bill out."""
    max_shift_km: NonNegative = 5.0
    allowance_percent: Annotated[Real, Field(ge=0, le=10)] = 0.1
    """How far charging may worsen a limit that the base load alone breaks."""
    margin_percent: Annotated[Real, Field(ge=0, le=100)] = 0.0
    """The plan also holds if every load draws this much more than forecast, and every generator gives this much less.

    Its figures and grid state are still those of the forecast. Headroom and causes of shortfall count the margin.
    """
    travel_kmh: Annotated[Real, Field(ge=0.1, le=1e9)] | None = 30.0
    """Null: no travel time."""
    hold_limits: Literal["slot_mean", "instant"] = "slot_mean"
    """With `instant`, limits hold at every instant, on the setpoints of those who are plugged in then."""
    min_gain_kwh: NonNegative = 1.0
    """What a change to a published redirection must save; for the operator, also what a redirection must."""
    max_iterations: Annotated[int, Field(strict=True, ge=1, le=10_000_000), WholeNumber] | None = None
    time_limit_seconds: Positive | None = None
    """When either limit is hit the plan is still safe, and says `converged: false`."""

    @model_validator(mode="before")
    @classmethod
    def _implied_objective(cls, data: Any) -> Any:
        if isinstance(data, dict) and "objective" not in data and any(name in data for name in PAPER_WEIGHTS):
            return data | {"objective": "paper"}
        return data

    @property
    def changed_weights(self) -> list[str]:
        """Those of the paper's weights that are not at their defaults."""
        return [name for name in PAPER_WEIGHTS if getattr(self, name) != type(self).model_fields[name].default]

    @property
    def objective_in_force(self) -> Objective:
        return self.objective or ("paper" if self.changed_weights else "operator")

    @property
    def wait_limit_minutes(self) -> float:
        if self.max_wait_minutes is not None:
            return self.max_wait_minutes
        return _OPERATOR_WAIT_MINUTES if self.objective_in_force == "operator" else 0.0
