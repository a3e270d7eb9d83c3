"""Reads a stored plan. Times come back with the offset that the forecast's start had."""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta, timezone
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, Table, func, select
from sqlalchemy.dialects.postgresql import aggregate_order_by

from app.domain.plan import Allocation, VehiclePlan
from app.formats.allocation import StationAllocation, as_arrays
from app.store import tables
from app.store.tables import plans

Record = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Horizon:
    """The slots of a plan."""

    start: datetime
    as_of: datetime
    slot_minutes: int
    slots: int

    def slot_start(self, slot: int) -> datetime:
        return self.start + timedelta(minutes=slot * self.slot_minutes)


def read_header(connection: Connection, job_id: str, *columns: str) -> Record:
    """Columns of the plan's row in `plans`."""
    return dict(connection.execute(select(*plans.c[columns]).filter_by(job_id=job_id)).mappings().one())


def load_horizon(connection: Connection, job_id: str) -> Horizon:
    row = read_header(connection, job_id, "start", "as_of", "slot_minutes", "slots", "utc_offset_seconds")
    zone = timezone(timedelta(seconds=row["utc_offset_seconds"]))
    return Horizon(row["start"].astimezone(zone), row["as_of"].astimezone(zone), row["slot_minutes"], row["slots"])


def load_warm_start(connection: Connection, job_id: str) -> bytes | None:
    """None if the job has no plan, or is gone."""
    return connection.scalar(select(plans.c.warm_start).filter_by(job_id=job_id)) or None


def _rows_of(table: Table, job_id: str) -> Select[Any]:
    columns = [column for column in table.columns if column.name != "job_id"]
    return select(*columns).where(table.c.job_id == job_id).order_by(table.c.position)


def read_rows(
    connection: Connection,
    table: Table,
    job_id: str,
    *conditions: ColumnElement[bool],
    after: int | None = None,
    limit: int | None = None,
) -> list[Record]:
    """The rows of one of a plan's lists, in order, from the position `after` on."""
    query = _rows_of(table, job_id).where(*conditions).limit(limit)
    result = connection.execute(query if after is None else query.where(table.c.position > after))
    names = list(result.keys())
    rows = [dict(zip(names, row, strict=True)) for row in result.all()]
    if times := [column.name for column in table.columns if column.type is tables.TIME]:
        zone = load_horizon(connection, job_id).start.tzinfo
        for row in rows:
            for name in times:
                row[name] = row[name].astimezone(zone)
    return rows


def load_allocation(connection: Connection, job_id: str) -> Allocation:
    rows = read_rows(connection, tables.allocations, job_id)
    stations = [StationAllocation.model_construct(id=row["station_id"], **row) for row in rows]
    return as_arrays(stations, read_header(connection, job_id, "satisfaction_rate")["satisfaction_rate"])


def load_vehicles(connection: Connection, job_id: str, *conditions: ColumnElement[bool]) -> list[VehiclePlan]:
    """In the order of the requests."""
    names = [field.name for field in fields(VehiclePlan)]
    rows = read_rows(connection, tables.vehicle_plans, job_id, *conditions)
    return [VehiclePlan(*(row[name] for name in names)) for row in rows]


def vehicle_filter(
    *,
    station: str | None,
    home_station: str | None,
    short: bool | None,
    request_id: str | None,
    waiting: bool | None = None,
    search: str | None = None,
) -> list[ColumnElement[bool]]:
    column = tables.vehicle_plans.c
    wanted = (column.station, station), (column.home_station, home_station), (column.id, request_id)
    conditions = [name == value for name, value in wanted if value is not None]
    if short is not None:
        conditions.append(column.shortfall_cause.is_not(None) if short else column.shortfall_cause.is_(None))
    if waiting is not None:
        conditions.append(column.wait_minutes > 0 if waiting else column.wait_minutes == 0)
    if search:
        conditions.append(column.id.icontains(search, autoescape=True))
    return conditions


@dataclass(frozen=True, slots=True)
class ShiftFilter:
    station: str | None = None  # either end
    from_station: str | None = None
    to_station: str | None = None
    start: datetime | None = None  # slots that overlap the time from `start` to `end`
    end: datetime | None = None

    def conditions(self, table: Table, horizon: Horizon) -> list[ColumnElement[bool]]:
        column, slot_length = table.c, timedelta(minutes=horizon.slot_minutes)
        conditions: list[ColumnElement[bool]] = []
        if self.station is not None:
            conditions.append((column.from_station == self.station) | (column.to_station == self.station))
        if self.from_station is not None:
            conditions.append(column.from_station == self.from_station)
        if self.to_station is not None:
            conditions.append(column.to_station == self.to_station)
        if self.start is not None:
            conditions.append(column.slot + 1 > (self.start - horizon.start) / slot_length)
        if self.end is not None:
            conditions.append(column.slot < (self.end - horizon.start) / slot_length)
        return conditions


def read_ids(connection: Connection, table: Table, job_id: str) -> list[str]:
    """The `id` column of one of a plan's lists."""
    ids = func.array_agg(aggregate_order_by(table.c.id, table.c.position))
    return connection.scalar(select(ids).where(table.c.job_id == job_id)) or []
