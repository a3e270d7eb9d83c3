"""What happened to vehicles: plugged in, metered, left."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection

from app.domain.grid import Grid
from app.domain.operation import Event, EventBatch
from app.domain.validation import parse
from app.domain.validation.grid import Places, placed
from app.domain.validation.references import check_known
from app.domain.validation.report import Report, if_readable
from app.domain.wording import quoted
from app.operation import occupancy, readings
from app.operation.energy import charged_kwh, with_reading, without_schedule
from app.operation.plugs import most_kw, plug_ids
from app.operation.redirections import Publisher, without_place
from app.store import grids, requests
from app.store.grids import StoredGrid
from app.store.requests import Tracked

_NEEDED_BY = {"station": "plugged_in", "charged_kwh": "metered"}
_MOST_WARNINGS = 100


def parse_events(data: object, grid: Grid) -> list[Event]:
    """Read `{"events": [...]}`."""
    places, plugs = Places(grid), plug_ids(grid)

    def check(batch: EventBatch, report: Report) -> None:
        for event, here in placed("events", batch.events, report):
            places.check_station(event, "station", here)
            with if_readable:
                if event.station in plugs:
                    check_known(event, "plug", plugs[event.station], "plug", here)
            for name, kind in _NEEDED_BY.items():
                with if_readable:
                    if event.type == kind and getattr(event, name) is None:
                        here.add("missing_field", f"{name} is missing: an event of type {kind} needs it.", name)

    return parse(EventBatch, data, check).events


def record(connection: Connection, grid: StoredGrid, events: list[Event]) -> list[str]:
    """All of them, or with InvalidInputError none. Gives warnings of what was not believed, or was concluded."""
    known = requests.by_id(connection, grid.id, {event.request_id for event in events})
    _check(events, known)
    stations = grids.unpack(grids.document(connection, grid.id, "document")).stations
    charger_kw = {station.id: most_kw(station) for station in stations}
    publisher, latest, warnings = Publisher(connection, grid, known.values()), dict(known), []
    for event in sorted(events, key=lambda event: event.at):
        tracked = latest[event.request_id]
        if event.charged_kwh is not None:
            places = event.station, tracked.station, tracked.request.station
            rate_kw = max(charger_kw.get(name, math.inf) for name in places if name)
            if doubt := readings.doubt(tracked, event.at, event.charged_kwh, rate_kw):
                warnings.append(
                    f"Request {quoted(tracked.id)}: the reading of {event.charged_kwh:g} kWh at "
                    f"{event.at.isoformat()} is not believed: {doubt}."
                )
            else:
                tracked = with_reading(tracked, event.at, event.charged_kwh)
        latest[event.request_id] = _after(event, tracked, publisher)
    if changed := [tracked for tracked in latest.values() if tracked != known[tracked.id]]:
        publisher.store(changed)
        grids.note_input(connection, grid.id)
        warnings += occupancy.follow(connection, grid.id, [(known[each.id], each) for each in changed])
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS:,} more warnings are not listed."]
    return warnings


def _check(events: list[Event], known: Mapping[str, Tracked]) -> None:
    report = Report()
    for n, event in enumerate(events):
        here, name = report.at("events", n), quoted(event.request_id)
        if event.request_id not in known:
            here.add("unknown_request", f"The grid has no request {name}.", "request_id")
        elif event.type == "plugged_in" and event.at > (departure := known[event.request_id].departure):
            here.add(
                "times_out_of_order",
                f"Request {name}: it plugged in ({event.at.isoformat()}) after its departure "
                f"({departure.isoformat()}). Replace the request with a later departure first.",
                "at",
            )
    report.raise_faults()


def _after(event: Event, tracked: Tracked, publisher: Publisher) -> Tracked:
    if event.type == "plugged_in":
        return _plugged_in(event, tracked, publisher)
    if event.type == "left":
        return _left(event, tracked, publisher)
    return _seen(tracked, event.at)


def _seen(tracked: Tracked, time: datetime) -> Tracked:
    """A reading shows that it is still there, whatever its request or a plan says, unless it was reported to leave."""
    tracked = replace(tracked, seen_at=max(time, tracked.seen_at or time))
    return replace(tracked, turned_away=False) if tracked.overstays else tracked


def _plugged_in(event: Event, tracked: Tracked, publisher: Publisher) -> Tracked:
    """The latest plug-in says where it is. One after it left brings it back."""
    if tracked.plugged_in_at is not None and event.at < tracked.plugged_in_at:
        return tracked
    if tracked.plugged_in_at not in (None, event.at) and event.at.timestamp() not in tracked.reading_times:
        tracked = with_reading(tracked, event.at, charged_kwh(tracked, event.at))  # it keeps what it has had
    if event.station != tracked.station:  # its power was planned elsewhere
        tracked = without_place(without_schedule(publisher.withdraw(tracked, "plugged_in_elsewhere")))
    left_at = tracked.left_at if tracked.left_at and tracked.left_at >= event.at else None
    is_repeat = (event.station, event.at) == (tracked.plugged_in_station, tracked.plugged_in_at)
    tracked = replace(tracked, reported_plug=event.plug or (tracked.reported_plug if is_repeat else None))
    tracked = replace(tracked, left_presumed=tracked.left_presumed and left_at is not None)
    return replace(
        tracked, plugged_in_station=event.station, plugged_in_at=event.at, left_at=left_at, turned_away=False
    )


def _left(event: Event, tracked: Tracked, publisher: Publisher) -> Tracked:
    """The latest departure counts, unless it has plugged in again since."""
    reported = None if tracked.left_presumed else tracked.left_at
    if any(known is not None and event.at < known for known in (reported, tracked.plugged_in_at)):
        return tracked
    standing = publisher.standing(tracked)
    if standing and not tracked.plugged_in and event.at <= standing.start:  # it never got there
        tracked = publisher.withdraw(tracked, "left")
    wait = publisher.standing_wait(tracked)
    if wait and not tracked.plugged_in and event.at <= wait.start:
        tracked = publisher.withdraw_wait(tracked, "left")
    if event.charged_kwh is not None:
        tracked = _seen(tracked, event.at)
    return replace(tracked, left_at=event.at, left_presumed=False)
