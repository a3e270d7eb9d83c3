"""OCPP 1.6 and 2.0.1 `SetChargingProfile` payloads for stations and vehicles."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.domain.errors import InvalidInputError, refusal
from app.domain.plan import VehiclePlan
from app.domain.wording import quoted
from app.formats.exports.limits import Limit, station_limit, vehicle_limit
from app.formats.exports.ocpp_items import OcppExport, OcppProfiles
from app.formats.exports.ocpp_request import (
    CLOCK_LEAD_SECONDS,
    LIVE_PROFILE_IDS,
    connector_of,
    period,
    request,
    transaction_of,
)
from app.formats.exports.setpoints import LEVELS_PER_AMPERE, Dispatch
from app.formats.exports.steps import Steps, merged, window
from app.formats.exports.warnings import ocpp_warnings
from app.formats.settings import OcppSettings

_STATION_PURPOSE = {"1.6": "ChargePointMaxProfile", "2.0.1": "ChargingStationMaxProfile"}
_LONGEST_WAIT_SECONDS = 7 * 86_400  # a window that begins earlier is taken for a mistake
# CitrineOS has refused a station's next profile unless its `validTo` was later, so a window has one, far ahead.
_STATION_WINDOW_SECONDS = 365 * 86_400


@dataclass(frozen=True, slots=True)
class _Target:
    station: str
    vehicle: str | None = None
    connector: int = 0  # the whole station


def ocpp_profiles(dispatch: Dispatch, settings: OcppSettings) -> OcppExport:
    _check(dispatch, settings)
    items = [
        item
        for station, vehicles in dispatch.by_station(settings.station).items()
        for item in _station_items(dispatch, station, vehicles, settings)
    ]
    if settings.vehicle is not None and not items:
        when = "during the plan" if settings.at is None else "from `at` on"
        raise _invalid("vehicle", f"Vehicle {quoted(settings.vehicle)} is not at a station of this export {when}")
    return OcppExport(version=settings.version, items=items, warnings=ocpp_warnings(dispatch, items, settings))


def _check(dispatch: Dispatch, settings: OcppSettings) -> None:
    if settings.at is not None and not -_LONGEST_WAIT_SECONDS <= dispatch.second(settings.at) < dispatch.duration:
        span = f"from {dispatch.stamp(0)} to {dispatch.stamp(dispatch.duration)}"
        raise _invalid("at", f"The plan runs {span}; `at` must lie before its end, and at most a week before its start")
    for name in ("connector_id", "transaction_id"):
        if getattr(settings, name) is not None and settings.vehicle is None:
            raise _invalid(name, f"`{name}` is that of one vehicle; name it in `vehicle`")
    transaction = settings.transaction_id
    if settings.version == "1.6" and transaction and transaction_of("1.6", transaction) is None:
        raise _invalid("transaction_id", "In OCPP 1.6, `transaction_id` is a whole number of 32 bits")


def _invalid(setting: str, message: str) -> InvalidInputError:
    return refusal(f"invalid_{setting}", message, f"?{setting}")


def _station_items(
    dispatch: Dispatch, station: str, vehicles: list[VehiclePlan], settings: OcppSettings
) -> Iterator[OcppProfiles]:
    staying = [vehicle for vehicle in vehicles if settings.at is None or vehicle.departure > settings.at]
    chosen = [vehicle for vehicle in staying if settings.vehicle in (None, vehicle.id)]
    limits = [vehicle_limit(dispatch, vehicle, settings) for vehicle in chosen]
    if settings.vehicle is None and settings.scope != "vehicles":
        yield _profiles(dispatch, _Target(station), station_limit(dispatch, limits, settings), settings)
    if settings.vehicle is not None or settings.scope != "stations":
        connectors = _connectors(vehicles)
        for vehicle, limit in zip(chosen, limits, strict=True):
            target = _Target(station, vehicle.id, settings.connector_id or connectors[vehicle.id])
            item = _profiles(dispatch, target, limit, settings)
            yield item.model_copy(update={"plug": vehicle.plug, "wait_minutes": vehicle.wait_minutes})


def _connectors(vehicles: list[VehiclePlan]) -> dict[str, int]:
    """The plugs' own ids, if those are connector numbers. Else the lowest that is free as each vehicle plugs in."""
    numbered = {each.id: number for each in vehicles if (number := connector_of(each.plug))}
    if len(numbered) == len(vehicles):
        return numbered
    holders: list[VehiclePlan] = []
    connectors = {}
    for vehicle in sorted(vehicles, key=lambda vehicle: vehicle.start):
        free = next((index for index, last in enumerate(holders) if last.departure <= vehicle.start), len(holders))
        holders[free : free + 1] = [vehicle]
        connectors[vehicle.id] = free + 1
    return connectors


