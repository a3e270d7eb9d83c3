"""A stored grid's timed limits, as JSON documents."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, delete, select

from app.domain.scenario import TimedLimit
from app.store.grid_tables import grid_limits
from app.store.json_rows import upsert

_column = grid_limits.c


def save(connection: Connection, grid_id: str, limits: Iterable[TimedLimit]) -> None:
    upsert(connection, grid_limits, grid_id, [_row(limit, None) for limit in limits])


def _row(limit: TimedLimit, event_id: str | None) -> dict[str, Any]:
    document = limit.model_dump(mode="json", exclude_unset=True)
    return {"id": limit.id, "end": limit.end, "document": document, "event_id": event_id}


def oldest_first(
    connection: Connection,
    grid_id: str,
    *,
    ending_after: datetime | None = None,
    after: int | None = None,
    limit: int | None = None,
) -> list[tuple[int, dict[str, Any]]]:
    """Each with its sequence number."""
    query = select(_column.sequence, _column.document).filter_by(grid_id=grid_id).where(_column.sequence > (after or 0))
    if ending_after is not None:
        query = query.where(_column.end > ending_after)
    return [(row[0], row[1]) for row in connection.execute(query.order_by(_column.sequence).limit(limit))]


def remove(connection: Connection, grid_id: str, limit_id: str) -> bool:
    return bool(connection.execute(delete(grid_limits).filter_by(grid_id=grid_id, id=limit_id)).rowcount)


def replace_those_of_event(connection: Connection, grid_id: str, event_id: str, limits: Sequence[TimedLimit]) -> bool:
    """Gives an OpenADR event these limits and no others. False if it had just these."""
    rows, own = [_row(limit, event_id) for limit in limits], {"grid_id": grid_id, "event_id": event_id}
    known = dict(connection.execute(select(_column.id, _column.document).filter_by(**own)).tuples().all())
    if known == {row["id"]: row["document"] for row in rows}:
        return False
    connection.execute(delete(grid_limits).filter_by(**own))
    upsert(connection, grid_limits, grid_id, rows)
    return True
