"""Levels at which all plugs together are safe under the heaviest base load, for when no limit reaches them."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.dispatch.base_load import BaseLoad
from app.dispatch.circuit import Circuit
from app.dispatch.draws import Draws, Pattern, pattern_of
from app.dispatch.room import Outlook, Room
from app.dispatch.sharing import Claims, share
from app.dispatch.watch import Watch
from app.domain.dispatch import Fallback, PlugFallback
from app.domain.scenario import TimedLimit
from app.domain.wording import listed
from app.grid.arrays import Floats, Ints

_TIERS = 12  # above the least, each worth half as much as the one below, so that plugs rise together
_VALUES = 2_000_000  # gauges x slots that are solved at once
_ALLOWANCE = 1e-3  # as a plan's by default
_DRIFT_SECONDS = 900.0  # the heaviest base load that was measured gets the margin of so long a drift
_DAY_SECONDS = 86_400.0  # a link that fails now is taken to be back within this time


class Fallbacks(NamedTuple):
    document: Fallback
    levels: dict[tuple[str, str | None], float]  # by station and plug; with no plug, the station's lowest
    # What each of its plugs may then draw, or all. A charger that is out of reach may not have heard of a timed limit.
    at_station: dict[str, dict[str | None, tuple[Pattern, float]]]

    def level(self, station: str, plug: str | None) -> float:
        return self.levels.get((station, plug), self.levels[station, None])


def near_limits(limits: list[TimedLimit], at: float) -> list[str]:
    """Those that the fallbacks must keep, as the memory holds them."""
    near = (each for each in limits if each.end.timestamp() > at > each.start.timestamp() - _DAY_SECONDS)
    return [each.model_dump_json(exclude_none=True) for each in near]


def fallbacks(circuit: Circuit, watch: Watch, heaviest: BaseLoad, near: Sequence[str] = ()) -> Fallbacks:
    """Where the room is too small for every plug's least, each station's first plugs get it, in turn."""
    stations = circuit.grid.stations
    plugs = [(s, plug.id if plug else None, n) for s in stations for n, plug in enumerate(s.plugs or [None])]
    sockets = [circuit.sockets.at(station.id, plug) for station, plug, _ in plugs]
    counts = [1 if plug else station.chargers or 0 for station, plug, _ in plugs]
    patterns = [pattern_of(socket, None, count) for socket, count in zip(sockets, counts, strict=True)]
    least, most, step, kw_per_level = np.array([socket.levels() for socket in sockets]).reshape(-1, 4).T
    most *= np.array(counts) > 0

    rises = np.linspace(0.0, 1.0, _TIERS + 1)
    tops = np.minimum(least[:, None] * (most / least).clip(min=1.0)[:, None] ** rises, most[:, None])
    turn = np.array([n for _, _, n in plugs], np.float64)
    worth = (counts * kw_per_level * (1 + 0.5 / (1 + turn)))[:, None] * 0.5 ** np.arange(_TIERS + 1)
    draws, claims = Draws(patterns, len(circuit.connections)), Claims(least, step, tops, worth)

    def safe(claims: Claims, slots: Ints, bounds: Floats) -> Floats:
        heavy, no_offsets = _heavy_slots(circuit, watch, slots, bounds), np.zeros(len(bounds))
        outlook = Outlook(heaviest, heavy, _DRIFT_SECONDS, bounds, no_offsets, _ALLOWANCE)
        return share(Room(circuit, watch, outlook, draws, np.zeros(len(plugs))), draws, claims).levels.round(6)

    found = untimed = safe(claims, np.arange(circuit.forecast.slots), circuit.given) if plugs else np.zeros(0)
    if near and plugs:
        timed = [TimedLimit.model_validate_json(each) for each in near]
        found = safe(claims.up_to(untimed), _slots_of(circuit, timed), circuit.bounds(timed))

    levels: dict[tuple[str, str | None], float] = {}
    at_station: dict[str, dict[str | None, tuple[Pattern, float]]] = {station.id: {} for station in stations}
    items = []
    for (station, plug, _), socket, pattern, level, highest, kw in zip(
        plugs, sockets, patterns, found.tolist(), untimed.tolist(), kw_per_level, strict=True
    ):
        levels[station.id, plug] = level
        unnamed = circuit.sockets.at(station.id, None)
        alike = level if unnamed.in_amperes == socket.in_amperes else level // unnamed.levels().kw_per_level
        levels[station.id, None] = min(alike, levels.get((station.id, None), alike))
        at_station[station.id][plug] = pattern, highest
        amperes = level if socket.in_amperes else None
        items.append(PlugFallback(station=station.id, plug=plug, limit_a=amperes, limit_kw=round(level * kw, 3)))
    version = hashlib.blake2b(repr(levels).encode(), digest_size=6).hexdigest()
    warnings = _warnings(circuit, items, bool((found < untimed).any()))
    return Fallbacks(Fallback(version=version, plugs=items, warnings=warnings), levels, at_station)


def _slots_of(circuit: Circuit, limits: list[TimedLimit]) -> Ints:
    """Those that any of them touches; all, if one lasts longer than a day."""
    spans = [(each.start.timestamp(), each.end.timestamp()) for each in limits]
    if any(end - start > _DAY_SECONDS for start, end in spans):
        return np.arange(circuit.forecast.slots)
    return np.array(sorted({slot for span in spans for slot in circuit.slots_between(*span)}))


def _heavy_slots(circuit: Circuit, watch: Watch, slots: Ints, bounds: Floats) -> Ints:
    """Those in which some gauge with a limit is highest; of very many, those in which most are."""
    limited = watch.rows[np.isfinite(bounds[watch.rows])]
    at_once = max(_VALUES // len(circuit.given), 1)
    highest, where = np.full(len(limited), -np.inf), np.full(len(limited), slots[0])
    for part in np.split(slots, slots[at_once::at_once]):
        values = circuit.solve(np.zeros((len(circuit.connections), len(part))), part).values[limited]
        is_higher = values.max(axis=1) > highest
        highest[is_higher], where[is_higher] = values.max(axis=1)[is_higher], part[values.argmax(axis=1)[is_higher]]
    chosen, counts = np.unique(where, return_counts=True)
    heaviest = circuit.heaviest_slot() if circuit.heaviest_slot() in slots else slots[0]
    return np.union1d(chosen[np.argsort(-counts, kind="stable")[:at_once]], [heaviest])


def _warnings(circuit: Circuit, items: list[PlugFallback], is_timed: bool) -> list[str]:
    uncounted = [station.id for station in circuit.grid.stations if station.plug_count is None]
    idle = [item for item in items if not item.limit_kw and item.station not in uncounted]
    warnings = ["Fallbacks are lower than usual, for a timed limit that is in force or begins within a day."] * is_timed
    if uncounted:
        warnings.append(f"These stations do not say how many chargers they have, so theirs is 0: {listed(uncounted)}.")
    if idle:
        warnings.append(
            f"Under the heaviest base load there is no room for every plug's least, so {len(idle):,} of {len(items):,} "
            "get 0. Those that a station lists first are served first."
        )
    return warnings