def _profiles(dispatch: Dispatch, target: _Target, limit: Limit, settings: OcppSettings) -> OcppProfiles:
    steps, refresh_by = limit.steps, None
    if settings.at is None:
        if settings.max_profiles is not None:
            steps = merged(steps, dispatch.duration, settings.max_profiles * (settings.max_periods - 1) + 1)
        parts = list(_split(steps, settings.max_periods))
    else:
        most = min(settings.window_periods, settings.max_periods)
        steps, until = window(steps, dispatch.duration, dispatch.second(settings.at), most)
        (start, level), *later = steps
        parts, refresh_by = [[(start - CLOCK_LEAD_SECONDS, level), *later]], dispatch.time(until)
    deliverable_kwh, below_minimum_kwh = limit.energies_kwh(steps, dispatch.duration)
    return OcppProfiles(
        station=target.station,
        vehicle=target.vehicle,
        planned_kwh=round(limit.planned_kwh, 6),
        deliverable_kwh=round(deliverable_kwh, 6),
        below_minimum_kwh=round(below_minimum_kwh, 6),
        payloads=[_payload(dispatch, target, part, level, limit.phases, settings) for level, part in enumerate(parts)],
        refresh_by=refresh_by,
    )


def _split(steps: Steps, most: int) -> Iterator[Steps]:
    """Each part but the last ends in a limit of 0, so a charger that misses the next one stops."""
    while len(steps) > most:
        part, steps = steps[: most - 1], steps[most - 1 :]
        yield [*part, (steps[0][0], 0)] if part[-1][1] else part
    yield steps


def _payload(
    dispatch: Dispatch, target: _Target, steps: Steps, level: int, phases: int | None, settings: OcppSettings
) -> dict[str, Any]:
    """A part takes over from those below it in the stack as soon as it is valid."""
    first = steps[0][0]
    schedule: dict[str, Any] = {
        "startSchedule": dispatch.stamp(first),
        "chargingRateUnit": settings.rate_unit,
        "chargingSchedulePeriod": [_period(second - first, limit, phases, settings) for second, limit in steps],
    }
    profile: dict[str, Any] = {
        "stackLevel": level,
        "chargingProfilePurpose": _STATION_PURPOSE[settings.version] if target.vehicle is None else "TxProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": dispatch.stamp(first),
    }
    if settings.at is None:
        schedule["duration"], profile["validTo"] = dispatch.duration - first, dispatch.stamp(dispatch.duration)
    elif target.vehicle is None:
        profile["validTo"] = dispatch.stamp(first + _STATION_WINDOW_SECONDS)
    # A 1.6 charger would refuse a request's id that is a number but not the transaction's.
    name = settings.transaction_id or (target.vehicle if settings.version == "2.0.1" else None)
    if name is not None:
        profile["transactionId"] = transaction_of(settings.version, name)
    return request(settings.version, target.connector, _profile_id(target, level), profile, schedule)


def _profile_id(target: _Target, level: int) -> int:
    """The same in every plan, so that a new plan's profile replaces the old one."""
    number = zlib.crc32(repr((target.vehicle, level)).encode()) % (2**31 - 1) + 1
    return number + len(LIVE_PROFILE_IDS) if number in LIVE_PROFILE_IDS else number


def _period(second: int, level: int, phases: int | None, settings: OcppSettings) -> dict[str, Any]:
    return period(second, level if settings.rate_unit == "W" else level / LEVELS_PER_AMPERE, phases)
