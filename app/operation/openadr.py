"""Keeping a stored grid's timed limits in step with the OpenADR events that it has been sent."""

from collections.abc import Callable, Sequence
from datetime import datetime

from sqlalchemy import Connection

from app.domain.errors import refusal
from app.domain.grid import Grid
from app.domain.operation import OpenAdrSite, OpenAdrTarget, OpenAdrTargets
from app.domain.summary import Figures
from app.domain.validation import parse
from app.domain.validation.grid import Places, placed
from app.domain.validation.references import check_known
from app.domain.validation.report import Report, if_readable
from app.domain.wording import listed, quoted
from app.formats.openadr import CapacityEvent, Reading
from app.operation.capacity import Limiter, Sites, Window, outranks
from app.operation.errors import NotFoundError
from app.store import grids, openadr, timed_limits
from app.store.grids import StoredGrid


class AppliedEvent(Figures):
    """What an event now does on one grid."""

    id: str
    """Its `id`, or else its `eventName`."""
    grid_id: str
    sites: list[OpenAdrSite]
    limits: int
    """How many timed limits it has there; 0 once it is cancelled or deleted."""


class OpenAdrReceipt(Figures):
    """What the events in a body did."""

    events: list[AppliedEvent]
    warnings: list[str]


def parse_targets(data: object, grid: Grid) -> list[OpenAdrTarget]:
    """Read `{"targets": [...]}`."""
    places, names = Places(grid), set[str]()

    def check(batch: OpenAdrTargets, report: Report) -> None:
        for target, here in placed("targets", batch.targets, report):
            places.check_bus(target, "bus", here)
            places.check_station(target, "station", here)
            with if_readable:
                check_known(target, "pcc", places.pccs, "PCC", here)
            with if_readable:
                if (count := sum(place is not None for place in (target.pcc, target.bus, target.station))) != 1:
                    code = "conflicting_fields" if count else "missing_field"
                    here.add(code, f"Target {quoted(target.name)} needs exactly one of pcc, bus and station.")
            with if_readable:
                if target.name in names:
                    here.add("duplicate_id", f"Target {quoted(target.name)} is given twice.", "name")
                names.add(target.name)

    return parse(OpenAdrTargets, data, check).targets


def set_targets(connection: Connection, grid: StoredGrid, targets: list[OpenAdrTarget], max_limits: int) -> None:
    """The events that the grid holds follow."""
    openadr.set_targets(connection, grid.id, targets)
    if events := openadr.every(connection, grid.id):
        _Keeper(connection, grid, None, max_limits).rewrite(events)


def renew(connection: Connection, grid: StoredGrid, as_of: datetime | None, max_limits: int) -> None:
    """Call with a new forecast, for which events that repeat may not be written out yet."""
    if events := openadr.every(connection, grid.id, only_repeating=True):
        _Keeper(connection, grid, as_of, max_limits).rewrite(events)


def remove(connection: Connection, grid: StoredGrid, event_id: str, max_limits: int) -> None:
    if (event := openadr.get(connection, grid.id, event_id)) is None or event.deleted:
        raise NotFoundError("event_not_found", "The grid has no such OpenADR event.")
    openadr.remove(connection, grid.id, event_id)
    _Keeper(connection, grid, None, max_limits).rewrite([_without_limits(event)], [event])


def apply_to_grid(
    connection: Connection, grid: StoredGrid, reading: Reading, as_of: datetime | None, max_limits: int
) -> OpenAdrReceipt:
    keeper = _Keeper(connection, grid, as_of, max_limits)
    hint = (
        "A target is a name given with PUT /openadr/targets, or the id of a station, of a bus, or of a grid with one "
        "PCC. An event without targets needs a grid with one PCC."
    )
    return _applied(reading, [[keeper]] * len(reading.events), hint)


def apply_to_grids(
    connection: Connection, may_see: Callable[[str], bool], reading: Reading, as_of: datetime | None, max_limits: int
) -> OpenAdrReceipt:
    """To those that the events name or named before. One that the caller may not see is as good as none."""
    found = [openadr.grids_concerned(connection, event.id, event.targets) for event in reading.events]
    in_order = sorted(filter(may_see, set[str]().union(*found)))  # so that two such calls cannot deadlock
    locked = filter(None, (grids.lock(connection, grid_id) for grid_id in in_order))
    keepers = {grid.id: _Keeper(connection, grid, as_of, max_limits) for grid in locked}
    hint = (
        "Here a target is a name given with a grid's PUT /openadr/targets, or the id of a grid with one PCC. "
        "For other ids, or an event without targets, post to the grid's own /openadr/events."
    )
    return _applied(reading, [[keepers[name] for name in sorted(ids) if name in keepers] for ids in found], hint)


