"""Adding, replacing and cancelling requests."""

import uuid
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection

from app.domain.request import Request
from app.domain.summary import Figures
from app.operation import occupancy
from app.operation.energy import without_schedule
from app.operation.errors import NotFoundError
from app.operation.redirections import Publisher, without_place
from app.store import feed, grids, requests
from app.store.grids import StoredGrid
from app.store.requests import Tracked


class BatchReceipt(Figures):
    """What a batch of requests did."""

    added: int
    replaced: int
    unchanged: int


def find(connection: Connection, grid: StoredGrid, request_id: str) -> Tracked:
    if tracked := requests.by_id(connection, grid.id, [request_id]).get(request_id):
        return tracked
    raise NotFoundError("request_not_found", "The grid has no such request.")


def add_batch(connection: Connection, grid: StoredGrid, batch: Sequence[Request]) -> BatchReceipt:
    """A request that is sent again unchanged changes nothing."""
    stored = requests.by_id(connection, grid.id, [request.id for request in batch], with_cancelled=True)
    known = {name: each for name, each in stored.items() if not each.cancelled}
    news = [request for request in batch if request.id not in known or vars(known[request.id].request) != vars(request)]
    publisher, changed = Publisher(connection, grid, known.values()), []
    for request in news:
        old = stored.get(request.id)
        if old and not old.cancelled and is_same_visit(old, request):
            changed.append(_corrected(old, request, grid, publisher))
            continue
        changed.append(Tracked(request, stated_kwh=request.charged_kwh or None))
        if old:
            ended = _ended(old, "replaced", publisher)
            if ended.schedule_times or ended.reading_times:  # kept under an id of its own, which nobody sees
                changed.append(replace(ended, request=old.request.model_copy(update={"id": str(uuid.uuid4())})))
    if changed:
        publisher.store(changed)
        grids.note_input(connection, grid.id)
        occupancy.follow(connection, grid.id, [(known.get(each.id), each) for each in changed if not each.cancelled])
    added = len(batch) - len(known)
    return BatchReceipt(added=added, replaced=len(news) - added, unchanged=len(batch) - len(news))


def cancel(connection: Connection, grid: StoredGrid, request_id: str) -> None:
    tracked = find(connection, grid, request_id)
    publisher = Publisher(connection, grid, [tracked])
    publisher.store([_ended(tracked, "cancelled", publisher)])
    grids.note_input(connection, grid.id)


def _ended(tracked: Tracked, reason: feed.Reason, publisher: Publisher) -> Tracked:
    """What it has drawn in this slot still counts, and at the station where it was."""
    return replace(publisher.withdraw(tracked, reason), cancelled=True, plugged_in_station=tracked.station)


def is_same_visit(old: Tracked, request: Request) -> bool:
    """A stay that overlaps the old one is the same visit, which keeps its energy and events. Any other starts anew."""
    end = min(old.end, old.seen_at) if old.seen_at and old.overstays else old.end  # its last hour is only assumed
    return request.arrival < end and min(old.begin, old.request.arrival) < request.departure


def reopened(tracked: Tracked, planned_for: Request) -> Tracked:
    """After a correction, a plan for the earlier request neither turns the vehicle away nor has it arrive early."""
    if tracked.turned_away or tracked.request.arrival > planned_for.arrival:
        return replace(tracked, turned_away=False, planned_start=None)
    return tracked


def _corrected(old: Tracked, request: Request, grid: StoredGrid, publisher: Publisher) -> Tracked:
    restated = "charged_kwh" in request.model_fields_set and request.charged_kwh != old.request.charged_kwh
    stated_kwh = request.charged_kwh if restated else old.stated_kwh
    new = replace(old, request=request, job_id=None, stated_kwh=stated_kwh)
    if not _redirection_survives(old, new, grid, publisher):
        new = publisher.withdraw(new, "replaced")
    if request.station != old.request.station:
        new = replace(new, answer=None)
    if new.station != old.station:
        new = replace(without_place(without_schedule(publisher.withdraw_wait(new, "replaced"))), planned_start=None)
    if new.stated_plug not in (None, old.stated_plug):
        new = replace(new, planned_plug=None)  # the plan in force did not know of that wish
    return reopened(new, old.request)


def _redirection_survives(old: Tracked, new: Tracked, grid: StoredGrid, publisher: Publisher) -> bool:
    """One that the driver has accepted or already followed does, as long as the new request allows the drive."""
    standing, request = publisher.standing(old), new.request
    if standing is None:
        return True
    if request.station != standing.from_station:
        return False
    if request.assignment and request.assignment != old.request.assignment:
        return request.assignment.station == standing.to_station
    if old.plugged_in or (grid.plan_as_of is not None and request.arrival < grid.plan_as_of):
        return True
    return old.answer == "accepted" and request.range_km >= min(standing.km, old.request.range_km)
