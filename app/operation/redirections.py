"""Publishing and withdrawing redirections and waits, reading the feed, and the coordinator's answers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta

from sqlalchemy import Connection

from app.domain.plan import VehiclePlan
from app.operation.energy import without_schedule
from app.operation.errors import ConflictError, GoneError, NotFoundError
from app.store import feed, grids, requests
from app.store.grids import StoredGrid
from app.store.requests import Answer, Tracked

ID_PATTERN = r"[0-9]{1,18}-[0-9]{1,18}"
_NOTICEABLE = timedelta(seconds=1)  # as a change to the time at which a waiting driver plugs in


def item_id(grid: StoredGrid, position: int) -> str:
    """Also the cursor that follows the item. It means nothing to another grid, even one of the same name."""
    return f"{grid.sequence}-{position}"


def _position(grid: StoredGrid, name: str) -> int | None:
    sequence, _, position = name.partition("-")
    digits = position.isascii() and position.isdigit() and len(position) <= 18
    return int(position) if sequence == str(grid.sequence) and digits else None


def without_place(tracked: Tracked) -> Tracked:
    """For a vehicle that is no longer where the plan in force has it."""
    return replace(tracked, planned_plug=None, wait_minutes=0.0)


class Publisher:
    """Gathers a transaction's changes to these requests' redirections and waits, and stores both together."""

    def __init__(
        self, connection: Connection, grid: StoredGrid, concerned: Iterable[Tracked], job_id: str | None = None
    ) -> None:
        self._connection, self._grid, self._job_id = connection, grid, job_id
        positions = [position for each in concerned for position in (each.redirection, each.wait) if position]
        self._standing = feed.at(connection, grid.id, positions)
        self._items: list[feed.Item] = []

    @property
    def _next_position(self) -> int:
        return self._grid.feed_head + len(self._items) + 1

    def standing(self, tracked: Tracked) -> feed.Item | None:
        return self._standing[tracked.redirection] if tracked.redirection else None

    def standing_wait(self, tracked: Tracked) -> feed.Item | None:
        return self._standing[tracked.wait] if tracked.wait else None

    def redirect(self, tracked: Tracked, vehicle: VehiclePlan, station: str) -> Tracked:
        position = self._publish(tracked, vehicle, station, is_wait=False)
        return replace(tracked, redirection=position, redirected_to=station)

    def tell_wait(self, tracked: Tracked, vehicle: VehiclePlan) -> Tracked:
        """Publishes the wait and the plug that a plan gives a vehicle, unless its driver has no reason to hear."""
        if vehicle.station is None:
            return self.withdraw_wait(tracked, "replanned")
        told = self.standing_wait(tracked) or self.standing(tracked)
        if told is None:
            is_news = vehicle.wait_minutes > 0
        else:
            waits = vehicle.wait_minutes > 0 or told.wait_minutes > 0
            is_news = vehicle.plug != told.plug or (waits and abs(vehicle.start - told.start) >= _NOTICEABLE)
        if not is_news:
            return tracked
        return replace(tracked, wait=self._publish(tracked, vehicle, vehicle.station, is_wait=True))

    def withdraw(self, tracked: Tracked, reason: feed.Reason) -> Tracked:
        """Its wait too. Does nothing where neither stands."""
        tracked = self.withdraw_wait(tracked, reason)
        if (item := self.standing(tracked)) is None:
            return tracked
        self._publish_withdrawal(item, reason)
        withdrawn = replace(tracked, redirection=None, redirected_to=None, answer=None, planned_start=None)
        return withdrawn if tracked.plugged_in else without_place(withdrawn)

    def withdraw_wait(self, tracked: Tracked, reason: feed.Reason) -> Tracked:
        if (item := self.standing_wait(tracked)) is None:
            return tracked
        self._publish_withdrawal(item, reason)
        return replace(tracked, wait=None)

    def _publish(self, tracked: Tracked, vehicle: VehiclePlan, station: str, *, is_wait: bool) -> int:
        route = tracked.request.station, station, vehicle.detour_km
        item = feed.Item(self._next_position, tracked.id, *route, tracked.request.arrival, vehicle.start, self._job_id)
        item = replace(item, is_wait=is_wait, wait_minutes=vehicle.wait_minutes, plug=vehicle.plug)
        self._items.append(item)
        self._standing[item.position] = item
        return item.position

    def _publish_withdrawal(self, item: feed.Item, reason: feed.Reason) -> None:
        self._items.append(
            replace(item, position=self._next_position, withdraws=item.position, reason=reason, job_id=self._job_id)
        )

    def store(self, changed: Iterable[Tracked]) -> None:
        requests.save(self._connection, self._grid.id, changed)
        feed.append(self._connection, self._grid.id, self._items)


@dataclass(frozen=True, slots=True)
class FeedPage:
    grid: StoredGrid
    items: list[feed.Item]
    next_cursor: str


def read_feed(
    connection: Connection, grid: StoredGrid, cursor: str | None, limit: int, waits: bool = False
) -> FeedPage:
    """With no cursor, from the oldest item that is kept. Waits are passed over unless they are asked for."""
    position = _position(grid, cursor) if cursor else grid.feed_floor
    if position is None or position > grid.feed_head:
        raise GoneError("cursor_unknown", "The cursor is not of this grid's feed. Start again without one.")
    items = feed.after(connection, grid.id, position, limit, waits=waits) if position < grid.feed_head else []
    # Asked after the items were read, since the floor may have risen since the grid was.
    if cursor and position < grid.feed_head and not feed.is_kept_after(connection, grid.id, position, waits=waits):
        raise GoneError("cursor_expired", "Items after this cursor are no longer kept. Start again without one.")
    return FeedPage(grid, items, item_id(grid, items[-1].position if items else grid.feed_head))


def answer(connection: Connection, grid: StoredGrid, redirection_id: str, given: Answer) -> feed.Item:
    """Record the driver's answer, and return the redirection. To give the same answer again changes nothing."""
    position = _position(grid, redirection_id) or 0
    item = feed.at(connection, grid.id, [position]).get(position)
    if item is None or item.withdraws or item.is_wait:
        raise NotFoundError("redirection_not_found", "There is no such redirection.")
    tracked = requests.by_id(connection, grid.id, [item.request_id]).get(item.request_id)
    if tracked and tracked.answer == given == "declined":
        return item
    if tracked is None or tracked.redirection != position:
        raise ConflictError("redirection_withdrawn", "The redirection was withdrawn. The feed says why.")
    publisher = Publisher(connection, grid, [tracked])
    if given == "declined":
        if tracked.plugged_in:
            raise ConflictError("already_plugged_in", "The vehicle has plugged in where it was sent.")
        tracked = without_schedule(publisher.withdraw(tracked, "declined"))  # its power was planned elsewhere
        grids.note_input(connection, grid.id)
    publisher.store([replace(tracked, answer=given)])
    return item
