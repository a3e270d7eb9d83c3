"""The slow half of control: when a re-plan is worth its cost, and how it learns what dispatch has seen."""

import math
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np

from app.dispatch.habits import Habits, prospects
from app.dispatch.memory import Memory, Visit
from app.domain.dispatch import Dispatching
from app.domain.forecast import Forecast, Load
from app.domain.grid import Grid
from app.domain.options import Options
from app.domain.request import Assignment, Request
from app.domain.scenario import Scenario
from app.domain.station import Plug, Station
from app.grid.chargers import Charger, charger_at

_SLOT_MINUTES, _SLOTS = 15, 96  # of a plan for a grid with no forecast
_STRAYED = 0.1  # of the forecast: a change in the measured base load that is news
_FADING_HOURS = 3.0  # in which a forecast's error is taken to fall to a third
_NEWCOMER_SECONDS = 60.0  # where power now costs more than later, a newcomer waits no longer for its plan
_BY_PHASE = "constant_current"  # as the circuit has a further load on a phase
_METER_A = 0.3  # a meter that reads so much too high is not worth a further ampere
_LEAST_STAY_HOURS, _LONGEST_STAY_HOURS = 0.5, 168.0


def levels_load(grid: Grid, options: Options) -> bool:
    """Whether plans keep a peak low."""
    has_peak_price = any(each.peak_price_per_kw for each in (*grid.pccs, *grid.stations)) and options.cost_weight > 0
    return options.objective_in_force == "operator" and (has_peak_price or options.prefer == "flat")


def has_news(memory: Memory, at: float) -> bool:
    """Since the last re-plan: a vehicle came, left, filled up or outran its statement, or the base load strayed."""
    outstayed = any(memory.planned_at < (each.departure or 0.0) <= at for each in memory.visits.values())
    return memory.has_news or outstayed or abs(memory.load_factor - memory.planned_factor) > _STRAYED


def is_time(memory: Memory, settings: Dispatching, at: float, defers: bool) -> bool:
    """`defers` says that plans move charging to cheaper times."""
    if settings.replan_minutes is None:
        return False
    soon = _NEWCOMER_SECONDS if defers and memory.has_newcomer else math.inf
    return at - memory.planned_at >= min(60 * settings.replan_minutes, soon)


def note_replan(memory: Memory, at: float) -> None:
    memory.planned_at, memory.planned_factor = at, memory.load_factor
    memory.has_news = memory.has_newcomer = False


def empty_forecast(at: float) -> Forecast:
    start = datetime.fromtimestamp(at - at % (60 * _SLOT_MINUTES), UTC)
    return Forecast(start=start, slot_minutes=_SLOT_MINUTES, slots=_SLOTS)


def as_seen(scenario: Scenario, memory: Memory, habits: Habits | None) -> Scenario:
    """With the vehicles that are plugged in, and the base load as it is measured.

    A memory from well before or after the scenario's time, as in a plan for tomorrow, changes nothing.
    """
    as_of = scenario.as_of or scenario.forecast.start
    if abs(as_of.timestamp() - memory.at) > 3600 * _FADING_HOURS:
        return scenario
    stations = {station.id: station for station in scenario.grid.stations}
    plugs = {station.id: {plug.id for plug in station.plugs} for station in scenario.grid.stations}
    visits = [each for each in memory.visits.values() if each.station in plugs]
    prospect = prospects(visits, habits, memory.tallies, as_of.timestamp())
    stated = {request.id: request for request in scenario.requests}
    taken: dict[tuple[str, str | None], datetime] = {}
    present = []
    for visit, hours, kwh in zip(visits, prospect.hours.tolist(), prospect.kwh.tolist(), strict=True):
        is_free = visit.plug in plugs[visit.station] and (visit.station, visit.plug) not in taken
        present.append(
            _request(
                visit, stations[visit.station], visit.plug if is_free else None, as_of, hours, kwh, stated.get(visit.id)
            )
        )
        taken[visit.station, present[-1].plug] = present[-1].departure
    others = [_absent(each, memory, taken, as_of) for each in scenario.requests if each.id not in memory.visits]
    forecast = _measured(scenario.forecast, scenario.grid, memory)
    return scenario.model_copy(update={"requests": present + others, "forecast": forecast})


