"""The coordinator's feed. Positions are handed out under the grid's lock, so they commit in order and leave no gaps."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Literal

import orjson
from sqlalchemy import ARRAY, BigInteger, ColumnElement, Connection, any_, literal, select

from app.store import grids
from app.store.database import notify
from app.store.grid_tables import feed_items
from app.store.grid_tables import grids as grid_table
from app.store.json_rows import insert_json

Reason = Literal["replanned", "declined", "cancelled", "replaced", "plugged_in_elsewhere", "left", "station_removed"]


@dataclass(frozen=True, slots=True)
class Item:
    """A redirection or a wait, or with `withdraws` and `reason` a withdrawal that repeats it."""

    position: int
    request_id: str
    from_station: str
    to_station: str
    km: float
    arrival: datetime
    start: datetime
    job_id: str | None
    withdraws: int | None = None
    reason: Reason | None = None
    created_at: datetime | None = None  # set when it is stored
    is_wait: bool = False  # it sends nobody anywhere, and says when and at which plug of `to_station` to start
    wait_minutes: float = 0.0
    plug: str | None = None


_NAMES = [field.name for field in fields(Item)]


def topic(grid_id: str) -> str:
    """Notified when the feed grows, or its grid is deleted."""
    return f"feed {grid_id}"


def append(connection: Connection, grid_id: str, items: Sequence[Item]) -> None:
    if items:
        rows = orjson.dumps([asdict(item) for item in items])
        connection.execute(insert_json(feed_items, grid_id, [name for name in _NAMES if name != "created_at"], rows))
        grids.change(connection, grid_id, feed_head=items[-1].position)
        notify(connection, topic(grid_id))


def _load(connection: Connection, grid_id: str, condition: ColumnElement[bool], limit: int | None) -> list[Item]:
    query = select(*(feed_items.c[name] for name in _NAMES)).filter_by(grid_id=grid_id).where(condition)
    return [Item(*row) for row in connection.execute(query.order_by(feed_items.c.position).limit(limit))]


def after(connection: Connection, grid_id: str, position: int, limit: int, *, waits: bool = False) -> list[Item]:
    later = feed_items.c.position > position
    return _load(connection, grid_id, later if waits else later & ~feed_items.c.is_wait, limit)


def is_kept_after(connection: Connection, grid_id: str, position: int, *, waits: bool) -> bool:
    """Whether none of the items that `after` would give has been removed."""
    floor = grid_table.c.feed_floor if waits else grid_table.c.redirection_floor
    return bool(connection.scalar(select(floor <= position).where(grid_table.c.id == grid_id)))


def at(connection: Connection, grid_id: str, positions: Collection[int]) -> dict[int, Item]:
    named = feed_items.c.position == any_(literal(list(positions), ARRAY(BigInteger)))
    return {item.position: item for item in _load(connection, grid_id, named, None)} if positions else {}
