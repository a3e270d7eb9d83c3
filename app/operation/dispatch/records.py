"""What dispatch takes from a grid's stored requests, and what it reports to them and to its history."""

from sqlalchemy import Connection

from app.dispatch.calls import Names
from app.dispatch.memory import Memory, Visit, as_time
from app.domain.dispatch import Dispatching
from app.domain.history import Arrival
from app.domain.operation import Event
from app.operation import estimates, events
from app.settings import Settings
from app.store import dispatch, history, jobs, requests
from app.store.dispatch import Dispatched
from app.store.grids import StoredGrid
from app.store.requests import Tracked

_OF_REQUEST = "energy_kwh", "priority", "phases", "max_current_a", "min_current_a", "max_kw"
_LOOK_UP_SECONDS = 300.0  # a request may be stored, or corrected, after its vehicle has plugged in
_METERED_SECONDS = 900.0
_FIT_AFTER = 20  # additions to the history since the estimate was fitted


def take_requests(connection: Connection, stored: Dispatched, memory: Memory, at: float) -> None:
    """A request says what its session does not."""
    is_time = at - memory.looked_up_at >= _LOOK_UP_SECONDS
    visits = [each for each in memory.visits.values() if is_time or each.is_request is None]
    if not visits:
        return
    memory.looked_up_at = at if is_time else memory.looked_up_at
    found = requests.by_id(connection, stored.grid.id, [each.id for each in visits]) if stored.has_requests else {}
    for visit in visits:
        tracked = found.get(visit.id)
        visit.is_request = tracked is not None
        if tracked:
            said = {name: getattr(tracked.request, name) for name in _OF_REQUEST}
            said["departure"] = tracked.request.departure.timestamp()
            for name, value in said.items():
                if getattr(visit, name) in (None, visit.of_request.get(name)):
                    setattr(visit, name, value)
            if said != visit.of_request:
                visit.of_request, visit.expected = said, []


def report(
    connection: Connection, grid: StoredGrid, names: Names, memory: Memory, settings: Dispatching, limits: Settings
) -> None:
    """As events and past arrivals. While a worker has the grid, that is left to a later call."""
    memory.left = [each for each in memory.left if each.is_request or settings.keep_history]
    due = [
        each
        for each in memory.visits.values()
        if each.is_request and each.seen_at - each.reported_at >= _METERED_SECONDS
    ]
    if not (due or memory.left) or not dispatch.try_grid_lock(connection, grid.id):
        return
    stored = requests.by_id(connection, grid.id, [each.id for each in (*due, *memory.left) if each.is_request])
    news = [
        event
        for visits, has_left in ((memory.left, True), (due, False))
        for visit in visits
        if visit.id in stored and visit.station in names.stations
        for event in _events(visit, stored[visit.id], names, has_left)
    ]
    if news:
        events.record(connection, grid, news)
    if settings.keep_history and memory.left:
        _keep(connection, grid, [each for each in memory.left if each.station in names.stations], limits)
    memory.left = []
    for visit in due:
        visit.reported_at = visit.seen_at


def _events(visit: Visit, tracked: Tracked, names: Names, has_left: bool) -> list[Event]:
    found = []
    if not visit.reported_at:
        plug = visit.plug if visit.plug in names.plugs[visit.station] else None
        at = min(as_time(visit.arrival), tracked.request.departure)
        found.append(Event(request_id=visit.id, type="plugged_in", at=at, station=visit.station, plug=plug))
    kwh = min(visit.charged_kwh, 1e5)
    if has_left:
        return [*found, Event(request_id=visit.id, type="left", at=as_time(visit.left_at), charged_kwh=kwh)]
    return [*found, Event(request_id=visit.id, type="metered", at=as_time(visit.seen_at), charged_kwh=kwh)]


def _keep(connection: Connection, grid: StoredGrid, visits: list[Visit], limits: Settings) -> None:
    if history.count(connection, grid.id) + len(visits) > limits.max_history_arrivals:
        return
    arrivals = [
        Arrival(
            station=each.station,
            arrival=as_time(each.arrival),
            energy_kwh=round(each.charged_kwh, 3),
            stay_minutes=round(max(each.left_at - each.arrival, 0.0) / 60, 1),
        )
        for each in visits
    ]
    history.add(connection, grid.id, history.pack(arrivals))
    if (grid.history_version + 1 - (grid.estimate_history_version or 0)) % _FIT_AFTER == 0:
        jobs.enqueue(connection, estimates.fit_job(grid))
