"""The setpoints that a plan gives its chargers, from the mean powers that it holds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

from app.domain.errors import refusal
from app.domain.plan import VehiclePlan
from app.domain.wording import quoted
from app.formats.exports.ocpp_request import stamp
from app.formats.exports.steps import Steps, on_whole_seconds

LEVELS_PER_AMPERE = 10
_NOISE = 1e-6  # of one level: 11 kW that came out as 10.9999999999 is still 11,000 W


def whole_level(level: float) -> int:
    """Rounded down, and never negative."""
    return max(math.floor(level + _NOISE), 0)


class UnsafePlanError(ValueError):
    """A plan that breaks a limit is not turned into commands."""

    def __str__(self) -> str:
        return "This plan breaks a grid limit and cannot be sent to chargers; plan in another mode than greedy"


@dataclass(frozen=True, slots=True)
class Setpoint:
    """A vehicle's power in the part of a slot for which it is plugged in."""

    slot: int
    start: datetime
    end: datetime
    mean_kw: float
    setpoint_kw: float
    current_a: float | None = None  # at an AC charger


@dataclass(frozen=True)
class Dispatch:
    """The part of a plan that chargers carry out."""

    start: datetime
    as_of: datetime
    slot_minutes: int
    slots: int
    time_zone: str | None
    safe: bool
    station_ids: list[str]
    vehicles: list[VehiclePlan]
    instant: bool = False  # its limits are known to hold at every instant, and not only on slot means

    @cached_property
    def origin(self) -> datetime:
        """The first whole second of the plan, from which steps count."""
        as_of = self.as_of.astimezone(UTC)
        return as_of + timedelta(microseconds=-as_of.microsecond % 1_000_000)

    @cached_property
    def duration(self) -> int:
        """Seconds from the origin to the horizon's end."""
        return max(math.floor((self.slot_start(self.slots) - self.origin).total_seconds()), 0)

    @cached_property
    def has_amperes(self) -> bool:
        return any(vehicle.current_a is not None for vehicle in self.vehicles)

    def slot_start(self, slot: int) -> datetime:
        return self.start.astimezone(UTC) + timedelta(minutes=slot * self.slot_minutes)

    def time(self, second: int) -> datetime:
        return self.origin + timedelta(seconds=second)

    def second(self, time: datetime) -> int:
        """The first whole second of the steps that is not before a time."""
        return math.ceil((time - self.origin).total_seconds())

    def stamp(self, second: int) -> str:
        """A second of the steps as a time in a message."""
        return stamp(self.time(second))

    def by_station(self, only: str | None) -> dict[str, list[VehiclePlan]]:
        """The vehicles that are at each station during the plan, if it is safe to carry out."""
        if not self.safe:
            raise UnsafePlanError
        if only is not None and only not in self.station_ids:
            raise refusal("unknown_station", f"The plan has no station {quoted(only)}", "?station")
        found: dict[str, list[VehiclePlan]] = {name: [] for name in self.station_ids if only in (None, name)}
        end = self.slot_start(self.slots)
        for vehicle in self.vehicles:
            if vehicle.station in found and max(vehicle.start, self.origin) < min(vehicle.departure, end):
                found[vehicle.station].append(vehicle)
        return found

    def setpoints(self, vehicle: VehiclePlan) -> Iterator[Setpoint]:
        """A slot's setpoint is its mean power over the share of it for which the vehicle is plugged in.

        At an AC charger it is the power of its amperes, which in the last slot may be more.
        """
        plugged_in, departure = vehicle.start.astimezone(UTC), vehicle.departure.astimezone(UTC)
        length = timedelta(minutes=self.slot_minutes)
        slot_start = self.slot_start(vehicle.first_slot)
        for slot, mean_kw in enumerate(vehicle.power_kw, start=vehicle.first_slot):
            start, end = max(slot_start, plugged_in), min(slot_start + length, departure)
            if end > start:
                amperes = vehicle.current_a[slot - vehicle.first_slot] if vehicle.current_a else None
                kw = amperes * vehicle.kw_per_a if amperes and vehicle.kw_per_a else mean_kw * (length / (end - start))
                yield Setpoint(slot, start, end, mean_kw, kw, amperes)
            slot_start += length

    def steps(self, vehicle: VehiclePlan, watts_per_level: float = 1.0) -> Steps:
        """The vehicle's limit through the whole plan: 0 wherever it has no setpoint."""
        return self._steps(vehicle, lambda one: one.setpoint_kw * 1e3 / watts_per_level)

    def current_steps(self, vehicle: VehiclePlan) -> Steps:
        """The same in tenths of an ampere, for a vehicle at an AC charger."""
        return self._steps(vehicle, lambda one: (one.current_a or 0.0) * LEVELS_PER_AMPERE)

    def _steps(self, vehicle: VehiclePlan, level_of: Callable[[Setpoint], float]) -> Steps:
        setpoints = list(self.setpoints(vehicle))
        times = [setpoint.start for setpoint in setpoints] + [setpoint.end for setpoint in setpoints[-1:]]
        levels = [whole_level(level_of(one)) for one in setpoints]
        return on_whole_seconds([(time - self.origin).total_seconds() for time in times], levels, self.duration)
