"""Stored grids: the row that holds each one's documents, settings and plan in force."""

import gzip
from collections.abc import Collection
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, delete, exists, func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.domain.grid import Grid
from app.store import jobs as job_store
from app.store.grid_tables import IS_AUTOMATIC, grids
from app.store.tables import jobs


@dataclass(frozen=True, slots=True)
class StoredGrid:
    """The row without its large documents."""

    id: str
    sequence: int
    revision: int
    time_zone: str | None
    buses: int
    stations: int
    created_at: datetime
    revised_at: datetime
    options: dict[str, Any]
    replanning: dict[str, Any]
    forecast_start: datetime | None
    forecast_slot_minutes: int | None
    forecast_slots: int | None
    plan_job_id: str | None
    plan_as_of: datetime | None
    job_queued_at: datetime | None
    changed_at: datetime | None
    feed_head: int
    feed_floor: int
    history_version: int
    estimate_history_version: int | None

    @property
    def zone(self) -> tzinfo:
        return ZoneInfo(self.time_zone) if self.time_zone else UTC

    @property
    def slot_length(self) -> timedelta:
        return timedelta(minutes=self.forecast_slot_minutes or 0)

    @property
    def forecast_end(self) -> datetime | None:
        if self.forecast_start is None or self.forecast_slots is None:
            return None
        return self.forecast_start + self.forecast_slots * self.slot_length


@dataclass(frozen=True, slots=True)
class PackedGrid:
    """A valid grid, ready to be stored."""

    document: bytes
    time_zone: str | None
    buses: int
    stations: int


_ROW = select(*(grids.c[field.name] for field in fields(StoredGrid)))


def in_utc(value: Any) -> Any:
    """Postgres answers in the session's zone, in which Python would count by the wall clock."""
    return value.astimezone(UTC) if isinstance(value, datetime) else value


def _stored(row: Any) -> StoredGrid:
    return StoredGrid(*map(in_utc, row))


def pack(grid: Grid) -> PackedGrid:
    return PackedGrid(job_store.pack(grid), grid.time_zone, len(grid.buses), len(grid.stations))


@lru_cache(maxsize=8)
def unpack(document: bytes) -> Grid:
    """Cached, since every batch is checked against its grid."""
    return Grid.model_validate_json(gzip.decompress(document))


def get(connection: Connection, grid_id: str) -> StoredGrid | None:
    row = connection.execute(_ROW.filter_by(id=grid_id)).first()
    return _stored(row) if row else None


def lock(connection: Connection, grid_id: str) -> StoredGrid | None:
    """Hold off other writers of this grid until the transaction ends. Take it before any lock on a job."""
    row = connection.execute(_ROW.filter_by(id=grid_id).with_for_update(key_share=True)).first()
    return _stored(row) if row else None


def document(
    connection: Connection, grid_id: str, name: Literal["document", "forecast", "estimate", "prices"]
) -> bytes:
    """Gzipped JSON, or nothing if there is none yet."""
    return connection.execute(select(grids.c[name]).filter_by(id=grid_id)).scalar_one() or b""


def oldest_first(
    connection: Connection, *, limit: int, after: int | None, ids: Collection[str] | None
) -> list[StoredGrid]:
    query = _ROW.where(grids.c.sequence > (after or 0)).order_by(grids.c.sequence).limit(limit)
    return [_stored(row) for row in connection.execute(query if ids is None else query.where(grids.c.id.in_(ids)))]


def automatic_and_idle(connection: Connection, grid_id: str | None = None) -> list[StoredGrid]:
    """Those that re-plan by themselves and have no plan under way."""
    busy = exists().where(jobs.c.grid_id == grids.c.id, jobs.c.kind == "plan", jobs.c.status.in_(job_store.UNFINISHED))
    query = _ROW.where(IS_AUTOMATIC, ~busy)
    return [_stored(row) for row in connection.execute(query if grid_id is None else query.filter_by(id=grid_id))]


def create(connection: Connection, grid_id: str, **columns: Any) -> bool:
    """False if it exists."""
    new = insert(grids).values(id=grid_id, revision=1, options={}, replanning={}, **columns)
    return connection.scalar(new.on_conflict_do_nothing().returning(grids.c.id)) is not None


def change(connection: Connection, grid_id: str, **columns: Any) -> None:
    connection.execute(update(grids).filter_by(id=grid_id).values(**columns))


def note_input(connection: Connection, grid_id: str, **columns: Any) -> None:
    """Record that something changed which the next plan must take in."""
    change(connection, grid_id, changed_at=func.coalesce(grids.c.changed_at, func.clock_timestamp()), **columns)


def remove(connection: Connection, grid_id: str) -> None:
    connection.execute(delete(grids).filter_by(id=grid_id))
    job_store.remove(connection, jobs.c.grid_id == grid_id)


def renumber(connection: Connection) -> None:
    """After a restore, which may have lost the end of a feed: no earlier cursor may pass for one of the new feed."""
    counter = func.pg_get_serial_sequence(grids.name, grids.c.sequence.name)
    connection.execute(select(func.setval(counter, int(now(connection).timestamp() * 1000))))  # above any used before
    for grid_id in connection.scalars(select(grids.c.id).order_by(grids.c.sequence)).all():
        change(connection, grid_id, sequence=func.nextval(counter))


def now(connection: Connection) -> datetime:
    """By Postgres's clock, which all instances share."""
    time: datetime = connection.execute(select(func.clock_timestamp())).scalar_one()
    return time.astimezone(UTC)
