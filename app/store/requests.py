"""A stored grid's requests, each with what was planned for it and what became of it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import ARRAY, ColumnElement, Connection, Text, any_, cast, func, literal, literal_column, select, update

from app.domain.request import Request
from app.store.grid_tables import grid_requests
from app.store.grids import in_utc
from app.store.json_rows import upsert

Answer = Literal["accepted", "declined"]

OVERSTAY = timedelta(hours=1)
"""How long a vehicle past its departure is taken to stay after each reading: longer than chargers' meter intervals."""


@dataclass(frozen=True, slots=True)
class Tracked:
    """Times in the lists are seconds since 1970, and energies are running totals."""

    request: Request
    sequence: int = 0  # rises in the order in which ids became known
    cancelled: bool = False  # kept, as what it drew in this slot still counts

    # By the plans that were in force
    job_id: str | None = None  # the first that listed the request as it now is
    turned_away: bool = False
    planned_start: datetime | None = None  # when it plugs in, or is turned away
    schedule_times: Sequence[float] = ()
    schedule_kwh: Sequence[float] = ()

    # By the feed
    redirection: int | None = None  # the position of the one that stands
    redirected_to: str | None = None
    answer: Answer | None = None

    # As reported
    plugged_in_station: str | None = None
    plugged_in_at: datetime | None = None
    left_at: datetime | None = None
    reading_times: Sequence[float] = ()
    reading_kwh: Sequence[float] = ()
    stated_kwh: float | None = None  # the request's `charged_kwh`, until a plan gives it a time

    # Of plugs, at `station`
    planned_plug: str | None = None
    reported_plug: str | None = None
    wait_minutes: float = 0.0  # up to `planned_start`
    wait: int | None = None  # the position in the feed of the one that stands

    # Of its presence
    seen_at: datetime | None = None  # its last reading, believed or not
    left_presumed: bool = False  # `left_at` is when a newer vehicle was reported in its place

    @property
    def id(self) -> str:
        return self.request.id

    @property
    def plugged_in(self) -> str | None:
        """The station that an event or the request itself says it is plugged in at."""
        given = self.request.assignment
        return self.plugged_in_station or (given.station if given and given.state == "plugged_in" else None)

    @property
    def station(self) -> str:
        """Where it is, or is going."""
        return self.plugged_in or self.redirected_to or self.request.station

    @property
    def stated_plug(self) -> str | None:
        """The plug at `station` that an event or the request itself names."""
        request, given = self.request, self.request.assignment
        assigned = given.plug if given and given.station == self.station else None
        return self.reported_plug or assigned or (request.plug if request.station == self.station else None)

    @property
    def begin(self) -> datetime:
        """It draws nothing before this."""
        return self.plugged_in_at or self.request.arrival

    @property
    def overstays(self) -> bool:
        return self.seen_at is not None and self.seen_at > self.request.departure

    @property
    def departure(self) -> datetime:
        """As its request says, unless it was metered after that."""
        return self.seen_at + OVERSTAY if self.seen_at and self.overstays else self.request.departure

    @property
    def end(self) -> datetime:
        return min(self.departure, self.left_at or self.departure)

    def but(self, **changes: Any) -> "Tracked":
        """Itself where nothing differs, as for most requests in a re-plan."""
        for name, value in changes.items():
            if getattr(self, name) != value:
                return replace(self, **changes)
        return self

    def has_begun(self, time: datetime) -> bool:
        """By the plans in force, it has plugged in or been turned away before then."""
        return self.planned_start is not None and self.planned_start < time


_STATE = [field.name for field in fields(Tracked) if field.name not in ("request", "sequence")]
_column = grid_requests.c
_DOCUMENT = cast(_column.document, Text)  # pydantic reads it twice as fast as a text
_VERSION = literal_column("xmin::text", Text)  # the transaction that last wrote the row
_KEPT_AGAIN = timedelta(hours=1)


class Open(NamedTuple):
    """Requests by id, in the order in which they became known."""

    tracked: dict[str, Tracked]
    versions: dict[str, str]


def _load(
    connection: Connection, grid_id: str, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Tracked]:
    query = select(_DOCUMENT, _column.sequence, *(_column[name] for name in _STATE))
    query = query.where(_column.grid_id == grid_id, *conditions).order_by(_column.sequence).limit(limit)
    return [
        Tracked(Request.model_validate_json(document), sequence, *map(_plain, state))
        for document, sequence, *state in connection.execute(query).all()
    ]


