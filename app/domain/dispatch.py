"""The dispatch call: who is plugged in and what the meters read, and the limits that answer it."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from app.domain.base import Amperes, Flag, Id, Model, Number, Real, Time, VehicleAmount, WholeNumber
from app.domain.summary import Figures

ByPhase = Annotated[list[Number | None], Field(min_length=1, max_length=3)]
_Kwh = Annotated[Real, Field(ge=0, le=1e5)]


class Session(Model):
    """A vehicle that is plugged in."""

    id: Id
    """The same in every call. A stored request's id makes it that request."""
    station: Id
    plug: Id | None = None
    arrival: Time | None = None
    """By default, the time of the first call that lists it."""
    departure: Time | None = None
    """What the driver said. Like `energy_kwh`, it guides the plan and stops nobody."""
    energy_kwh: _Kwh | None = None
    max_kwh: _Kwh | None = None
    """A hard cap on `charged_kwh`, such as what was paid for."""
    priority: Annotated[Real, Field(gt=0, le=1000)] | None = None
    charged_kwh: _Kwh | None = None
    """By its meter, since it plugged in."""
    current_a: ByPhase | None = None
    """What it draws, by the charger's own L1 to L3."""
    power_kw: Number | None = None
    """What it draws, where the currents are not known."""
    read_at: Time | None = None
    """When its draw was read, if before the call."""
    phases: Annotated[int, Field(strict=True, ge=1, le=3), WholeNumber] | None = None
    """Like the next three, what the vehicle is known to take. Else it is learnt from its draw."""
    max_current_a: Amperes | None = None
    min_current_a: Annotated[Real, Field(ge=0, le=1e4)] | None = None
    max_kw: VehicleAmount | None = None
    offline: Flag = False
    """Its charger cannot be reached, so it counts at its last limit or its fallback, whichever is more."""
    ocpp: Literal["1.6", "2.0.1"] | None = None
    """Give it a payload in this version, whatever `?ocpp=` says."""
    connector_id: Annotated[int, Field(strict=True, ge=1, le=2**31 - 1), WholeNumber] | None = None
    """For OCPP payloads: the connector in 1.6, the EVSE in 2.0.1. By default `plug` if that is a number, else 1."""
    transaction_id: Id | None = None
    """For OCPP payloads. By default `id`, where the version allows that."""


class Measurement(Model):
    """A meter's reading at one of `transformer`, `line`, `pcc` and `bus`. It includes the charging."""

    transformer: Id | None = None
    line: Id | None = None
    pcc: Id | None = None
    """The PCC's bus."""
    bus: Id | None = None
    current_a: ByPhase | None = None
    """Of a line, or a transformer's low side, by the grid's phases a to c."""
    p_kw: Number | None = None
    """Supplied by a PCC, or drawn at a bus."""
    voltage_pu: ByPhase | None = None
    """Of a bus, by the grid's phases a to c."""
    read_at: Time | None = None
    """When it was read, if before the call."""


class OfflinePlug(Model):
    """A plug whose charger cannot be reached, and that has no known session. One may have started, at its fallback."""

    station: Id
    plug: Id | None = None


class DispatchCall(Model):
    """What a charge point management system sees now."""

    at: Time | None = None
    """Now by default. Given, nothing depends on the clock."""
    valid_seconds: Annotated[Real, Field(ge=1, le=3600)] = 60.0
    """How long the limits must stay safe."""
    stations: list[Id] | None = None
    """Where the list of sessions is complete, by default everywhere. One that is missing there has left."""
    sessions: list[Session] | None = None
    """All who are plugged in there. Left out, the call only brings measurements."""
    measurements: list[Measurement] = []
    offline_plugs: list[OfflinePlug] = []


class Dispatching(Model):
    """How a stored grid is dispatched."""

    keep_history: Flag = False
    """Add each finished visit to the grid's history."""
    margin_factor: Annotated[Real, Field(ge=0, le=10)] = 1.0
    """On the margin that is kept for the base load's error."""
    newcomers: Annotated[int, Field(strict=True, ge=0, le=1000), WholeNumber] = 0
    """Keep room for so many vehicles that plug in between two calls and draw their fallback."""
    replan_minutes: Annotated[Real, Field(ge=0, le=1440)] | None = 15.0
    """The least time between two re-plans that calls cause while room is short. Null: they cause none."""


Reason = Literal[
    "maximum", "own_maximum", "shared", "waiting", "plan", "full", "cap_reached", "ignores_limit", "held", "fallback"
]


class Setpoint(Figures):
    """One session's limit."""

    id: str
    limit_a: float | None
    """On each phase that it draws on; null at a charger that is not set in amperes."""
    limit_kw: float
    reason: Reason
    limited_by: str | None = None
    """With `shared` and `waiting`: the limit that leaves no more room, in words."""
    phases: int | None = None
    """On how many phases the limit counts; null at a charger that is not set in amperes."""
    fallback_a: float | None = None
    """What its plug gives when calls stop."""
    fallback_kw: float = 0.0
    ocpp: dict[str, Any] | None = None
    """With `?ocpp=`: a `SetChargingProfile` request."""


class DispatchAnswer(Figures):
    """Each session's limit."""

    at: datetime
    valid_until: datetime
    sequence: int
    """Rises with every answer. Drop one that comes after a higher one."""
    warnings: list[str]
    setpoints: list[Setpoint]
    """Those that fall come before those that rise. Send them in this order."""
    plan_job_id: str | None = None
    """The plan in force."""
    fallback_version: str
    """When it changes, get the grid's /fallback again and send it to the chargers."""


class PlugFallback(Figures):
    """What a plug gives with no word from dispatch."""

    station: str
    plug: str | None
    """Null for each charger of a station that lists no plugs."""
    limit_a: float | None
    limit_kw: float
    ocpp: dict[str, Any] | None = None
    """With `?ocpp=`: a `SetChargingProfile` request with a `TxDefaultProfile` that never lapses."""


class Fallback(Figures):
    """Limits at which all plugs together are safe under the heaviest base load."""

    version: str
    plugs: list[PlugFallback]
    warnings: list[str]