def _request(
    visit: Visit, station: Station, plug: str | None, as_of: datetime, hours: float, kwh: float, stored: Request | None
) -> Request:
    """What its driver said, as long as that has not been outrun."""
    at = as_of.timestamp()
    is_ahead = visit.departure is not None and visit.departure > at
    hours = ((visit.departure or 0.0) - at) / 3600 if is_ahead else max(hours, _LEAST_STAY_HOURS)
    energy_kwh = (
        visit.energy_kwh if visit.energy_kwh and visit.energy_kwh > visit.charged_kwh else visit.charged_kwh + kwh
    )
    if visit.max_kwh is not None:
        energy_kwh = min(energy_kwh, visit.max_kwh)
    energy_kwh = round(min(max(energy_kwh * (visit.own_most != 0), visit.charged_kwh), 1e5), 3)
    own_plug = next((each for each in station.plugs if each.id == visit.plug), None)
    least_a, most_a, most_kw = _bounds(visit, charger_at(station, own_plug or Plug(id="any"), "abc"))
    return Request(
        id=visit.id,
        station=visit.station,
        arrival=datetime.fromtimestamp(min(visit.arrival, at), as_of.tzinfo),
        departure=datetime.fromtimestamp(round(at + 3600 * min(hours, _LONGEST_STAY_HOURS) + 0.5), as_of.tzinfo),
        energy_kwh=energy_kwh,
        charged_kwh=min(visit.charged_kwh, energy_kwh),
        min_kwh=None if stored is None or stored.min_kwh is None else min(stored.min_kwh, energy_kwh),
        priority=visit.priority or 1.0,
        assignment=Assignment(station=visit.station, state="plugged_in"),
        plug=plug,
        phases=max(visit.lines, visit.phases or 0) or None,
        max_current_a=most_a,
        min_current_a=least_a,
        max_kw=most_kw,
    )


def _bounds(visit: Visit, charger: Charger) -> tuple[float | None, float | None, float | None]:
    """Its least and most amperes and its most kW, such that the planner has a setpoint to give, as dispatch has."""
    if not charger.most_a:
        most_kw = visit.own_most or visit.max_kw
        return None, None, most_kw and max(most_kw, charger.least_kw)
    least_a = visit.min_current_a and min(visit.min_current_a, charger.most_a // charger.step_a * charger.step_a)
    most_a = max(math.ceil(visit.own_most - _METER_A), 1) if visit.own_most else visit.max_current_a
    lowest_a = math.ceil(max(least_a or 0.0, charger.least_a, charger.step_a) / charger.step_a) * charger.step_a
    return least_a, most_a and max(most_a, lowest_a), visit.max_kw


def _absent(
    request: Request, memory: Memory, taken: dict[tuple[str, str | None], datetime], as_of: datetime
) -> Request:
    """One that should be there and is not may come at any moment. Nobody is planned at a plug that is taken."""
    given = request.assignment
    station = given.station if given else request.station
    if given and given.state == "plugged_in" and station in memory.heard and request.departure > as_of:
        late = Assignment(station=station, state="firm")
        return request.model_copy(update={"arrival": as_of, "assignment": late, "plug": None})
    if given and given.plug and request.arrival < taken.get((station, given.plug), request.arrival):
        request = request.model_copy(update={"assignment": given.model_copy(update={"plug": None})})
    if request.plug and request.arrival < taken.get((request.station, request.plug), request.arrival):
        request = request.model_copy(update={"plug": None})
    return request


def _measured(forecast: Forecast, grid: Grid, memory: Memory) -> Forecast:
    """The forecast's error fades, while load that it knows nothing of stays."""
    buses, loads, profiles = {bus.id for bus in grid.buses}, forecast.loads, dict(forecast.profiles)
    if abs(memory.load_factor - 1) > 1e-3:
        hours = (forecast.start.timestamp() - memory.at) / 3600 + np.arange(forecast.slots) * forecast.slot_minutes / 60
        factors = 1 + (memory.load_factor - 1) * np.exp(-hours.clip(min=0.0) / _FADING_HOURS)
        names: dict[str | None, str] = defaultdict(lambda: _unused_name(profiles))
        loads = []
        for load in forecast.loads:
            if np.sum(load.p_kw) > 0 and (name := names[load.profile]) not in profiles:
                profiles[name] = (
                    (factors * (forecast.profiles[load.profile] if load.profile else 1.0)).round(5).tolist()
                )
            loads.append(load.model_copy(update={"profile": names[load.profile]}) if np.sum(load.p_kw) > 0 else load)
    further = [
        Load.model_validate(
            {"bus": bus, "p_kw": kw} | ({} if wiring == "abc" else {"phases": wiring, "model": _BY_PHASE})
        )
        for bus, wiring, kw in memory.further_loads
        if bus in buses and kw > 0
    ]
    return forecast.model_copy(update={"loads": [*loads, *further], "profiles": profiles})


def _unused_name(profiles: dict[str, list[float]]) -> str:
    return next(name for n in range(len(profiles) + 1) if (name := f"measured {n + 1}") not in profiles)
