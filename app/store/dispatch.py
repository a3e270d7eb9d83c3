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
    exists,
    func,
    literal,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from app.store import jobs as job_store
from app.store.grid_tables import grid_limits, grids
from app.store.grids import StoredGrid, in_utc
from app.store.tables import DOCUMENT, jobs, metadata, required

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
    has_limits: bool
    began: datetime  # the transaction, by the database's clock
    now: datetime


_ID = bindparam("id", type_=Text)
_GRID_FIELDS = [grids.c[field.name] for field in fields(StoredGrid)]
_READ = (
    select(
        *_GRID_FIELDS,
        grid_dispatch.c.settings,
        grid_dispatch.c.memory,
        grid_dispatch.c.tally,
        func.sha256(grids.c.forecast),
        func.sha256(grids.c.prices),
        exists().where(grid_limits.c.grid_id == grids.c.id),
        func.now(),
        func.clock_timestamp(),
    )
    .select_from(grids.outerjoin(grid_dispatch))
    .where(grids.c.id == _ID)
)
_LOCK = select(grid_dispatch.c.grid_id).where(grid_dispatch.c.grid_id == _ID).with_for_update(key_share=True)
_SAVE = update(grid_dispatch).where(grid_dispatch.c.grid_id == _ID)


def read(connection: Connection, grid_id: str) -> Dispatched | None:
    """None if there is no such grid."""
    if (row := connection.execute(_READ, {"id": grid_id}).first()) is None:
        return None
    settings, memory, tally, forecast, prices, has_limits, began, now = row[len(_GRID_FIELDS) :]
    grid = StoredGrid(*map(in_utc, row[: len(_GRID_FIELDS)]))
    inputs = forecast, prices
    return Dispatched(grid, settings or {}, memory or b"", tally, inputs, has_limits, in_utc(began), in_utc(now))


def lock(connection: Connection, grid_id: str) -> Dispatched | None:
    """Holds off other calls for this grid until the transaction ends."""
    if connection.execute(_LOCK, {"id": grid_id}).first() is None:
        empty = select(grids.c.id, literal({}, DOCUMENT), literal(b"")).filter_by(id=grid_id)
        first = insert(grid_dispatch).from_select(
            ["grid_id", "settings", "memory"], empty.with_for_update(read=True, key_share=True)
        )
        connection.execute(first.on_conflict_do_nothing())
        connection.execute(_LOCK, {"id": grid_id})
    return read(connection, grid_id)


def try_grid_lock(connection: Connection, grid_id: str) -> bool:
    free = select(grids.c.id).filter_by(id=grid_id).with_for_update(key_share=True, skip_locked=True)
    return connection.scalar(free) is not None


def save_memory(connection: Connection, grid_id: str, memory: bytes, tally: bytes | None) -> None:
    connection.execute(_SAVE, {"id": grid_id, "memory": memory, "tally": tally})


def save_settings(connection: Connection, grid_id: str, settings: dict[str, Any]) -> None:
    connection.execute(update(grid_dispatch).filter_by(grid_id=grid_id).values(settings=settings))


def is_planning(connection: Connection, grid_id: str) -> bool:
    under_way = jobs.c.grid_id == grid_id, jobs.c.kind == "plan", jobs.c.status.in_(job_store.UNFINISHED)
    return bool(connection.scalar(select(exists().where(*under_way))))


def is_used(connection: Connection) -> bool:
    """By any grid."""
    return connection.scalar(select(grid_dispatch.c.grid_id).limit(1)) is not None
