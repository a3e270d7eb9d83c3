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
    present = {
        each.id: tracked[each.id] for each in requests if each.assignment and each.assignment.state == "plugged_in"
    }
    held = _held(list(present.values()), [tracked[each.id] for each in requests if each.id not in present], grid)
    kept, lost = [], []
    for request in requests:
        own, assignment = tracked[request.id], request.assignment
        plug = held.get(own.id) or (None if own.id in present else _told(own, known))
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
    return published if published in known[tracked.station] else None


def _was_given_another(tracked: Tracked) -> bool:
    """The plan in force knew of the plug that it asked for, which was not free, and no event says otherwise."""
    return tracked.planned_plug not in (None, tracked.stated_plug) and tracked.reported_plug is None


def _start(tracked: Tracked) -> datetime:
    """One that had to wait was not at its plug from its arrival on."""
    return tracked.plugged_in_at or tracked.planned_start or tracked.begin


def _held(present: Sequence[Tracked], coming: Sequence[Tracked], grid: Grid) -> dict[str, str]:
    """By request, the plug that is its own for its stay. A plug holds one vehicle at a time.

    The last that was stated to be at it comes first, then the first that a plan put there, then the first to ask.
    """
    plugs = {station.id: [plug.id for plug in station.plugs] for station in grid.stations}
    held: dict[str, str] = {}
    holders: defaultdict[tuple[str, str], list[Tracked]] = defaultdict(list)

    def claim(each: Tracked, plug: str | None) -> None:
        if plug is not None and each.id not in held and plug in plugs[each.station]:
            others = holders[each.station, plug]
            if not any(_start(other) < each.end and _start(each) < other.end for other in others):
                others.append(each)
                held[each.id] = plug

    by_time = sorted(present, key=_start)
    reported_first = sorted(by_time, key=lambda each: bool(each.plugged_in))[::-1]
    for each in reported_first:
        claim(each, None if _was_given_another(each) else each.stated_plug)
    for each in by_time:
        claim(each, each.planned_plug)

    # Left to the planner, one who is there without a plug could be given another's, and that one none.
    contested = {each.station for each in present if each.id in held}
    wanted = {(each.station, each.stated_plug) for each in coming}
    for each in reported_first:
        if each.id not in held and each.station in contested:
            for _, plug in sorted(((each.station, plug) in wanted, plug) for plug in plugs[each.station]):
                claim(each, plug)
    for each in coming:
        claim(each, each.stated_plug)
    return held
