"""The rules for a station's plugs and setpoints, and for the vehicles that use them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from app.domain.forecast import ExpectedArrivals
from app.domain.request import Request
from app.domain.station import Plug, Station
from app.domain.validation.phases import check_wiring
from app.domain.validation.references import Places, check_unique_ids, placed
from app.domain.validation.report import Report, if_readable
from app.domain.wording import listed, quoted

_LEAST_KW = Station.model_fields["min_kw"].default
_ROUNDING = 1e-9
_INSTANT = timedelta(microseconds=1)


class _Charger(NamedTuple):
    """A plug with what it leaves to its station filled in."""

    charger_a: float | None
    min_current_a: float
    current_step_a: float

    @classmethod
    def of(cls, station: Station, plug: Plug | None = None) -> "_Charger":
        own = [None if plug is None else getattr(plug, field) for field in cls._fields]
        return cls._make(getattr(station, field) if x is None else x for field, x in zip(cls._fields, own, strict=True))

    def takes(self, least_a: float = 0.0, most_a: float = math.inf) -> bool:
        """Whether it has a setpoint above 0 between a vehicle's minimum and maximum."""
        if self.charger_a is None:
            return True
        steps = max(math.ceil(max(least_a, self.min_current_a) / self.current_step_a - _ROUNDING), 1)
        return steps * self.current_step_a <= min(most_a, self.charger_a) + _ROUNDING

    def __str__(self) -> str:
        return f"{self.min_current_a:g} to {self.charger_a:g} A in steps of {self.current_step_a:g}"


class _Stay(NamedTuple):
    start: datetime
    request: Request
    place: Report


def check_station_plugs(station: Station, places: Places, report: Report) -> None:
    plugs = list(placed("plugs", getattr(station, "plugs", []), report))
    check_unique_ids(plugs)
    with if_readable:
        if plugs and station.chargers not in (None, len(plugs)):
            message = f"chargers is {station.chargers:,}, and plugs lists {len(plugs):,}. Leave chargers out."
            report.add("conflicting_fields", message, "chargers")
    with if_readable:
        _check_least_kw("charger_kw", station.charger_kw, station, report.at("min_kw"))
    with if_readable:
        _check_setpoints("", _Charger.of(station), report)
    with if_readable:
        if not plugs or station.phases is not None or any(plug.phases is None for plug, _ in plugs):
            check_wiring("it", station.phases, station.bus, places, report, star=station.charger_a is not None)
    for plug, here in plugs:
        with if_readable:
            _check_plug(plug, station, places, here)


def _check_plug(plug: Plug, station: Station, places: Places, report: Report) -> None:
    """A fault that it only inherits is its station's."""
    name, charger = f"plug {quoted(plug.id)}", _Charger.of(station, plug)
    if plug.phases is not None or (plug.charger_a is not None and station.charger_a is None):
        check_wiring(name, plug.phases or station.phases, station.bus, places, report, star=bool(charger.charger_a))
    if plug.charger_kw is not None:
        _check_least_kw(f"the charger_kw of {name}", plug.charger_kw, station, report.at("charger_kw"))
    if charger != _Charger.of(station):
        _check_setpoints(f"at {name}, ", charger, report)


def _check_least_kw(name: str, most_kw: float, station: Station, report: Report) -> None:
    if station.min_kw > max(most_kw, _LEAST_KW):
        report.add("minimum_above_maximum", f"min_kw ({station.min_kw:g}) is above {name} ({most_kw:g}).")


def _check_setpoints(where: str, charger: _Charger, report: Report) -> None:
    if charger.charger_a is None or charger.takes():
        return
    least, most = f"min_current_a ({charger.min_current_a:g})", f"charger_a ({charger.charger_a:g})"
    if charger.min_current_a > charger.charger_a:
        report.add("minimum_above_maximum", f"{where}{least} is above {most}.", "min_current_a")
    else:
        message = f"{where}no multiple of current_step_a ({charger.current_step_a:g}) lies from {least} to {most}."
        report.add("minimum_above_maximum", message, "current_step_a")


def check_expected_draw(expected: ExpectedArrivals, places: Places, report: Report) -> None:
    if expected.max_current_a is not None and (station := places.station_by_id.get(expected.station)):
        _check_current(None, expected.max_current_a, _chargers(station), f"station {quoted(station.id)}", report)


