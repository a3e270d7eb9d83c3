"""A dispatched grid now, from what its calls have left in the memory."""

import math
from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import Literal

from sqlalchemy import Connection

from app.dispatch import memory as memories
from app.dispatch.memory import Heard, Reading, Visit
from app.domain.grid import Station
from app.domain.live import LiveMeter, LiveState, LiveStation
from app.domain.scenario import TimedLimit
from app.operation.dispatch import tally as tallies
from app.operation.dispatch.layout import Layout, layout_of
from app.operation.dispatch.live_plugs import Place, Wanted, local_time, places_at, shown
from app.operation.errors import NotFoundError
from app.store import dispatch, timed_limits
from app.store.dispatch import Dispatched
from app.store.grids import StoredGrid

_UNITS = {"transformer": "a", "line": "a", "pcc": "kw", "bus": "kw", "voltage": "pu"}
_LEAST_STALE_SECONDS = 30.0
_LONGEST_SILENCE_SECONDS = 3650 * tallies.DAY_SECONDS  # a very fast clock could else leave the calendar


def dispatched(connection: Connection, grid: StoredGrid) -> Dispatched:
    if (stored := dispatch.read(connection, grid.id)) is None:
        raise NotFoundError("grid_not_found", "There is no such grid. PUT it first.")
    return stored


def limits_between(connection: Connection, grid: StoredGrid, start: float, end: float) -> list[TimedLimit]:
    """By their start."""
    found = timed_limits.oldest_first(connection, grid.id, ending_after=datetime.fromtimestamp(start, UTC))
    limits = [TimedLimit.model_validate(document) for _, document in found]
    return sorted((each for each in limits if each.start.timestamp() <= end), key=lambda each: each.start)


def live(connection: Connection, grid: StoredGrid, wanted: Wanted) -> LiveState:
    stored, layout, zone = dispatched(connection, grid), layout_of(connection, grid), grid.zone
    memory, tally, clock = memories.unpack(stored.memory), tallies.unpack(stored.tally), stored.now.timestamp()
    is_called = bool(memory.at and tally.pace.clock)
    now = min(tally.pace.now(clock), memory.at + _LONGEST_SILENCE_SECONDS) if is_called else clock
    visits = [each for each in memory.visits.values() if each.station in layout.station_kv]
    present: dict[str, list[Visit]] = defaultdict(list)
    for visit in visits:
        present[visit.station].append(visit)
    stations, listed = [], list[Place]()
    for station in layout.grid.stations:
        heard = memory.heard.get(station.id)
        places = list(places_at(station, present[station.id], heard))
        stations.append(_station(station, places, heard, now))
        listed += filter(wanted.matches, places)
    limits = limits_between(connection, grid, now, now + tallies.DAY_SECONDS)
    in_force = [each for each in limits if each.start.timestamp() <= now]
    answered: list[Heard | Visit] = [
        *(each for each in memory.heard.values() if each.station in layout.station_kv),
        *visits,
    ]
    lapsed = [now >= each.valid_until for each in answered]
    return LiveState(
        state=_state(lapsed) if is_called else "no_calls",
        now=datetime.fromtimestamp(now, zone),
        clock_speed=(0.0 if tally.pace.has_stopped(clock) else round(tally.pace.speed, 1)) if is_called else 1.0,
        time_zone=grid.time_zone,
        last_call_at=local_time(memory.at, zone),
        valid_until=local_time(max((each.valid_until for each in answered), default=None), zone),
        plan_job_id=grid.plan_job_id,
        warnings=memory.warnings,
        power_kw=round(sum(each.drawn_kw for each in visits), 3),
        reasons=Counter("fallback" if now >= each.valid_until else each.reason for each in visits),
        limits=limits,
        meters=_meters(layout, memory.readings, in_force, now, max(tally.valid_seconds, _LEAST_STALE_SECONDS)),
        stations=stations,
        matching_plugs=len(listed),
        plugs=[shown(each, layout, now, zone) for each in listed[wanted.offset :][: wanted.limit]],
    )


def _state(lapsed: list[bool]) -> Literal["dispatching", "partly_on_fallback", "on_fallback"]:
    if all(lapsed):
        return "on_fallback"
    return "partly_on_fallback" if any(lapsed) else "dispatching"


def _station(station: Station, places: list[Place], heard: Heard | None, now: float) -> LiveStation:
    here = [each.visit for each in places if each.visit]
    return LiveStation(
        id=station.id,
        chargers=station.plug_count,
        vehicles=len(here),
        power_kw=round(sum(each.drawn_kw for each in here), 3),
        on_fallback=heard is None or now >= heard.valid_until,
        offline_chargers=sum(each.offline for each in places),
    )


def _meters(
    layout: Layout, readings: list[Reading], limits: list[TimedLimit], now: float, stale_seconds: float
) -> list[LiveMeter]:
    by_meter: dict[tuple[str, str], list[Reading]] = defaultdict(list)
    for reading in sorted(readings, key=lambda each: each.phase):
        by_meter[reading.kind, reading.element].append(reading)
    timed: dict[tuple[str, str | None], float] = {}
    for each in limits:
        site = ("pcc", each.pcc) if each.pcc is not None else ("bus", each.bus)
        timed[site] = min(timed.get(site, math.inf), each.max_kva or each.max_kw or 0.0)

    def meter(kind: str, element: str, phases: list[Reading]) -> LiveMeter:
        rating = layout.v_max_pu.get(element) if kind == "voltage" else layout.ratings.get((kind, element))
        has_phases = _UNITS[kind] != "kw" and (layout.by_phase or len(phases) > 1)
        values = [
            {
                "phase": "abc"[each.phase] if has_phases else None,
                "value": round(each.value, 4),
                "base_value": round(each.base, 4),
                "age_seconds": round(max(now - each.at, 0.0), 1),
                "doubted": each.is_doubted,
            }
            for each in phases
        ]
        bounds = [each for each in (rating, timed.get((kind, element))) if each is not None]
        is_stale = any(now - each.at > stale_seconds for each in phases)
        about = {"kind": kind, "element": element, "unit": _UNITS[kind], "limit": min(bounds, default=None)}
        about["lower_limit"] = layout.v_min_pu.get(element) if kind == "voltage" else None
        return LiveMeter.model_validate(about | {"stale": is_stale, "readings": values})

    return sorted((meter(*key, phases) for key, phases in by_meter.items()), key=_urgency)


def _urgency(meter: LiveMeter) -> tuple[bool, float]:
    values = [each.value for each in meter.readings]
    if meter.kind == "voltage":
        return True, min(min(values) - (meter.lower_limit or 0.0), (meter.limit or math.inf) - max(values))
    return False, 0.0 if meter.limit is None else -max(map(abs, values)) / max(meter.limit, 1e-6)
