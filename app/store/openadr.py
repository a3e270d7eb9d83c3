"""A stored grid's OpenADR events, and the names by which they know its sites."""

from collections.abc import Collection, Iterable
from datetime import datetime

from sqlalchemy import ARRAY, ColumnElement, Connection, Text, any_, delete, insert, literal, select, union

from app.domain.operation import OpenAdrTarget
from app.formats.openadr import CapacityEvent
from app.store.grid_tables import grids, openadr_events, openadr_targets
from app.store.json_rows import upsert

_event, _target = openadr_events.c, openadr_targets.c


def targets(connection: Connection, grid_id: str) -> list[OpenAdrTarget]:
    query = select(_target.document).filter_by(grid_id=grid_id).order_by(_target.name)
    return [OpenAdrTarget.model_validate(document) for document in connection.scalars(query)]


def set_targets(connection: Connection, grid_id: str, new: Iterable[OpenAdrTarget]) -> None:
    connection.execute(delete(openadr_targets).filter_by(grid_id=grid_id))
    if rows := [{"grid_id": grid_id, "name": one.name, "document": one.model_dump(exclude_none=True)} for one in new]:
        connection.execute(insert(openadr_targets), rows)


def grids_concerned(connection: Connection, event_id: str, names: Collection[str]) -> list[str]:
    """Those that hold the event, have one of the names as their id, or have given it to a site."""
    named = any_(literal(list(names), ARRAY(Text)))
    holding = select(_event.grid_id).where(_event.id == event_id)
    query = union(
        holding, select(_target.grid_id).where(_target.name == named), select(grids.c.id).where(grids.c.id == named)
    )
    return list(connection.scalars(query))


def _load(connection: Connection, grid_id: str, *conditions: ColumnElement[bool]) -> list[CapacityEvent]:
    query = select(_event.document).where(_event.grid_id == grid_id, *conditions).order_by(_event.start, _event.id)
    return [CapacityEvent.model_validate(document) for document in connection.scalars(query)]


def get(connection: Connection, grid_id: str, event_id: str) -> CapacityEvent | None:
    return next(iter(_load(connection, grid_id, _event.id == event_id)), None)


def every(connection: Connection, grid_id: str, *, only_repeating: bool = False) -> list[CapacityEvent]:
    return _load(connection, grid_id, *([_event.repeats] if only_repeating else []))


def overlapping(connection: Connection, grid_id: str, events: Iterable[CapacityEvent]) -> list[CapacityEvent]:
    """Those with a limit between the first and the last of these events'."""
    if not (spans := [_span(event) for event in events if event.periods]):
        return []
    starts, ends = zip(*spans, strict=True)
    return _load(connection, grid_id, _event.start < max(ends), _event.end > min(starts), _event.start < _event.end)


def _span(event: CapacityEvent) -> tuple[datetime, datetime]:
    return event.periods[0].start, event.repeat_until or max(period.end for period in event.periods)


def save(connection: Connection, grid_id: str, event: CapacityEvent, now: datetime) -> None:
    start, end = _span(event) if event.periods else (now, now)
    times = {"start": start, "end": end, "repeats": event.repeat_until is not None}
    upsert(connection, openadr_events, grid_id, [{"id": event.id, "document": event.model_dump(mode="json"), **times}])


def remove(connection: Connection, grid_id: str, event_id: str) -> None:
    connection.execute(delete(openadr_events).filter_by(grid_id=grid_id, id=event_id))