def _plain(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value and in_utc(value)


def by_id(
    connection: Connection, grid_id: str, ids: Collection[str], *, with_cancelled: bool = False
) -> dict[str, Tracked]:
    named = _column.id == any_(literal(list(ids), ARRAY(Text)))
    return {each.id: each for each in _load(connection, grid_id, named) if with_cancelled or not each.cancelled}


def _open_at(time: datetime | None) -> ColumnElement[bool]:
    unanswered = _column.job_id.is_(None) & ~_column.cancelled
    return unanswered if time is None else unanswered | (_column.departure > time)


def open_at(connection: Connection, grid_id: str, time: datetime, earlier: Open | None = None) -> Open:
    """Those whose stay is not over by then, cancelled or not, and those that no plan has listed. Hold the grid's lock.

    One that has not been written since an `earlier` transaction read it is the very same object.
    """
    query = select(_column.id, _VERSION).where(_column.grid_id == grid_id, _open_at(time)).order_by(_column.sequence)
    versions = dict(connection.execute(query).all())
    if earlier is None:
        known = {each.id: each for each in _load(connection, grid_id, _open_at(time))}
    else:
        written = [name for name, version in versions.items() if earlier.versions.get(name) != version]
        known = earlier.tracked | (by_id(connection, grid_id, written, with_cancelled=True) if written else {})
    return Open({name: known[name] for name in versions if name in known}, versions)


def expected_at(connection: Connection, grid_id: str, time: datetime) -> list[Request]:
    """Of the open ones, those that have neither left nor cancelled, as they were sent."""
    query = select(_DOCUMENT).where(_column.grid_id == grid_id, _open_at(time), ~_column.cancelled)
    documents = connection.scalars(query.where(_column.left_at.is_(None)).order_by(_column.sequence)).all()
    return [Request.model_validate_json(document) for document in documents]


def keep_past(connection: Connection, grid_id: str, time: datetime) -> None:
    """Retention counts anew for those of a past day that is planned again from then, even if nothing changes."""
    is_past = (_column.departure > time) & (_column.departure < func.now()) & ~_column.cancelled
    due = _column.grid_id == grid_id, is_past, _column.updated_at < func.now() - _KEPT_AGAIN
    connection.execute(update(grid_requests).where(*due).values(updated_at=func.now()))


def at_stations(connection: Connection, grid_id: str, stations: Collection[str], time: datetime) -> list[Tracked]:
    """Those whose stay is not over by then, and that may be at one of the stations. `Tracked.station` says for sure."""
    named = any_(literal(list(stations), ARRAY(Text)))
    told = func.coalesce(_column.plugged_in_station, _column.redirected_to, _column.station)
    there = (told == named) | (_column.document["assignment"]["station"].as_string() == named)
    return _load(connection, grid_id, there, _column.departure > time, ~_column.cancelled)


def count_open(connection: Connection, grid_id: str, time: datetime | None) -> int:
    query = select(func.count()).where(_column.grid_id == grid_id, _open_at(time), ~_column.cancelled)
    return connection.execute(query).scalar_one()


def newest_sequence(connection: Connection, grid_id: str) -> int:
    return connection.scalar(select(func.max(_column.sequence)).where(_column.grid_id == grid_id)) or 0


def page(
    connection: Connection,
    grid_id: str,
    *,
    limit: int,
    after: int | None,
    home_station: str | None,
    start: datetime | None,
    end: datetime | None,
) -> list[Tracked]:
    conditions = [_column.sequence > (after or 0), ~_column.cancelled]
    if home_station is not None:
        conditions.append(_column.station == home_station)
    if start is not None:
        conditions.append(_column.departure > start)
    if end is not None:
        conditions.append(_column.arrival < end)
    return _load(connection, grid_id, *conditions, limit=limit)


def save(connection: Connection, grid_id: str, changed: Iterable[Tracked]) -> None:
    rows = [
        {
            "id": tracked.id,
            "document": tracked.request.model_dump(mode="json", exclude_unset=True),
            "station": tracked.request.station,
            "arrival": tracked.request.arrival,
            "departure": tracked.departure,
            **{name: getattr(tracked, name) for name in _STATE},
        }
        for tracked in changed
    ]
    upsert(connection, grid_requests, grid_id, rows)
