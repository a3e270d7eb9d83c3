"""What was carried out, judged with pandapower and with nothing of the service's own accounts."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np

from app.domain.scenario import Scenario
from tests.support.audit import grid_faults, plugged_share, reach_km, road_km, seconds

NOISE_KWH = 0.01


@dataclass
class Day:
    """By request id: where the vehicle was (None if turned away), and its mean power in each slot."""

    stations: dict[str, str | None] = field(default_factory=dict)
    power_kw: dict[str, np.ndarray] = field(default_factory=dict)
    waited_until: dict[str, float] = field(default_factory=dict)  # in seconds, of those who could not plug in at once
    faults: list[str] = field(default_factory=list)  # of the service's conduct, seen on the way
    jobs: int = 0


@dataclass(frozen=True)
class Verdict:
    on_time_kwh: float
    """The energy due inside the horizon, with every vehicle at home, less the shortfall."""
    shortfall_kwh: float
    short_vehicles: int
    redirected: int
    broken_limits: list[str]
    """One for each limit and slot."""
    faults: list[str]


def judge(document: dict, scenario: Scenario, day: Day) -> Verdict:
    forecast, options = scenario.forecast, scenario.options
    horizon = SimpleNamespace(as_of=forecast.start, **forecast.model_dump(include={"start", "slots", "slot_minutes"}))
    stations, km = {station.id: station for station in scenario.grid.stations}, road_km(document)
    load_kw = {name: np.zeros(forecast.slots) for name in stations}
    plugs: dict[str, list[tuple[float, int]]] = {name: [] for name in stations}
    charging: list[SimpleNamespace] = []  # as the vehicles of one plan for the whole day
    faults, due_kwh, shortfalls, redirected = list(day.faults), 0.0, [], 0
    for request, given in zip(scenario.requests, document["requests"], strict=True):
        arrival, end = seconds(request.arrival), seconds(request.departure)
        if arrival >= seconds(forecast.end) or end <= seconds(forecast.start):
            continue

        def rate_kw(station: str, max_kw: float | None = request.max_kw) -> float:
            return min(stations[station].charger_kw, max_kw or math.inf)

        hours_later = max(end - seconds(forecast.end), 0) / 3600
        due_at_home = max(request.energy_kwh - rate_kw(request.station) * hours_later, 0)
        due_kwh += due_at_home
        power = day.power_kw.get(request.id, np.zeros(forecast.slots))
        if (at := day.stations[request.id]) is None:
            faults += [f"{request.id} was turned away after it had begun to charge"] if power.any() else []
            shortfalls.append(due_at_home)
            continue
        drive_km = km[request.station].get(at, 0)
        begin = arrival + (3600 * drive_km / options.travel_kmh if options.travel_kmh else 0)
        begin = max(begin, day.waited_until.get(request.id, begin))
        delivered = power.sum() * forecast.slot_minutes / 60
        later_kwh = rate_kw(at) * max(end - max(begin, seconds(forecast.end)), 0) / 3600
        shortfalls.append(max(request.energy_kwh - later_kwh - delivered, 0))
        load_kw[at] += power
        stay = {"start": datetime.fromtimestamp(begin, UTC), "departure": request.departure}
        charging.append(SimpleNamespace(station=at, first_slot=0, power_kw=power.tolist(), **stay))
        plugs[at] += [(round(begin, 2), 1), (round(end, 2), -1)] if begin < end else []
        redirected += at != request.station
        wrong = {
            "was sent out of range": drive_km > reach_km(given, document.get("options", {})) + 1e-9,
            "drew faster than it can": (power > rate_kw(at) * plugged_share(horizon, begin, end) + 1e-3).any(),
            "got more than it asked for": delivered > request.energy_kwh + NOISE_KWH,
        }
        faults += [f"{request.id} {what}" for what, hit in wrong.items() if hit]
    for name, steps in plugs.items():
        most = np.cumsum([step for _, step in sorted(steps)]).max(initial=0)
        if (chargers := stations[name].chargers) is not None and most > chargers:
            faults.append(f"{name} held more vehicles than it has chargers")
    allocation = SimpleNamespace(station_ids=list(stations), power_kw=np.array(list(load_kw.values())))
    broken = grid_faults(document, SimpleNamespace(**vars(horizon), allocation=allocation, vehicles=charging))
    short = sum(kwh > NOISE_KWH for kwh in shortfalls)
    return Verdict(due_kwh - sum(shortfalls), sum(shortfalls), short, redirected, broken, faults)
