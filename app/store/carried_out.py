"""The setpoints that a stored grid's plans gave while each was in force. They outlast the thinning of a plan."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import orjson
from sqlalchemy import Connection, func, insert, select
from sqlalchemy.exc import NoResultFound

from app.formats.exports import Dispatch
from app.store import plans
from app.store.grids import in_utc
from app.store.tables import carried_out, jobs, vehicle_plans

_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True, slots=True)
class Term:
    """The time for which a job's plan was in force."""

    job_id: str
    sequence: int
    start: datetime
    end: datetime | None  # none while it still is


@dataclass(frozen=True, slots=True)
class SetpointInForce:
    """What a vehicle was to draw from `start` to `end`."""

    request_id: str
    station: str
    start: datetime
    end: datetime
    setpoint_kw: float
    current_a: float | None
    phases: int | None
    plug: str | None


def terms(
    connection: Connection, grid_id: str, *, start: datetime | None, end: datetime | None, after: int | None, limit: int
) -> list[Term]:
    """In order, those that overlap a time. A plan that a later one took back whole has none."""
    until = jobs.c.in_force_until
    query = select(jobs.c.id, jobs.c.sequence, jobs.c.as_of, until).filter_by(grid_id=grid_id, adoption="adopted")
    query = query.where(jobs.c.sequence > (after or 0), until.is_(None) | (until > func.greatest(jobs.c.as_of, start)))
    if end is not None:
        query = query.where(jobs.c.as_of < end)
    return [Term(*map(in_utc, row)) for row in connection.execute(query.order_by(jobs.c.sequence).limit(limit))]


def setpoints(
    connection: Connection, term: Term, start: datetime | None, end: datetime | None
) -> list[SetpointInForce]:
    """Those above 0, cut to the term and to a time that overlaps it."""
    start = max(term.start, start or term.start)
    end = min((time for time in (term.end, end) if time), default=None)
    try:
        found = list(_from_plan(connection, term.job_id, start, end))
    except NoResultFound:  # thinned, perhaps at this moment
        packed = connection.scalar(select(carried_out.c.setpoints).filter_by(job_id=term.job_id))
        found = _unpack(packed, term.start) if packed else []
    cut = (replace(each, start=max(each.start, start), end=min(each.end, end or each.end)) for each in found)
    return [each for each in cut if each.start < each.end]


def keep(connection: Connection, term: Term) -> None:
    """Call before the plan's rows are deleted."""
    if found := setpoints(connection, term, None, None):
        connection.execute(insert(carried_out), {"job_id": term.job_id, "setpoints": _pack(found, term.start)})


def _from_plan(connection: Connection, job_id: str, start: datetime, end: datetime | None) -> Iterator[SetpointInForce]:
    horizon, column = plans.load_horizon(connection, job_id), vehicle_plans.c
    present = [column.departure > start, *([column.start < end] if end else [])]
    dispatch = Dispatch(horizon.start, horizon.as_of, horizon.slot_minutes, horizon.slots, None, True, [], [])
    for vehicle in plans.load_vehicles(connection, job_id, *present):
        for one in dispatch.setpoints(vehicle):
            if end and one.start >= end:
                break
            if vehicle.station and (kw := round(one.setpoint_kw, 4)) > 0:
                yield SetpointInForce(
                    vehicle.id, vehicle.station, one.start, one.end, kw, one.current_a, vehicle.phases, vehicle.plug
                )


def _pack(found: list[SetpointInForce], origin: datetime) -> bytes:
    """Column by column, with times in microseconds from the origin: that compresses best."""
    columns = {name: [getattr(each, name) for each in found] for name in SetpointInForce.__slots__}
    for name in ("start", "end"):
        columns[name] = [(time - origin) // _MICROSECOND for time in columns[name]]
    return zlib.compress(orjson.dumps(columns), level=9)


def _unpack(packed: bytes, origin: datetime) -> list[SetpointInForce]:
    columns = orjson.loads(zlib.decompress(packed))
    for name in ("start", "end"):
        columns[name] = [origin + count * _MICROSECOND for count in columns[name]]
    return [SetpointInForce(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
