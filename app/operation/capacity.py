"""From OpenADR events to timed limits: which sites they name, when they repeat, and which gives way to which."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from app.domain.grid import Grid
from app.domain.operation import OpenAdrSite, OpenAdrTarget
from app.domain.scenario import TimedLimit
from app.formats.openadr import CapacityEvent, Period

_AHEAD = timedelta(days=7)
_MOST_REPEATED = 1000
"""An event that repeats is written out so far past the forecast, in about so many periods at most."""


class Window(NamedTuple):
    """The time that plans may be made for."""

    start: datetime
    end: datetime


class Sites:
    """The sites of one grid, by the names that events may use."""

    def __init__(self, grid_id: str, grid: Grid, targets: Iterable[OpenAdrTarget]) -> None:
        pccs = [pcc.bus for pcc in grid.pccs]
        buses = {bus.id: OpenAdrSite(pcc=bus.id) if bus.id in pccs else OpenAdrSite(bus=bus.id) for bus in grid.buses}
        # A limit on import covers the whole site, so a station's id stands for its bus with the base load there.
        stations = {station.id: buses[station.bus] for station in grid.stations}
        self._whole = [OpenAdrSite(pcc=pccs[0])] if len(pccs) == 1 else []
        given = {each.name: OpenAdrSite(**each.model_dump(exclude={"name"}, exclude_none=True)) for each in targets}
        chosen = {grid_id: self._whole[0]} if self._whole else {}
        self._by_name = stations | buses | chosen | given
        self._charging_buses = {station.bus for station in grid.stations}
        self._station_ids = stations.keys() - buses.keys() - chosen.keys() - given.keys()

    def of(self, event: CapacityEvent) -> list[OpenAdrSite]:
        """An event without targets is for all who get it."""
        found = [self._by_name[name] for name in event.targets if name in self._by_name]
        return list(dict.fromkeys(found)) if event.targets else self._whole

    def knows(self, name: str) -> bool:
        return name in self._by_name

    def idle_buses(self, sites: Iterable[OpenAdrSite]) -> list[str]:
        """Those at which nobody charges, so that a limit there changes nothing."""
        return [site.bus for site in sites if site.bus and site.bus not in self._charging_buses]

    def is_station_id(self, name: str) -> bool:
        return name in self._station_ids


@dataclass(frozen=True, slots=True)
class Limiter:
    """Works out the limits of a grid's events."""

    sites: Sites
    window: Window

    def limits(self, event: CapacityEvent, others: Sequence[CapacityEvent]) -> list[TimedLimit]:
        """It gives way, at the same site and time, to those of its programme with a higher priority."""
        higher = [(other, self.sites.of(other)) for other in others if outranks(other, event)]
        own, limits = self.periods(event), list[TimedLimit]()
        for site in self.sites.of(event):
            # What stands in for a rival's later repeats may cover times that it has no limit for.
            taken = sorted(each for other, sites in higher if site in sites for each in self._written_out(other)[0])
            place, quantity = site.model_dump(exclude_none=True), "max_kva" if site.pcc else "max_kw"
            for start, end, kw in _without(own, taken):
                name = f"openadr/{event.id}/{len(limits)}"
                limits.append(
                    TimedLimit.model_validate({"id": name, "start": start, "end": end, **place, quantity: kw})
                )
        return limits

    def periods(self, event: CapacityEvent) -> list[Period]:
        """Past what is written out of an event that repeats, its lowest limit holds, so that nothing is ever unsafe."""
        periods, rest = self._written_out(event)
        if rest and event.repeat_until:
            periods.append(Period(rest, event.repeat_until, min(each.kw for each in event.periods)))
        return _merged(periods)

    def _written_out(self, event: CapacityEvent) -> tuple[list[Period], datetime | None]:
        """With the time from which on repeats are left out, if any are."""
        if (until := event.repeat_until) is None:
            return list(event.periods), None
        origin, cycle = event.periods[0].start, timedelta(seconds=event.cycle_seconds)
        first = max((min(self.window.start, until) - origin) // cycle, 0)
        wanted = math.ceil((min(self.window.end + _AHEAD, until) - origin) / cycle)
        stop = first + max(min(wanted - first, _MOST_REPEATED // len(event.periods)), 2)
        periods = [
            Period(start + n * cycle, min(end + n * cycle, until), kw)
            for n in range(first, stop)
            for start, end, kw in event.periods
            if start + n * cycle < until
        ]
        rest = origin + stop * cycle
        return periods, rest if rest < until else None


def outranks(one: CapacityEvent, other: CapacityEvent) -> bool:
    """A lower number is a higher priority, and any is higher than none. Programmes do not rank each other's events."""
    if one.program_id != other.program_id or one.priority is None:
        return False
    return other.priority is None or one.priority < other.priority


def _merged(periods: list[Period]) -> list[Period]:
    """Neighbours with the same limit are one."""
    merged: list[Period] = []
    for period in periods:
        if merged and (merged[-1].end, merged[-1].kw) == (period.start, period.kw):
            merged[-1] = merged[-1]._replace(end=period.end)
        else:
            merged.append(period)
    return merged


def _without(periods: Iterable[Period], taken: Sequence[Period]) -> list[Period]:
    """The parts of the periods outside those that are taken, which are in order of start."""
    left = []
    for start, end, kw in periods:
        free = start
        for other in taken:
            if other.start >= end:
                break
            if other.start > free:
                left.append(Period(free, other.start, kw))
            free = max(free, other.end)
        if free < end:
            left.append(Period(free, end, kw))
    return left
