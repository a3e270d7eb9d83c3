"""What is expected over the horizon: base load, prices and vehicles that have not asked yet."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import Field

from app.domain.base import (
    MINUTES_A_YEAR,
    SMALLEST_POSITIVE,
    Amperes,
    Flag,
    Fraction,
    Id,
    Model,
    NonNegative,
    Number,
    Real,
    Time,
    VehicleAmount,
    WholeNumber,
)
from app.domain.grid import LoadWiring

StayMinutes = Annotated[Real, Field(ge=SMALLEST_POSITIVE, le=MINUTES_A_YEAR)]
Arrivals = Annotated[Real, Field(ge=0, le=1e6)]
LoadModel = Literal["constant_power", "constant_current", "constant_impedance"]


class Load(Model):
    """Base load at a bus: a number or one a slot, times the profile. Negative generates; entries add up."""

    bus: Id
    p_kw: Number | list[Number]
    q_kvar: Number | list[Number] = 0.0
    profile: Id | None = None
    phases: LoadWiring | None = None
    """In equal parts against the neutral, by default on all of its bus's; `a-b` between two; `a-b-c` in delta."""
    model: LoadModel = "constant_power"
    """What stays the same as the voltage changes. `p_kw` and `q_kvar` hold at the bus's nominal voltage."""


class RangeShare(Model):
    """The share of expected vehicles whose range is `km`."""

    km: NonNegative
    share: Fraction


class ExpectedArrivals(Model):
    """Like vehicles expected at a station, those with a known request included. Entries add up."""

    station: Id
    vehicles: Arrivals | list[Arrivals]
    """Arrivals in a slot: a number or one a slot."""
    energy_kwh: VehicleAmount | list[VehicleAmount]
    stay_minutes: StayMinutes | list[StayMinutes]
    max_kw: VehicleAmount | None = None
    phases: Annotated[int, Field(strict=True, ge=1, le=3), WholeNumber] | None = None
    """On how many of an AC charger's phases each draws; by default all."""
    max_current_a: Amperes | None = None
    ranges: list[RangeShare] = []
    """Shares add up to at most 1; the rest cannot be redirected."""


class Forecast(Model):
    """The horizon, in slots of equal real time, and what is expected in each."""

    start: Time
    slot_minutes: Annotated[int, Field(strict=True, ge=1, le=1440), WholeNumber]
    slots: Annotated[int, Field(strict=True, ge=1, le=MINUTES_A_YEAR), WholeNumber]
    profiles: dict[Id, list[Number]] = {}
    """Named series of one factor a slot."""
    loads: list[Load] = []
    price_per_kwh: Number | list[Number] | None = None
    """The energy price in any one currency: a number or one a slot. It may be negative."""
    expected_arrivals: list[ExpectedArrivals] = []
    expected_from_history: Flag = False
    """On a stored grid: add the arrivals that its history leads one to expect."""
    notice_minutes: Annotated[Real, Field(ge=0, le=MINUTES_A_YEAR)] = 0.0
    """How long before arrival a vehicle asks. Nobody unknown is expected sooner than this."""

    def slot_start(self, slot: int) -> datetime:
        """When a slot begins, counted in real time across clock changes."""
        return (self.start.astimezone(UTC) + timedelta(minutes=slot * self.slot_minutes)).astimezone(self.start.tzinfo)

    @property
    def end(self) -> datetime:
        return self.slot_start(self.slots)
