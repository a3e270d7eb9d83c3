"""The record of a dispatched grid's last days, as JSON by the caller's time. Only a call writes to it."""

from typing import Any

import orjson
from sqlalchemy import (
    Column,
    Connection,
    Double,
    ForeignKey,
    Index,
    LargeBinary,
    Table,
    Text,
    delete,
    func,
    select,
)
from sqlalchemy.dialects.postgresql import insert

from app.store.database import PREPARED
from app.store.tables import TIME, metadata, required


def _record(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("grid_id", Text, ForeignKey("grids.id", ondelete="CASCADE"), primary_key=True),
        Column("at", Double, primary_key=True),  # of the calls that wrote it, in seconds since 1970
        required("items", LargeBinary),  # a line of JSON for each
        required("created_at", TIME, server_default=func.now()),
        Index(None, "created_at"),
    )


day_samples, day_visits = TABLES = _record("day_samples"), _record("day_visits")


def _appending(table: Table) -> Any:
    new = insert(table)
    joined = table.c["items"].concat(new.excluded["items"])
    appending = new.on_conflict_do_update(index_elements=["grid_id", "at"], set_={"items": joined})
    return appending.execution_options(**PREPARED)


_APPEND = {table: _appending(table) for table in TABLES}


def append(connection: Connection, table: Table, grid_id: str, at: float, items: list[Any]) -> None:
    lines = b"".join(orjson.dumps(each, option=orjson.OPT_APPEND_NEWLINE) for each in items)
    connection.execute(_APPEND[table], {"grid_id": grid_id, "at": at, "items": lines})


def written_after(connection: Connection, table: Table, grid_id: str, at: float) -> list[dict[str, Any]]:
    """In order."""
    query = select(table.c["items"]).filter_by(grid_id=grid_id).where(table.c.at > at).order_by(table.c.at)
    return [orjson.loads(line) for lines in connection.scalars(query) for line in lines.splitlines()]


def keep_between(connection: Connection, grid_id: str, first: float, last: float) -> None:
    for table in TABLES:
        connection.execute(delete(table).filter_by(grid_id=grid_id).where(~table.c.at.between(first, last)))
