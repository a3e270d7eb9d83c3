"""Putting a finished plan in force, if nothing that happened while it was made speaks against it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import Connection

from app.domain.plan import Plan, VehiclePlan
from app.operation import energy, in_force
from app.operation.redirections import Publisher
from app.operation.requests import is_same_visit, reopened
from app.operation.revisions import station_ids
from app.operation.snapshot import Snapshot
from app.store import grids, jobs, requests, thinning
from app.store.database import notify
from app.store.grids import StoredGrid
from app.store.leases import OutdatedError
from app.store.requests import Tracked


def adopt(connection: Connection, grid: StoredGrid, snapshot: Snapshot, plan: Plan, *, last_try: bool) -> jobs.Adoption:
    """Raises OutdatedError where planning again would give a plan that can be put in force."""
    if plan.summary.mode == "greedy":
        return "greedy"
    earlier = jobs.get(connection, grid.plan_job_id) if grid.plan_job_id else None
    if earlier and earlier.sequence > snapshot.job.sequence:
        return "newer_plan"
    revised = grid.revision != snapshot.job.grid_revision
    if revised and {*plan.allocation.station_ids} - station_ids(connection, grid.id):
        return "station_removed"
    if grid.plan_job_id != snapshot.plan_job_id:  # by an older job, of which there are only so many
        raise OutdatedError
    current = requests.open_at(connection, grid.id, snapshot.slot_start, snapshot.read).tracked
    if any(_contradicts(vehicle, snapshot.tracked[vehicle.id], current.get(vehicle.id)) for vehicle in plan.vehicles):
        if last_try:
            grids.note_input(connection, grid.id)  # an acceptance alone does not ask for a plan
            return "overtaken"
        raise OutdatedError
    _put_in_force(connection, grid, snapshot, plan, current)
    return "adopted"


def _course(tracked: Tracked) -> object:
    """All that decides where a vehicle may be sent."""
    return (
        vars(tracked.request),
        tracked.cancelled,
        tracked.station,
        tracked.answer,
        tracked.plugged_in,
        tracked.reported_plug,
        tracked.left_at,
    )


def _contradicts(vehicle: VehiclePlan, then: Tracked, now: Tracked | None) -> bool:
    """News of a vehicle matters only if the plan has it somewhere else than the news does."""
    if now is then or (now is not None and _course(now) == _course(then)):
        return False
    if now is None or now.cancelled:
        return vehicle.station not in (None, vehicle.home_station)
    if vehicle.station is None:
        return bool(now.plugged_in or now.redirected_to)
    has_new_plug = now.stated_plug not in (None, then.stated_plug, vehicle.plug)
    return vehicle.station != now.station or has_new_plug


def _put_in_force(
    connection: Connection, grid: StoredGrid, snapshot: Snapshot, plan: Plan, current: Mapping[str, Tracked]
) -> None:
    job_id = snapshot.job.id
    vehicles = {vehicle.id: vehicle for vehicle in plan.vehicles}
    publisher, changed = Publisher(connection, grid, current.values(), job_id), []
    for before in current.values():
        vehicle = None if before.cancelled else vehicles.get(before.id)
        planned_for = snapshot.tracked.get(before.id, before)
        corrected = before is not planned_for and vars(before.request) != vars(planned_for.request)
        if vehicle is None or (corrected and not is_same_visit(planned_for, before.request)):
            after = energy.without_schedule(before, plan.as_of)
            if before.job_id is None and before.end <= plan.as_of and before.id in snapshot.tracked:
                after = replace(after, job_id=job_id)  # it is over, and need not be read again
        elif corrected:
            after = reopened(_following(before, vehicle, plan, publisher), planned_for.request)
        else:
            after = _following(before, vehicle, plan, publisher)
            after = energy.with_stated_reading(after, plan.as_of).but(job_id=after.job_id or job_id)
        if after is not before and after != before:
            changed.append(after)
    publisher.store(changed)
    requests.keep_past(connection, grid.id, snapshot.slot_start)
    grids.change(connection, grid.id, plan_job_id=job_id, plan_as_of=plan.as_of)
    thinning.supersede(connection, grid, snapshot.job.sequence, plan.as_of)
    notify(connection, in_force.topic(grid.id))


def _following(tracked: Tracked, vehicle: VehiclePlan, plan: Plan, publisher: Publisher) -> Tracked:
    """The request once this plan is in force. A redirection or wait that the plan keeps is not published again."""
    if tracked.begin >= plan.start + timedelta(minutes=plan.slots * plan.slot_minutes) or tracked.end <= plan.as_of:
        return energy.without_schedule(tracked, plan.as_of)
    home = tracked.request.station
    if not tracked.plugged_in and (station := vehicle.station or home) != tracked.station:
        tracked = replace(publisher.withdraw(tracked, "replanned"), planned_start=None)
        if station != home:
            tracked = publisher.redirect(tracked, vehicle, station)
    if not tracked.has_begun(plan.as_of):
        start = max(vehicle.start, plan.as_of)
        has_waited = tracked.wait_minutes > 0 and start == plan.as_of  # a plan knows of no wait that ends as it begins
        saved = ((tracked.planned_start or start) - start) / timedelta(minutes=1)
        wait_minutes = max(tracked.wait_minutes - saved, 0.0) if has_waited else vehicle.wait_minutes
        if wait_minutes != vehicle.wait_minutes:
            vehicle = replace(vehicle, wait_minutes=wait_minutes)
        tracked = tracked.but(planned_start=start, wait_minutes=wait_minutes)
        if not tracked.plugged_in:
            tracked = publisher.tell_wait(tracked, vehicle)
    turned_away = vehicle.station is None and not tracked.plugged_in
    return energy.with_schedule(tracked, vehicle, plan).but(planned_plug=vehicle.plug, turned_away=turned_away)
