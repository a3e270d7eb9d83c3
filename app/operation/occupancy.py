"""Who must have left without a word, since a newer vehicle is reported in its place.

What is presumed is worked out again when a late report speaks against it, so the order of reports does not matter.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime

from sqlalchemy import Connection

from app.domain.wording import quoted
from app.store import grids, requests
from app.store.requests import Tracked

_NEVER = datetime.min.replace(tzinfo=UTC)


def reported_since(tracked: Tracked) -> datetime | None:
    """When an event or the request itself says that it plugged in."""
    given = tracked.request.assignment
    if tracked.plugged_in_at is None and given and given.state == "plugged_in":
        return given.plugged_in_at or tracked.request.arrival
    return tracked.plugged_in_at


def _unpresumed(tracked: Tracked) -> Tracked:
    return replace(tracked, left_at=None, left_presumed=False) if tracked.left_presumed else tracked


def follow(connection: Connection, grid_id: str, changes: Iterable[tuple[Tracked | None, Tracked]]) -> list[str]:
    """Call with requests as they were and as they are, once they are stored. Gives warnings."""
    news = [found for before, after in changes for found in _news(before, after)]
    if not news:
        return []
    return _settle(connection, grid_id, {station for station, _ in news}, min(time for _, time in news))


def _news(before: Tracked | None, after: Tracked) -> Iterator[tuple[str, datetime]]:
    """Where, and from when on, a change bears on who was present. A reading alone mostly does not."""

    def presence(tracked: Tracked) -> object:
        return tracked.station, tracked.stated_plug, reported_since(tracked), tracked.left_at, tracked.left_presumed

    if before and before.left_presumed and before.left_at:
        yield before.station, before.left_at
    if before is None or presence(before) != presence(after):
        for each in filter(None, (before, after)):
            yield from ((each.station, time) for time in (reported_since(each), each.left_at) if time)


def _settle(connection: Connection, grid_id: str, station_ids: Collection[str], since: datetime) -> list[str]:
    stations = grids.unpack(grids.document(connection, grid_id, "document")).stations
    plugs = {each.id: count for each in stations if each.id in station_ids and (count := each.plug_count)}
    by_station: defaultdict[str, list[Tracked]] = defaultdict(list)
    for each in requests.at_stations(connection, grid_id, plugs, since) if plugs else ():
        by_station[each.station].append(each)
    changed, warnings = [], []
    for station, count in plugs.items():
        for before, after in zip(by_station[station], settled(by_station[station], count, since), strict=True):
            changed += [after] if after != before else []
            if after.left_presumed and not before.left_presumed:
                warnings.append(
                    f"Request {quoted(after.id)} is taken to have left station {quoted(station)}, "
                    "since a newer vehicle is reported in its place."
                )
    requests.save(connection, grid_id, changed)
    return warnings


def settled(known: list[Tracked], plugs: int, since: datetime) -> list[Tracked]:
    """The requests of one station, with the departures that its plug-ins from that time on imply."""
    latest = {each.id: _unpresumed(each) if (each.left_at or _NEVER) >= since else each for each in known}
    plug_ins = [(time, each.id) for each in known if (time := reported_since(each)) and time >= since]
    for time, name in sorted(plug_ins):
        if latest[name].end > time:
            present = [each for each in latest.values() if _is_present(each, time)]
            for gone in _displaced(latest[name], present, time, plugs):
                latest[gone.id] = replace(gone, left_at=time, left_presumed=True)
    return list(latest.values())


def _is_present(tracked: Tracked, time: datetime) -> bool:
    """By a report, or else by the plans in force."""
    start = reported_since(tracked) or (None if tracked.turned_away else tracked.planned_start)
    return start is not None and start <= time < tracked.end


def _last_sign(tracked: Tracked) -> datetime:
    """A `left` of its own says that it was there until then."""
    return max(time or _NEVER for time in (reported_since(tracked), tracked.seen_at, tracked.left_at))


def _displaced(newcomer: Tracked, present: list[Tracked], time: datetime, plugs: int) -> Iterator[Tracked]:
    """The one that was reported at its plug, and as many more as the station is too full: the longest silent first."""
    silent = [each for each in present if _last_sign(each) < time]
    plug, excess = newcomer.stated_plug, len(present) - plugs

    def had_its_plug(other: Tracked) -> bool:
        return plug is not None and (other.reported_plug or other.planned_plug or other.stated_plug) == plug

    silent.sort(key=lambda each: (not had_its_plug(each), _last_sign(each), each.begin, each.sequence))
    for n, each in enumerate(silent):
        if n < excess or (each.reported_plug is not None and each.reported_plug == newcomer.reported_plug):
            yield each
