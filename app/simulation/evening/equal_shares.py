"""A good local load manager to compare with: the same current for every car, as much as the ratings leave.

It reads the same meter as dispatch and obeys the same grid operator. It knows each car's phases and maximum at once,
and hands on what one cannot use. It knows nothing of departures, needs, prices and voltages, and has no link to lose.
"""

import math
from dataclasses import dataclass

from app.simulation.charger import SimulatedCharger
from app.simulation.evening.wiring import ByPhase, Wiring
from app.simulation.profiles import Profile

_USED = 0.95  # of the transformer's rating and the operator's limit; the rest is for the base load's next move

_Limit = tuple[str | None, str]  # a station's cable or the transformer (None), and a phase or all three


@dataclass
class _Claim:
    charger: SimulatedCharger
    connector: int
    least_a: float
    most_a: float
    weights: dict[_Limit, int]  # the amperes that one of its own adds
    given_a: float = 0.0


def share_equally(chargers: list[SimulatedCharger], wiring: Wiring, base_a: ByPhase, limit_kva: float) -> None:
    """Gives each charger its profile. Where not every car's least fits, those who came first get it."""
    room: dict[_Limit, float] = {(None, p): _USED * wiring.transformer_a - base_a[p] for p in "abc"}
    room |= {(station, p): amperes for station, amperes in wiring.cable_a.items() for p in "abc"}
    room[None, "abc"] = _USED * 1e3 * limit_kva / wiring.source_volts - sum(base_a.values())

    def rises(claim: _Claim) -> bool:
        more_a = 1.0 if claim.given_a else claim.least_a
        if claim.given_a + more_a > claim.most_a or any(room[k] < n * more_a for k, n in claim.weights.items()):
            return False
        claim.given_a += more_a
        for limit, weight in claim.weights.items():
            room[limit] -= weight * more_a
        return True

    rising = claims = _claims(chargers)
    while rising:
        rising = [claim for claim in rising if rises(claim)]
    for claim in claims:
        claim.charger.profiles.install(_profile(claim), claim.charger.now(), None)


def _claims(chargers: list[SimulatedCharger]) -> list[_Claim]:
    """Of the cars that are not full, in the order in which they came."""
    found = []
    for charger in chargers:
        for number, connector in charger.connectors.items():
            visit, outlet = connector.visit, connector.outlet
            if visit and visit.car.charged_kwh < visit.car.energy_kwh:
                phases = outlet.wiring[: visit.car.phases]
                weights: dict[_Limit, int] = {(place, p): 1 for place in (None, charger.station) for p in phases}
                weights[None, "abc"] = len(phases)
                most_a = min(outlet.max_a or math.inf, visit.car.max_current_a)
                found.append((visit.start, _Claim(charger, number, outlet.min_a, most_a, weights)))
    return [claim for _, claim in sorted(found, key=lambda each: each[0])]


def _profile(claim: _Claim) -> Profile:
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": claim.given_a}]}
    profile = {
        "chargingProfileId": claim.connector,
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Relative",
        "chargingSchedule": schedule,
    }
    return Profile.read({"connectorId": claim.connector, "csChargingProfiles": profile})
