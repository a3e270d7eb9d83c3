"""A stored grid's dispatch: its settings and memory, in one row.

Calls take turns on that row, and not on the grid's, which a worker holds while it writes a plan. Whoever holds it may
only try for the grid's lock, and never waits for it.
"""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from sqlalchemy import (
    Column,
    Connection,
    ForeignKey,
    LargeBinary,
    Table,
    Text,
    bindparam,
    cast,
    exists,
    func,
    literal,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import aggregate_order_by, insert

from app.store import jobs as job_store
from app.store.database import Direct
from app.store.grid_tables import grid_limits, grid_requests, grids
from app.store.grids import StoredGrid, in_utc
from app.store.tables import DOCUMENT, TIME, jobs, metadata, required

grid_dispatch = Table(
    "grid_dispatch",
    metadata,
    Column("grid_id", Text, ForeignKey("grids.id", ondelete="CASCADE"), primary_key=True),
    required("settings", DOCUMENT),
    required("memory", LargeBinary),  # as `app.dispatch.memory` packs it
    Column("tally", LargeBinary),  # as `app.operation.dispatch.tally` packs it
)


@dataclass(frozen=True, slots=True)
class Dispatched:
    """All that a call reads, but for documents that seldom change."""

    grid: StoredGrid
    settings: dict[str, Any]
    memory: bytes
    tally: bytes | None
    inputs: tuple[bytes | None, ...]  # digests of the forecast and of the prices
    limits: str  # the timed ones that have not ended, as a JSON list
    has_requests: bool
    began: datetime  # the transaction, by the database's clock
    now: datetime


_ID = bindparam("id", type_=Text)
_GRID_FIELDS = [grids.c[field.name] for field in fields(StoredGrid)]
_LIMITS = select(func.json_agg(aggregate_order_by(grid_limits.c.document, grid_limits.c.sequence))).where(
    grid_limits.c.grid_id == grids.c.id, grid_limits.c.end > func.coalesce(bindparam("at", type_=TIME), func.now())
)
_ALL = select(
    *_GRID_FIELDS,
    grid_dispatch.c.settings,
    grid_dispatch.c.memory,
    grid_dispatch.c.tally,
    func.sha256(grids.c.forecast),
    func.sha256(grids.c.prices),
    cast(_LIMITS.scalar_subquery(), Text),
    exists().where(grid_requests.c.grid_id == grids.c.id),
    func.now(),
    func.clock_timestamp(),
).where(grids.c.id == _ID)
_READ = Direct(_ALL.select_from(grids.outerjoin(grid_dispatch)))
_TAKE = Direct(
    _ALL.select_from(grids.join(grid_dispatch)).with_for_update(of=grid_dispatch, key_share=True, skip_locked=True)
)
_LOCK = select(grid_dispatch.c.grid_id).where(grid_dispatch.c.grid_id == _ID).with_for_update(key_share=True)
_SAVE = Direct(
    update(grid_dispatch)
    .where(grid_dispatch.c.grid_id == _ID)
    .values(memory=bindparam("memory"), tally=bindparam("tally"))
)


def _dispatched(connection: Connection, query: Direct, grid_id: str, at: datetime | None) -> Dispatched | None:
    if (row := query.run(connection, id=grid_id, at=at).fetchone()) is None:
        return None
    settings, memory, tally, forecast, prices, limits, has_requests, began, now = row[len(_GRID_FIELDS) :]
    grid = StoredGrid(*map(in_utc, row[: len(_GRID_FIELDS)]))
    inputs, times = (forecast, prices), (in_utc(began), in_utc(now))
    return Dispatched(grid, settings or {}, memory or b"", tally, inputs, limits or "[]", has_requests, *times)


def read(connection: Connection, grid_id: str) -> Dispatched | None:
    """None if there is no such grid."""
    return _dispatched(connection, _READ, grid_id, None)


def lock(connection: Connection, grid_id: str, at: datetime | None = None) -> Dispatched | None:
    """Holds off other calls for this grid until the transaction ends. `at` is the caller's time, if not ours.

    One statement does it where the row is free. One that has to wait reads afterwards, as anything may have changed.
    """
    if stored := _dispatched(connection, _TAKE, grid_id, at):
        return stored
    if connection.execute(_LOCK, {"id": grid_id}).first() is None:
        empty = select(grids.c.id, literal({}, DOCUMENT), literal(b"")).filter_by(id=grid_id)
        first = insert(grid_dispatch).from_select(
            ["grid_id", "settings", "memory"], empty.with_for_update(read=True, key_share=True)
        )
        connection.execute(first.on_conflict_do_nothing())
        if connection.execute(_LOCK, {"id": grid_id}).first() is None:
            return None  # a grid that is stored from here on would be read with no row to hold, or to save to
    return _dispatched(connection, _READ, grid_id, at)


def try_grid_lock(connection: Connection, grid_id: str) -> bool:
    free = select(grids.c.id).filter_by(id=grid_id).with_for_update(key_share=True, skip_locked=True)
    return connection.scalar(free) is not None


def save_memory(connection: Connection, grid_id: str, memory: bytes, tally: bytes | None) -> None:
    _SAVE.run(connection, id=grid_id, memory=memory, tally=tally)


def save_settings(connection: Connection, grid_id: str, settings: dict[str, Any]) -> None:
    connection.execute(update(grid_dispatch).filter_by(grid_id=grid_id).values(settings=settings))


def is_planning(connection: Connection, grid_id: str) -> bool:
    under_way = jobs.c.grid_id == grid_id, jobs.c.kind == "plan", jobs.c.status.in_(job_store.UNFINISHED)
    return bool(connection.scalar(select(exists().where(*under_way))))


def is_used(connection: Connection) -> bool:
    """By any grid."""
    return connection.scalar(select(grid_dispatch.c.grid_id).limit(1)) is not None
