"""From a stored grid's requests and what became of them to the scenario of one plan."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from app.domain.errors import PlanningError
from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.request import Assignment, Request
from app.domain.scenario import Scenario, TimedLimit
from app.domain.validation.grid import Places
from app.domain.wording import listed
from app.operation import energy, plugs
from app.store import jobs, requests
from app.store.grids import StoredGrid
from app.store.requests import Tracked


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What a job plans from."""

    job: jobs.Job
    as_of: datetime
    slot_start: datetime  # of the slot that holds `as_of`
    plan_job_id: str | None  # the plan that was in force
    tracked: dict[str, Tracked]
    read: requests.Open  # also those that came after the job was queued


def take(connection: Connection, grid: StoredGrid, job: jobs.Job, frame: Scenario) -> Snapshot:
    """`frame` is the job's scenario as it was queued."""
    forecast = frame.forecast
    as_of = frame.as_of or forecast.start
    slot_start = forecast.slot_start(int((as_of - forecast.start).total_seconds() // (60 * forecast.slot_minutes)))
    read, last = requests.open_at(connection, grid.id, slot_start), job.last_request or 0
    tracked = {name: each for name, each in read.tracked.items() if each.cancelled or each.sequence <= last}
    return Snapshot(job, as_of, slot_start, grid.plan_job_id, tracked, read)


def complete(frame: Scenario, snapshot: Snapshot) -> tuple[Scenario, list[str]]:
    """The scenario to solve, and warnings of what was left out of it."""
    places, as_of, end = Places(frame.grid), snapshot.as_of, frame.forecast.end
    wanted = [each for each in snapshot.tracked.values() if _takes_part(each, as_of, end)]
    limits = [limit for limit in frame.limits if limit.start < end]
    left_out = {
        "Requests at": [each.id for each in wanted if each.station not in places.stations],
        "Limits on": [limit.id for limit in limits if not _applies(limit, places)],
    }
    planned = [_request(each, as_of, places) for each in wanted if each.station in places.stations]
    planned, unplugged = plugs.settled(planned, snapshot.tracked, frame.grid)
    changes = {
        "forecast": _fitting(frame.forecast, places),
        "requests": planned,
        "limits": [limit for limit in limits if _applies(limit, places)],
        "drawn_kwh": _drawn_kwh(frame.grid, snapshot),
    }
    warnings = [
        f"{what} a place that the grid no longer has, left out ({len(ids):,}): {listed(ids)}."
        for what, ids in left_out.items()
        if ids
    ]
    if unplugged:
        warnings.append(
            "Requests whose plug the grid no longer has, or another vehicle has, planned without it "
            f"({len(unplugged):,}): {listed(unplugged)}."
        )
    return frame.model_copy(update=changes), warnings


def _takes_part(tracked: Tracked, as_of: datetime, end: datetime) -> bool:
    """A new request outside the horizon takes part once, so that a wrong date gets the planner's warning."""
    if tracked.cancelled or (tracked.turned_away and tracked.has_begun(as_of)):
        return False
    if tracked.left_at is not None and tracked.left_at <= max(as_of, tracked.begin):
        return False
    inside = tracked.end > as_of and min(tracked.begin, tracked.request.arrival) < end
    return inside or (tracked.job_id is None and tracked.station == tracked.request.station)


def _request(tracked: Tracked, as_of: datetime, places: Places) -> Request:
    request, assignment = tracked.request, _assignment(tracked, as_of)
    changes = {
        "arrival": min(request.arrival, tracked.begin),
        "departure": tracked.end,
        "charged_kwh": min(round(energy.charged_kwh(tracked, as_of), 6), request.energy_kwh),
        "assignment": assignment if assignment and assignment.station in places.stations else None,
    }
    if request.station not in places.stations:  # its home is gone, but it had been sent elsewhere
        state = assignment.state if assignment else "published"
        firm = Assignment(station=tracked.station)
        changes |= {"station": tracked.station, "assignment": firm if state == "published" else assignment}
        changes["plug"] = None  # one of its home's
    return request.model_copy(update=changes)


def _assignment(tracked: Tracked, as_of: datetime) -> Assignment | None:
    """What is reported comes before what is assumed, and that before what was only said."""
    given, station = tracked.request.assignment, tracked.station
    if tracked.plugged_in_at is not None:
        return Assignment(station=station, state="plugged_in", plugged_in_at=min(tracked.plugged_in_at, tracked.end))
    if tracked.plugged_in:
        return given
    if tracked.overstays:  # with a time, so that it comes before one that is only assumed to have taken its plug
        return Assignment(station=station, state="plugged_in", plugged_in_at=tracked.planned_start or tracked.begin)
    if given and given.state == "firm" and tracked.answer != "declined" and given.station != station:
        return given
    waits = tracked.wait_minutes > 0
    if tracked.has_begun(as_of):
        since = {"plugged_in_at": tracked.planned_start} if waits else {}
        return Assignment(station=station, state="plugged_in", **since)
    if tracked.answer or (given and given.state == "firm") or (waits and tracked.request.arrival < as_of):
        return Assignment(station=station, state="firm")
    if tracked.redirected_to or (tracked.wait and tracked.planned_plug):
        return Assignment(station=station, state="published")
    return given if tracked.job_id is None else None


def _drawn_kwh(grid: Grid, snapshot: Snapshot) -> dict[str, float]:
    """Those that have left or cancelled count too."""
    charger_kw = {station.id: plugs.most_kw(station) for station in grid.stations}
    drawn: defaultdict[str, float] = defaultdict(float)
    for tracked in snapshot.tracked.values() if snapshot.as_of > snapshot.slot_start else ():
        if (station := tracked.station) in charger_kw:
            drawn[station] += energy.drawn_kwh(tracked, snapshot.slot_start, snapshot.as_of, charger_kw[station])
    return {station: round(kwh, 6) for station, kwh in drawn.items() if kwh > 0}


def _applies(limit: TimedLimit, places: Places) -> bool:
    return limit.pcc in places.pccs or limit.bus in places.buses or limit.station in places.stations


def _fitting(forecast: Forecast, places: Places) -> Forecast:
    """Load that has lost its bus may still be on the grid, so no plan without it would be safe."""
    if lost := sorted({load.bus for load in forecast.loads} - places.buses.keys()):
        message = f"The forecast has loads at buses that the grid no longer has: {listed(lost)}. Post a new forecast."
        raise PlanningError("forecast_outdated", message)
    expected = [entry for entry in forecast.expected_arrivals if entry.station in places.stations]
    return forecast.model_copy(update={"expected_arrivals": expected})
