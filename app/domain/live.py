"""What is happening on a dispatched grid, and what has happened in the last day. Times are on the caller's clock."""

from datetime import datetime
from typing import Literal

from app.domain.base import Phase
from app.domain.dispatch import Reason
from app.domain.scenario import TimedLimit
from app.domain.summary import Figures


class LiveVehicle(Figures):
    """A vehicle that is plugged in. Of each pair of `_a` and `_kw`, the one in its charger's unit is given."""

    id: str
    arrival: datetime
    departure: datetime | None
    energy_kwh: float | None
    """Its need, if that was stated."""
    charged_kwh: float
    limit_a: float | None
    """In the last answer."""
    limit_kw: float | None
    fallback_a: float | None
    fallback_kw: float | None
    reason: Reason
    limited_by: str | None
    on_fallback: bool
    """Its last limit has run out."""
    current_a: list[float] | None
    """What it drew at `read_at`, by L1 to L3."""
    power_kw: float
    read_at: datetime | None


class LivePlug(Figures):
    station: str
    plug: str | None
    count: int
    """1, but for the entry that stands for all of a station's free plugs where they cannot be named."""
    wiring: str | None
    """The grid's phases on its L1 to L3, where they are known."""
    charger_a: float | None
    """Null where setpoints are not amperes."""
    charger_kw: float
    offline: bool
    """Its charger cannot be reached."""
    vehicle: LiveVehicle | None
    """Null if it is free."""


class LiveStation(Figures):
    id: str
    chargers: int | None
    vehicles: int
    power_kw: float
    on_fallback: bool
    """No answer holds for it, so a vehicle that plugs in gets the fallback."""
    offline_chargers: int
    """With a vehicle or without."""


class LiveReading(Figures):
    """The newest believed value of a meter on one phase, or the expected one if none has been believed."""

    phase: Phase | None
    """Null for a power, and on a balanced grid, where the worst phase stands for all."""
    value: float
    base_value: float
    """The same without the vehicles."""
    age_seconds: float
    doubted: bool
    """A newer value was not believed."""


class LiveMeter(Figures):
    kind: Literal["transformer", "line", "pcc", "bus", "voltage"]
    element: str
    unit: Literal["a", "kw", "pu"]
    limit: float | None
    """Its rating, or a lower timed limit in force. Of a PCC it is in kVA, and of a voltage it is the highest."""
    lower_limit: float | None
    """Of a voltage."""
    stale: bool
    """It is older than a call's limits last."""
    readings: list[LiveReading]


class LiveState(Figures):
    """A grid as dispatch last saw it."""

    state: Literal["no_calls", "dispatching", "partly_on_fallback", "on_fallback"]
    now: datetime
    """The last call's time, plus what has passed since at `clock_speed`."""
    clock_speed: float
    """1, unless calls carry their own `at` and that runs faster than real time; 0 once such calls have ended."""
    time_zone: str | None
    last_call_at: datetime | None
    valid_until: datetime | None
    """Of the newest limits."""
    plan_job_id: str | None
    warnings: list[str]
    """Of the last answer."""
    power_kw: float
    """What all vehicles drew when last seen."""
    reasons: dict[Reason, int]
    """How many vehicles have each. Those on their fallback count as `fallback`."""
    limits: list[TimedLimit]
    """Those in force at `now`, and then those that begin within a day."""
    meters: list[LiveMeter]
    """The most loaded first, and then the voltage that is nearest to a limit."""
    stations: list[LiveStation]
    matching_plugs: int
    """How many entries `plugs` would have with no `offset` and `limit`."""
    plugs: list[LivePlug]
    """Those asked for, in the grid's order."""


class DaySample(Figures):
    """Means over five minutes, or over as much of them as calls have covered."""

    start: datetime
    seconds: float
    charging_kw: float
    planned_kw: float | None
    """What the plan in force gave the vehicles that were there; null if it knew none of them."""
    baseline_kw: float
    """What uncoordinated charging would have drawn."""
    base_kw: float | None
    """The base load as the meters correct the forecast; null with no measurement."""
    forecast_kw: float | None
    price_per_kwh: float | None
    max_kva: float | None
    """On a grid with one PCC: its own limit, or a timed one."""
    loading_percent: dict[Phase, float]
    """The highest that any meter of a current showed. On a balanced grid, `a` stands for the worst phase."""
    on_fallback: bool
    """Calls had stopped, or some vehicle's limit had run out with its charger out of reach."""


class DayOutcome(Figures):
    delivered_kwh: float
    cost: float | None
    """Of the energy that has a price; null if no time has one."""
    mean_price_per_kwh: float | None
    peak_cost: float | None
    """What quarter-hour means above `peak_so_far_kw` cost, besides `cost`; null with no peak price."""
    peak_kw: float
    """The highest quarter-hour mean of charging."""
    total_peak_kw: float
    """The same with the base load."""
    short_vehicles: int
    """Those that left with less than they had asked for, and were not full."""
    shortfall_kwh: float


class ShortVisit(Figures):
    id: str
    station: str
    plug: str | None
    arrival: datetime
    left_at: datetime
    energy_kwh: float
    charged_kwh: float


class LiveDay(Figures):
    """The 24 hours up to the last call."""

    samples: list[DaySample]
    dispatched: DayOutcome
    baseline: DayOutcome
    """Uncoordinated charging, estimated: each vehicle draws its most from its arrival until it has its need."""
    unpriced_kwh: float
    """Delivered at times with no price."""
    departures: int
    short_visits: list[ShortVisit]
    """At most 100, the largest shortfall first."""
    limits: list[TimedLimit]
    """Those that held at some time of it."""
