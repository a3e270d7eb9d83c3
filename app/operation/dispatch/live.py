"""A dispatched grid now, from what its calls have left in the memory."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any, Literal

from sqlalchemy import Connection

from app.dispatch import memory as memories
from app.dispatch.memory import Heard, Memory, Reading, Visit
from app.domain.live import LiveMeter, LiveState, LiveStation, LiveVehicle
from app.domain.scenario import TimedLimit
from app.operation.dispatch import tally as tallies
from app.operation.dispatch.layout import Layout, layout_of
from app.operation.errors import NotFoundError
from app.store import dispatch, timed_limits
from app.store.dispatch import Dispatched
from app.store.grids import StoredGrid

_UNITS = {"transformer": "a", "line": "a", "pcc": "kw", "bus": "kw", "voltage": "pu"}
_LEAST_STALE_SECONDS = 30.0
_LONGEST_SILENCE_SECONDS = 3650 * tallies.DAY_SECONDS  # a very fast clock could else leave the calendar


@dataclass(frozen=True, slots=True)
class Wanted:
    """Which vehicles to list."""

    station: str | None
    search: str
    offset: int
    limit: int

    def matches(self, visit: Visit) -> bool:
        text = self.search.casefold()
        is_found = (
            not text or text in visit.id.casefold() or text in visit.station.casefold() or self.search == visit.plug
        )
        return is_found and self.station in (None, visit.station)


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
    listed = sorted(filter(wanted.matches, visits), key=lambda each: _place(layout, each))
    stations, limits = (
        _stations(layout, memory, visits, now),
        limits_between(connection, grid, now, now + tallies.DAY_SECONDS),
    )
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
        last_call_at=_time(memory.at, zone),
        valid_until=_time(max((each.valid_until for each in answered), default=None), zone),
        plan_job_id=grid.plan_job_id,
        warnings=memory.warnings,
        power_kw=round(sum(each.drawn_kw for each in visits), 3),
        reasons=Counter("fallback" if now >= each.valid_until else each.reason for each in visits),
        limits=limits,
        meters=_meters(layout, memory.readings, in_force, now, max(tally.valid_seconds, _LEAST_STALE_SECONDS)),
        stations=stations,
        matching_vehicles=len(listed),
        vehicles=[_vehicle(layout, each, now, zone) for each in listed[wanted.offset :][: wanted.limit]],
    )


def _state(lapsed: list[bool]) -> Literal["dispatching", "partly_on_fallback", "on_fallback"]:
    if all(lapsed):
        return "on_fallback"
    return "partly_on_fallback" if any(lapsed) else "dispatching"


def _time(seconds: float | None, zone: tzinfo) -> datetime | None:
    return datetime.fromtimestamp(seconds, zone) if seconds else None


def _place(layout: Layout, visit: Visit) -> tuple[int, int, str, str]:
    """Plugs that the grid does not list are most often numbers, so shorter names come first."""
    return layout.at(visit.station, visit.plug)[0], len(visit.plug or ""), visit.plug or "", visit.id


def _vehicle(layout: Layout, visit: Visit, now: float, zone: tzinfo) -> LiveVehicle:
    _, charger = layout.at(visit.station, visit.plug)
    own, other = ("a", "kw") if charger.most_a else ("kw", "a")
    fallback = 0.0 if visit.reason == "cap_reached" else visit.fallback
    levels = {"limit": visit.limit or 0.0, "fallback": fallback, "charger": charger.most_a or charger.most_kw}
    by_unit: dict[str, Any] = {f"{name}_{own}": level for name, level in levels.items()}
    return LiveVehicle(
        id=visit.id,
        station=visit.station,
        plug=visit.plug,
        wiring=charger.wiring or None,
        arrival=datetime.fromtimestamp(visit.arrival, zone),
        departure=_time(visit.departure, zone),
        energy_kwh=visit.energy_kwh,
        charged_kwh=round(visit.charged_kwh, 3),
        reason=visit.reason,
        limited_by=visit.limited_by,
        on_fallback=now >= visit.valid_until,
        offline=visit.offline,
        current_a=visit.line_draws or None,
        power_kw=round(visit.drawn_kw, 3),
        seen_at=_time(visit.seen_at, zone),
        **by_unit | {f"{name}_{other}": None for name in levels},
    )


def _stations(layout: Layout, memory: Memory, visits: list[Visit], now: float) -> list[LiveStation]:
    present: dict[str, list[Visit]] = defaultdict(list)
    for visit in visits:
        present[visit.station].append(visit)
    found = []
    for station in layout.grid.stations:
        heard, here = memory.heard.get(station.id), present[station.id]
        found.append(
            LiveStation(
                id=station.id,
                plugs=station.plug_count,
                vehicles=len(here),
                power_kw=round(sum(each.drawn_kw for each in here), 3),
                on_fallback=heard is None or now >= heard.valid_until,
                offline_plugs=sum(each.offline for each in here) + (len(heard.offline_plugs) if heard else 0),
            )
        )
    return found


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
        rating = layout.v_min_pu.get(element) if kind == "voltage" else layout.ratings.get((kind, element))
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
        return LiveMeter.model_validate(about | {"stale": is_stale, "readings": values})

    return sorted((meter(*key, phases) for key, phases in by_meter.items()), key=_urgency)


def _urgency(meter: LiveMeter) -> tuple[bool, float]:
    values = [each.value for each in meter.readings]
    if meter.kind == "voltage":
        return True, min(values)
    return False, 0.0 if meter.limit is None else -max(map(abs, values)) / max(meter.limit, 1e-6)
