"""Which plug each request of a stored grid brings to the next plan."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime

from app.domain.grid import Grid
from app.domain.request import Request
from app.domain.station import Station
from app.store.requests import Tracked


def plug_ids(grid: Grid) -> dict[str, set[str]]:
    """By station."""
    return {station.id: {plug.id for plug in station.plugs} for station in grid.stations}


def most_kw(station: Station) -> float:
    """Of its fastest charger."""
    return max([station.charger_kw, *(plug.charger_kw or 0.0 for plug in station.plugs)])


def settled(requests: Sequence[Request], tracked: Mapping[str, Tracked], grid: Grid) -> tuple[list[Request], list[str]]:
    """The requests with the plugs that they keep, and the ids of those that lose a plug which was stated for them.

    A vehicle keeps the plug that it is at, or that the feed has told its driver of. Any other may get a better one.
    """
    known = plug_ids(grid)
    present = [tracked[each.id] for each in requests if each.assignment and each.assignment.state == "plugged_in"]
    held = _held(present, known)
    kept, lost = [], []
    for request in requests:
        own, assignment = tracked[request.id], request.assignment
        plug = held[own.id] if own.id in held else _told(own, known)
        if own.stated_plug not in (None, plug):
            lost.append(own.id)
        overruled = own.station == request.station and request.plug != plug
        if request.plug is not None and (overruled or request.plug not in known[request.station]):
            request = request.model_copy(update={"plug": None})
        if assignment and assignment.station == own.station and assignment.plug != plug:
            request = request.model_copy(update={"assignment": assignment.model_copy(update={"plug": plug})})
        kept.append(request)
    return kept, lost


def _told(tracked: Tracked, known: Mapping[str, set[str]]) -> str | None:
    published = tracked.planned_plug if tracked.redirection or tracked.wait else None
    return next((plug for plug in (tracked.stated_plug, published) if plug in known[tracked.station]), None)


def _was_given_another(tracked: Tracked) -> bool:
    """The plan in force knew of the plug that it asked for, which was not free, and no event says otherwise."""
    return tracked.planned_plug not in (None, tracked.stated_plug) and tracked.reported_plug is None


def _start(tracked: Tracked) -> datetime:
    """One that had to wait was not at its plug from its arrival on."""
    return tracked.plugged_in_at or tracked.planned_start or tracked.begin


def _held(present: Sequence[Tracked], known: Mapping[str, set[str]]) -> dict[str, str | None]:
    """A plug holds one vehicle: the last that was stated to be at it, or else the first that a plan put there."""
    by_time = sorted(present, key=_start)
    reported_first = sorted(by_time, key=lambda each: bool(each.plugged_in))[::-1]
    claims = [(each, each.stated_plug) for each in reported_first if not _was_given_another(each)]
    claims += [(each, each.planned_plug) for each in by_time]
    held: dict[str, str | None] = dict.fromkeys(each.id for each in present)
    holders: defaultdict[tuple[str, str], list[Tracked]] = defaultdict(list)
    for each, plug in claims:
        if plug is not None and held[each.id] is None and plug in known[each.station]:
            others = holders[each.station, plug]
            if not any(_start(other) < each.end and _start(each) < other.end for other in others):
                others.append(each)
                held[each.id] = plug
    return held