def _applied(reading: Reading, keepers: Sequence[Sequence["_Keeper"]], hint: str) -> OpenAdrReceipt:
    """A body whose limits all go nowhere is refused, since its sender would take them to hold."""
    applied, warnings, astray = list[AppliedEvent](), list(reading.warnings), list[str]()
    for event, concerned in zip(reading.events, keepers, strict=True):
        results = [result for keeper in concerned if (result := keeper.take(event, warnings))]
        unknown = [name for name in event.targets if not any(keeper.sites.knows(name) for keeper in concerned)]
        if event.periods and (unknown or not results):
            named = f"no site is known as {listed(unknown)}" if unknown else "it names no site"
            astray.append(f"Event {quoted(event.id)}: {named}.")
        applied += results
    if astray and not applied:
        raise refusal("unknown_target", f"{astray[0]} {hint}")
    return OpenAdrReceipt(events=applied, warnings=list(dict.fromkeys(warnings + astray)))


def _without_limits(event: CapacityEvent) -> CapacityEvent:
    return event.model_copy(update={"periods": [], "repeat_until": None})


def _is_outdated(new: CapacityEvent, old: CapacityEvent) -> bool:
    """Notifications may overtake each other. That of a deletion has the time of the last change."""
    if new.deleted or new.modified is None or old.modified is None:
        return False
    return new.modified < old.modified or (old.deleted and new.modified == old.modified)


class _Keeper:
    """For one locked grid."""

    def __init__(self, connection: Connection, grid: StoredGrid, as_of: datetime | None, max_limits: int) -> None:
        self._connection, self._grid_id, self._max_limits = connection, grid.id, max_limits
        document = grids.unpack(grids.document(connection, grid.id, "document"))
        self.sites = Sites(grid.id, document, openadr.targets(connection, grid.id))
        self._now = grids.now(connection)
        # Without `as_of`, a grid that replays a past day is where its plan in force is.
        is_past = grid.forecast_end is not None and grid.forecast_end <= self._now
        present = as_of or (grid.plan_as_of if is_past else None) or self._now
        is_live = grid.forecast_start is not None and grid.forecast_start <= self._now and not is_past
        since = min(present, self._now) if is_live else present  # whoever plans ahead still has chargers running now
        self._limiter = Limiter(self.sites, Window(since, max(present, grid.forecast_end or present)))

    def take(self, event: CapacityEvent, warnings: list[str]) -> AppliedEvent | None:
        """None if the event is nothing to this grid."""
        old = openadr.get(self._connection, self._grid_id, event.id)
        if old is None and not (self.sites.of(event) and (event.periods or event.modified)):
            return None
        if old and _is_outdated(event, old):
            warnings.append(f"Event {quoted(event.id)}: a later version is known, so this one is passed over.")
            event = old
        elif old and (old.digest, old.deleted) == (event.digest, event.deleted):
            event = old  # its "now" was when it first came
        else:
            if old and event.deleted:
                event = event.model_copy(
                    update={"modified": max(filter(None, (old.modified, event.modified)), default=None)}
                )
            openadr.save(self._connection, self._grid_id, event, self._now)
        count, sites = self.rewrite([event], [old] if old else [])[event.id], self.sites.of(event)
        warnings += self._remarks(event, sites) if count else []
        return AppliedEvent(id=event.id, grid_id=self._grid_id, sites=sites if event.periods else [], limits=count)

    def _remarks(self, event: CapacityEvent, sites: list[OpenAdrSite]) -> list[str]:
        stations = [name for name in event.targets if self.sites.is_station_id(name)]
        idle = self.sites.idle_buses(sites)
        findings = {
            f"a station's id ({listed(stations)}) stands for its whole bus, base load included. To limit its charging "
            "alone, or a wider site, say so with PUT /openadr/targets.": bool(stations),
            f"a bus's limit does not reach beyond it, and so holds back no charging at {listed(idle)}.": bool(idle),
            f"each of its {len(sites):,} sites has the whole limit to itself.": len(sites) > 1,
        }
        return [f"Event {quoted(event.id)}: {text}" for text, holds in findings.items() if holds]

    def rewrite(self, changed: Sequence[CapacityEvent], earlier: Sequence[CapacityEvent] = ()) -> dict[str, int]:
        """The limits of these events, and of those that give way to them or their `earlier` versions. Counts them."""
        connection, grid_id, causes = self._connection, self._grid_id, [*changed, *earlier]
        ranked = [each for each in causes if each.priority is not None]
        lower = [
            one
            for one in openadr.overlapping(connection, grid_id, ranked)
            if any(outranks(each, one) for each in ranked)
        ]
        events = list({each.id: each for each in (*lower, *changed)}.values())
        others, counts = openadr.overlapping(connection, grid_id, events), {}
        for event in events:
            if (count := len(self._limiter.periods(event)) * len(self.sites.of(event))) > self._max_limits:
                message = f"makes {count:,} timed limits, which is over the limit max_requests ({self._max_limits:,})."
                raise refusal("max_requests", f"Event {quoted(event.id)} {message}")
            limits = self._limiter.limits(event, others)
            if timed_limits.replace_those_of_event(connection, grid_id, event.id, limits):
                grids.note_input(connection, grid_id)
            counts[event.id] = len(limits)
        return counts
