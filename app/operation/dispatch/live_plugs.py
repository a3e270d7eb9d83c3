"""A dispatched grid's plugs, each with its vehicle or free."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import NamedTuple

from app.dispatch.memory import Heard, Visit
from app.domain.grid import Station
from app.domain.live import LivePlug, LiveVehicle
from app.operation.dispatch.layout import Layout


class Place(NamedTuple):
    """A plug, or several that are free and cannot be told apart."""

    station: str
    plug: str | None
    visit: Visit | None
    offline: bool
    plugs: int = 1


@dataclass(frozen=True, slots=True)
class Wanted:
    """Which plugs to list."""

    station: str | None
    search: str
    in_use: bool | None
    offset: int
    limit: int

    def matches(self, place: Place) -> bool:
        if self.station not in (None, place.station) or self.in_use not in (None, place.visit is not None):
            return False
        text, names = self.search.casefold(), (place.station, place.visit.id if place.visit else "")
        return self.search == place.plug or any(text in name.casefold() for name in names)


def places_at(station: Station, visits: list[Visit], heard: Heard | None) -> Iterator[Place]:
    """In the station's order. Free plugs are named only if it lists its plugs, and each vehicle says which it has."""
    order = {plug.id: n for n, plug in enumerate(station.plugs)}
    taken = {each.plug for each in visits}
    said = heard.offline_plugs if heard else []
    offline = [*(set(said) - taken - {None}), *(plug for plug in said if plug is None)]  # a name may be given twice
    found = [Place(station.id, each.plug, each, each.offline) for each in visits]
    found += [Place(station.id, plug, None, True) for plug in offline]
    named = {each.plug for each in found}
    if named <= order.keys():
        found += [Place(station.id, plug, None, False) for plug in order if plug not in named]

    def rank(place: Place) -> tuple[int, int, str, str]:
        """Plugs that the grid does not list are most often numbers, so shorter names come first."""
        name = place.plug or ""
        return order.get(name, len(order)), len(name), name, place.visit.id if place.visit else ""

    yield from sorted(found, key=rank)
    if (free := (station.plug_count or 0) - len(found)) > 0:
        yield Place(station.id, None, None, False, free)


def shown(place: Place, layout: Layout, now: float, zone: tzinfo) -> LivePlug:
    charger = layout.charger(place.station, place.plug)
    return LivePlug(
        station=place.station,
        plug=place.plug,
        count=place.plugs,
        wiring=layout.wiring(place.station, place.plug),
        charger_a=charger.most_a or None,
        charger_kw=charger.most_kw,
        offline=place.offline,
        vehicle=place.visit and _vehicle(place.visit, bool(charger.most_a), now, zone),
    )


def local_time(seconds: float | None, zone: tzinfo) -> datetime | None:
    return datetime.fromtimestamp(seconds, zone) if seconds else None


def _vehicle(visit: Visit, in_amperes: bool, now: float, zone: tzinfo) -> LiveVehicle:
    limit, fallback = visit.limit or 0.0, 0.0 if visit.reason == "cap_reached" else visit.fallback
    return LiveVehicle(
        id=visit.id,
        arrival=datetime.fromtimestamp(visit.arrival, zone),
        departure=local_time(visit.departure, zone),
        energy_kwh=visit.energy_kwh,
        charged_kwh=round(visit.charged_kwh, 3),
        limit_a=limit if in_amperes else None,
        limit_kw=None if in_amperes else limit,
        fallback_a=fallback if in_amperes else None,
        fallback_kw=None if in_amperes else fallback,
        reason=visit.reason,
        limited_by=visit.limited_by,
        on_fallback=now >= visit.valid_until,
        current_a=visit.line_draws or None,
        power_kw=round(visit.drawn_kw, 3),
        read_at=local_time(visit.read_at, zone),
    )