def check_stays(requests: Sequence[tuple[Request, Report]], places: Places) -> None:
    """Each vehicle can draw at its home station, and at the plug that it names."""
    sites: dict[str, _Site] = {}
    with if_readable:
        sites = {name: _Site(station) for name, station in places.station_by_id.items()}
    at_plug: dict[tuple[str, str], list[_Stay]] = defaultdict(list)
    for request, here in requests:
        with if_readable:
            if request.station in sites:
                sites[request.station].check_home(request, here)
        assignment = getattr(request, "assignment", None)
        if assignment is None and getattr(request, "plug", None) is None:
            continue
        with if_readable:
            if assignment and assignment.plug is not None and assignment.station in sites:
                sites[assignment.station].check_plug(assignment.plug, here.at("assignment"))
        with if_readable:
            station, plug, stay = _stay(request, here)
            if plug is not None and station in sites and plug in sites[station].plugs:
                at_plug[station, plug].append(stay)
    for (station, plug), stays in at_plug.items():
        _check_one_at_a_time(stays, f"plug {quoted(plug)} of station {quoted(station)}")


class _Site:
    """A station's chargers, worked out once for all its requests."""

    def __init__(self, station: Station) -> None:
        self._station, self._name = station, f"station {quoted(station.id)}"
        self.plugs: dict[str, _Charger] = {}
        self._chargers: list[_Charger] = []  # none if they could not be read
        with if_readable:
            self.plugs = {plug.id: _Charger.of(station, plug) for plug in station.plugs}
            self._chargers = _chargers(station)

    def check_plug(self, plug: str, report: Report) -> None:
        if self._chargers and plug not in self.plugs:
            known = f"Its plugs are {listed(list(self.plugs))}." if self.plugs else "It lists no plugs."
            report.add("unknown_plug", f"{self._name} has no plug {quoted(plug)}. {known}", "plug")

    def check_home(self, request: Request, report: Report) -> None:
        chargers, name = self._chargers, self._name
        if request.plug is not None:
            self.check_plug(request.plug, report)
            if (named := self.plugs.get(request.plug)) and named.takes():
                chargers, name = [named], f"plug {quoted(request.plug)} of {name}"
        if request.min_current_a is not None or request.max_current_a is not None:
            _check_current(request.min_current_a, request.max_current_a, chargers, name, report)
        if request.max_kw is not None and self._station.min_kw > max(request.max_kw, _LEAST_KW):
            message = f"max_kw ({request.max_kw:g}) is below the min_kw ({self._station.min_kw:g}) of {self._name}."
            report.add("minimum_above_maximum", message, "max_kw")


def _chargers(station: Station) -> list[_Charger]:
    """Its kinds of charger, without those that are faulty themselves."""
    kinds = list(dict.fromkeys(_Charger.of(station, plug) for plug in station.plugs)) or [_Charger.of(station)]
    return [charger for charger in kinds if charger.takes()]


def _check_current(
    least_a: float | None, most_a: float | None, chargers: Sequence[_Charger], name: str, report: Report
) -> None:
    if least_a is not None and most_a is not None and least_a > most_a:
        message = f"min_current_a ({least_a:g}) is above max_current_a ({most_a:g})."
        report.add("minimum_above_maximum", message, "min_current_a")
        return
    if chargers and not any(charger.takes(least_a or 0.0, most_a or math.inf) for charger in chargers):
        limits = {"min_current_a": least_a, "max_current_a": most_a}
        asked = " and ".join(f"{field} ({amperes:g})" for field, amperes in limits.items() if amperes is not None)
        field = "max_current_a" if chargers[0].takes(least_a or 0.0) else "min_current_a"
        message = f"no setpoint meets its {asked} at {name}, which gives {chargers[0]}."
        report.add("minimum_above_maximum", message, field)


def _stay(request: Request, report: Report) -> tuple[str, str | None, _Stay]:
    """The station and plug that it holds, and from when it surely does."""
    assignment = request.assignment
    if assignment is None:
        return request.station, request.plug, _Stay(request.arrival, request, report.at("plug"))
    at_home = assignment.station == request.station
    may_wait = assignment.plug is not None and assignment.state != "plugged_in"
    at_last = max(request.arrival, request.departure - _INSTANT)  # only the planner knows how long a drive or wait is
    start = assignment.plugged_in_at or (request.arrival if at_home and not may_wait else at_last)
    if assignment.plug is None:
        return assignment.station, request.plug if at_home else None, _Stay(start, request, report.at("plug"))
    return assignment.station, assignment.plug, _Stay(start, request, report.at("assignment", "plug"))


def _check_one_at_a_time(stays: list[_Stay], name: str) -> None:
    holder: Request | None = None
    with if_readable:
        for start, request, place in sorted(stays, key=lambda stay: stay.start):
            if start >= request.departure:
                continue
            if holder and start < holder.departure:
                until = min(holder.departure, request.departure).isoformat()
                place.add("plug_taken", f"request {quoted(holder.id)} is at {name} at the same time, until {until}.")
            if holder is None or request.departure > holder.departure:
                holder = request
