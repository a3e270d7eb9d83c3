"""How a charger takes and follows charging profiles. It shares no code with the exports, so that it can judge them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

Json = dict[str, Any]

_STATION_PURPOSES = ("ChargePointMaxProfile", "ChargingStationMaxProfile")


@dataclass(frozen=True)
class Rules:
    """What a charger takes. The defaults are the strictest of MicroOcpp, libocpp and CitrineOS."""

    max_periods: int = 24
    max_profiles: int = 10
    stack_levels: int = 1
    watts_on_ac: bool = False
    station_profiles: bool = False
    future_profiles: bool = False


@dataclass(frozen=True)
class Profile:
    connector: int
    id: int
    purpose: str
    level: int
    kind: str
    transaction: str | None
    valid_from: datetime | None
    valid_to: datetime | None
    start: datetime | None
    duration: int | None
    unit: str
    periods: list[Json]

    @classmethod
    def read(cls, payload: Json) -> "Profile":
        if "connectorId" in payload:
            connector, profile = payload["connectorId"], payload["csChargingProfiles"]
            number, schedule = profile["chargingProfileId"], profile["chargingSchedule"]
        else:
            connector, profile = payload["evseId"], payload["chargingProfile"]
            number, schedule = profile["id"], profile["chargingSchedule"][0]
        return cls(
            connector=connector,
            id=number,
            purpose=profile["chargingProfilePurpose"],
            level=profile["stackLevel"],
            kind=profile["chargingProfileKind"],
            transaction=str(profile["transactionId"]) if "transactionId" in profile else None,
            valid_from=_time(profile.get("validFrom")),
            valid_to=_time(profile.get("validTo")),
            start=_time(schedule.get("startSchedule")),
            duration=schedule.get("duration"),
            unit=schedule["chargingRateUnit"],
            periods=schedule["chargingSchedulePeriod"],
        )

    def limit(self, now: datetime, transaction_start: datetime) -> float | None:
        """None while it says nothing."""
        if not (self.valid_from or now) <= now < (self.valid_to or now + timedelta(seconds=1)):
            return None
        second = (now - (self.start or transaction_start)).total_seconds()
        if second < 0 or (self.duration is not None and second >= self.duration):
            return None
        return float(next(each["limit"] for each in reversed(self.periods) if each["startPeriod"] <= second))


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None


class Profiles:
    """Those that one charger holds. `phases` has each connector's number of phases, None for DC."""

    def __init__(self, version: str, rules: Rules, phases: dict[int, int | None]) -> None:
        self.version, self.rules, self.phases = version, rules, phases
        self.installed: list[Profile] = []

    def install(self, profile: Profile, now: datetime, transaction: str | None) -> str | None:
        """Why it is refused, if it is. `transaction` is the one that runs on its connector."""
        if reason := self._refusal(profile, now, transaction):
            return reason
        # On receipt, even if the new one is not valid yet.
        self.installed = [old for old in self.installed if old.id != profile.id and not _same_place(old, profile)]
        self.installed.append(profile)
        return None

    def end_transaction(self, connector: int) -> None:
        self.installed = [one for one in self.installed if (one.connector, one.purpose) != (connector, "TxProfile")]

    def limits(self, connector: int, now: datetime, transaction_start: datetime) -> list[tuple[float, str]]:
        """The limit of a connector's transaction and that of the whole charger, with units. None means full power."""

        def highest(purposes: tuple[str, ...], where: int) -> list[tuple[float, str]]:
            stack = [one for one in self.installed if one.purpose in purposes and one.connector == where]
            found = [(one.limit(now, transaction_start), one.unit) for one in sorted(stack, key=lambda one: -one.level)]
            return [(limit, unit) for limit, unit in found if limit is not None][:1]

        default = ("TxDefaultProfile",)
        own = highest(("TxProfile",), connector) or highest(default, connector) or highest(default, 0)
        # The simplest way to hold the whole charger's limit: a fixed share for each connector.
        return own + [(limit / len(self.phases), unit) for limit, unit in highest(_STATION_PURPOSES, 0)]

    def _refusal(self, new: Profile, now: datetime, transaction: str | None) -> str | None:
        rules, strict = self.rules, self.version == "2.0.1"
        phases = [count for connector, count in self.phases.items() if new.connector in (0, connector)]
        named = [each["numberPhases"] for each in new.periods if "numberPhases" in each]
        starts = [each["startPeriod"] for each in new.periods]
        for_station, for_transaction = new.purpose in _STATION_PURPOSES, new.purpose == "TxProfile"
        faults = {
            "no such connector": not phases or (for_station and new.connector != 0),
            "no profiles for the whole charger": for_station and not rules.station_profiles,
            "stack level too high": new.level >= rules.stack_levels,
            "too many periods": len(starts) > rules.max_periods,
            "too many profiles": len(self.installed) >= rules.max_profiles,  # libocpp counts before it replaces
            "periods out of order": starts[:1] != [0] or starts != sorted(set(starts)),
            "negative limit": any(each["limit"] < 0 for each in new.periods),
            "kind does not fit startSchedule": new.kind != ("Absolute" if new.start else "Relative"),
            "not valid yet": not rules.future_profiles and (new.valid_from or now) > now,
            "amperes only": new.unit == "W" and any(phases) and not rules.watts_on_ac,
            "watts only": new.unit == "A" and None in phases,
            "more phases than it has": any(count > (has or 0) for count in named for has in phases),
            "no transaction": for_transaction and transaction is None,
            "another transaction": for_transaction
            and new.transaction != transaction
            and (strict or new.transaction is not None),
            "level is taken": strict and any(old.id != new.id and _same_place(old, new) for old in self.installed),
        }
        return next((reason for reason, found in faults.items() if found), None)


def _same_place(one: Profile, other: Profile) -> bool:
    return (one.connector, one.purpose, one.level) == (other.connector, other.purpose, other.level)
