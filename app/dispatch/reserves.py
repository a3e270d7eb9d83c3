"""Plugs with no known vehicle that may be drawing their fallback all the same."""

from app.dispatch.draws import Pattern, pattern_of
from app.dispatch.fallback import Fallbacks
from app.dispatch.memory import Memory
from app.dispatch.sockets import Sockets


def reserves(
    memory: Memory, sockets: Sockets, fallbacks: Fallbacks, newcomers: int, at: float
) -> list[tuple[Pattern, float]]:
    """Those of a station that nobody speaks for, those that are out of reach, and the largest few that are free."""
    found: list[tuple[Pattern, float]] = []
    free = []
    taken = {(visit.station, visit.plug) for visit in memory.visits.values()} if newcomers else set()
    for station, plugs in fallbacks.at_station.items():
        heard = memory.heard.get(station)
        if heard is None or heard.valid_until < at:
            found += plugs.values()
            continue
        for plug in heard.offline_plugs:
            level = plugs[plug][1] if plug in plugs else max(level for _, level in plugs.values())
            found.append((pattern_of(sockets.at(station, plug), None), level))
        for plug, (_, level) in plugs.items() if newcomers else ():
            if plug is None or ((station, plug) not in taken and plug not in heard.offline_plugs):
                free.append((pattern_of(sockets.at(station, plug), None), level))
    free.sort(key=lambda each: -each[0].mw * len(each[0].legs) * each[1])
    return [each for each in (*found, *free[:newcomers]) if each[1]]
