"""A vehicle's charging request."""

from typing import Annotated, Literal

from pydantic import Field

from app.domain.base import (
    SMALLEST_POSITIVE,
    Amperes,
    Fraction,
    Id,
    Model,
    NonNegative,
    Real,
    Time,
    VehicleAmount,
    WholeNumber,
)

TYPICAL_CONSUMPTION_KWH_PER_KM = 0.18

BATTERY_FIELDS = ("soc", "battery_kwh", "consumption_kwh_per_km")
"""Together they give the range that a battery allows."""


class Assignment(Model):
    """Where a vehicle has already been told to charge, or is charging."""

    station: Id
    state: Literal["published", "firm", "plugged_in"] = "firm"
    """`published` is changed only for a real gain; the others never. `firm` at home keeps a vehicle there."""
    plugged_in_at: Time | None = None
    """With `plugged_in`: when, if not at arrival plus the drive."""
    plug: Id | None = None
    """Its plug at that station, if it has been told one or is known to be at one."""


class Request(Model):
    """A vehicle's stay, need and range."""

    id: Id
    station: Id
    """Its home station."""
    arrival: Time
    departure: Time
    energy_kwh: Annotated[Real, Field(ge=0, le=1e5)]
    max_kw: VehicleAmount | None = None
    soc: Fraction | None = None
    soc_min: Fraction = 0.1
    battery_kwh: VehicleAmount | None = None
    consumption_kwh_per_km: Annotated[Real, Field(ge=SMALLEST_POSITIVE, le=10)] | None = None
    max_detour_km: NonNegative | None = None
    assignment: Assignment | None = None
    charged_kwh: NonNegative = 0.0
    """The part of `energy_kwh` that it already has when the plan begins."""
    priority: Annotated[Real, Field(gt=0, le=1000)] = 1.0
    """Under the operator's objective, its shortfall counts this many times, and at least a thousandth."""
    min_kwh: NonNegative | None = None
    """The first part of `energy_kwh`, in which a shortfall counts tenfold; by default `first_share` of it."""
    plug: Id | None = None
    """Its plug at its home station. Where it names none and it matters, the plan picks one."""
    phases: Annotated[int, Field(strict=True, ge=1, le=3), WholeNumber] | None = None
    """On how many of an AC charger's phases it draws, counted from L1; by default all."""
    max_current_a: Amperes | None = None
    min_current_a: Annotated[Real, Field(ge=0, le=1e4)] | None = None

    @property
    def range_km(self) -> float:
        """Eq. (7): the smaller of what the driver accepts and what the battery allows; 0 if neither is known."""
        if self.soc is None or self.battery_kwh is None or self.consumption_kwh_per_km is None:
            return self.max_detour_km or 0.0
        battery_km = max(self.soc - self.soc_min, 0.0) * self.battery_kwh / self.consumption_kwh_per_km
        return battery_km if self.max_detour_km is None else min(battery_km, self.max_detour_km)


class RequestBatch(Model):
    """Requests for a stored grid."""

    requests: list[Request]
