"""From events to periods with a limit. The timing is that of the OpenADR 3.1 User Guide, sections 7.3, 7.4 and 7.9."""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from app.domain.base import Model
from app.domain.errors import refusal
from app.domain.validation.fields import read_model
from app.domain.validation.report import Report
from app.domain.wording import listed, printable, quoted, shown
from app.formats.openadr.times import FOR_EVER, Duration, is_unset, read_duration, read_time
from app.formats.openadr.wire import VtnEvent, VtnPeriod, VtnValues

_LIMIT = "IMPORT_CAPACITY_LIMIT"
_KW_PER_UNIT = {"KW": 1.0, "KVA": 1.0, "W": 1e-3, "MW": 1e3}
_MOST_KW = 1e9  # of a timed limit
_DECIMAL = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")  # OpenADR lets a value be text
_SITE_TYPES = ("POWER_SERVICE_LOCATION", "RESOURCE_NAME")
_LONGEST_ID = 128  # OpenADR's own


class Period(NamedTuple):
    start: datetime
    end: datetime
    kw: float


class CapacityEvent(Model):
    """What an event says of the power that sites may import."""

    id: str
    program_id: str
    priority: int | None
    modified: datetime | None
    digest: str
    """Of all that was read."""
    targets: list[str]
    periods: list[Period]
    """Empty if it sets no limit, or is cancelled or deleted."""
    repeat_until: datetime | None = None
    """Until then its periods come again every `cycle_seconds`."""
    cycle_seconds: float = 0.0
    deleted: bool = False


@dataclass(slots=True)
class Reading:
    events: list[CapacityEvent] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_events(data: object, now: datetime) -> Reading:
    """An event, a notification, or a list of them. `now` is for one that starts "now" and is not dated."""
    if not isinstance(data, dict | list):
        raise refusal("wrong_type", f"The body must be an OpenADR 3 event, or a list of them; got {shown(data)}.")
    report, reading = Report(), Reading()
    items = [(item, report.at(n)) for n, item in enumerate(data)] if isinstance(data, list) else [(data, report)]
    for item, place in items:
        is_wrapped = isinstance(item, dict) and "object" in item
        kind = (item.get("objectType") if isinstance(item, dict) else None) or "EVENT"
        if str(kind).upper() != "EVENT":
            reading.warnings.append(f"An object of type {shown(kind)} is no event, and is passed over.")
            continue
        faults, here = report.counts.total(), place.at("object") if is_wrapped else place
        given = read_model(VtnEvent, item["object"] if is_wrapped else item, here)
        if report.counts.total() == faults:
            deleted = is_wrapped and str(item.get("operation")).upper() == "DELETE"
            reading.events.append(_Reader(given, here, reading.warnings).event(now, deleted=deleted))
    report.raise_faults()
    return reading


class _Reader:
    def __init__(self, given: VtnEvent, report: Report, warnings: list[str]) -> None:
        self._given, self._report, self._warnings = given, report, warnings
        self._digest = hashlib.sha256(ascii(given.model_dump()).encode()).hexdigest()
        # One that no VTN has stored yet has no id.
        name = str(given.id) if given.id is not None else printable(given.eventName or self._digest[:16])
        short = hashlib.sha256(name.encode()).hexdigest()[:8]
        self._id = name if len(name) <= _LONGEST_ID else f"{name[: _LONGEST_ID - 9]}-{short}"

    def _warn(self, text: str) -> None:
        self._warnings.append(f"Event {quoted(self._id)}: {text}")

    def event(self, now: datetime, *, deleted: bool) -> CapacityEvent:
        given = self._given
        modified = read_time(given.modificationDateTime) or read_time(given.createdDateTime)
        event = CapacityEvent(
            id=self._id,
            program_id=str(given.programID),
            priority=given.priority,
            modified=modified,
            digest=self._digest,
            targets=self._targets(),
            periods=[],
            deleted=deleted,
        )
        if deleted or not self._has_limits() or self._is_cancelled():
            return event
        spans = list(self._spans(modified or now))
        total = self._duration(given.duration, self._report)
        if self._report.faults:
            return event
        first, last = min(start for start, _ in spans), max(end for _, end in spans)
        until = total.after(first) if total else last
        periods = [each._replace(end=min(each.end, until)) for each in self._periods(spans)]
        changes: dict[str, Any] = {"periods": sorted(each for each in periods if each.start < each.end)}
        if not changes["periods"]:
            self._warn("it lasts no time, and so is cancelled.")
        elif until > last:
            changes |= {"repeat_until": until, "cycle_seconds": (last - first).total_seconds()}
        return event.model_copy(update=changes)

    def _has_limits(self) -> bool:
        types = dict.fromkeys(each.type for interval in self._given.intervals or () for each in interval.payloads)
        if others := [name for name in types if not _is_limit(name)]:
            self._warn(f"only {_LIMIT} is applied, and not {listed(others)}.")
        elif not types:
            self._warn("it has no payload, and sets no limit.")
        return len(others) < len(types)

    def _is_cancelled(self) -> bool:
        """The event's own period is set to nothing, whatever its intervals still say of theirs."""
        period = self._given.intervalPeriod
        if period and is_unset(period.start or "") and read_duration(period.duration or "") == Duration(0, 0):
            self._warn("it lasts no time, and so is cancelled.")
            return True
        return False

    def _targets(self) -> list[str]:
        """In 3.0, one that names sites may also name the VEN or the area that they are in, which is no further site."""
        sites, others = list[str](), list[str]()
        for n, target in enumerate(self._given.targets or ()):
            here, faults = self._report.at("targets", n), self._report.counts.total()
            if not isinstance(target, dict):
                others += _name(target, here)
                continue
            typed = read_model(VtnValues, target, here)
            if self._report.counts.total() == faults:
                names = sites if typed.type.upper() in _SITE_TYPES else others
                names += [name for m, value in enumerate(typed.values) for name in _name(value, here.at("values", m))]
        return list(dict.fromkeys(sites or others))

    def _spans(self, now: datetime) -> Iterator[tuple[datetime, datetime]]:
        """Of each interval. It has its own start or follows the one before, and its own duration or the event's."""
        default, here = self._given.intervalPeriod or VtnPeriod(), self._report.at("intervalPeriod")
        periods = [interval.intervalPeriod or VtnPeriod() for interval in self._given.intervals or ()]
        places = [self._report.at("intervals", n, "intervalPeriod") for n in range(len(periods))]
        starts = [self._start(period.start, place) for period, place in zip(periods, places, strict=True)]
        usual, end = self._duration(default.duration, here), self._start(default.start, here) or now
        if default.start is None and periods[0].start is None:
            places[0].add("missing_field", "start is missing, here and in the event's intervalPeriod.", "start")
        for n, (period, place) in enumerate(zip(periods, places, strict=True)):
            start = starts[n] or end
            if duration := self._duration(period.duration, place) or usual:
                end = duration.after(start)
            elif n + 1 == len(periods):
                self._warn("its last interval has no duration, and holds until the event ends, changes or is deleted.")
                end = FOR_EVER
            elif following := starts[n + 1]:
                end = following
            elif period.duration is None and default.duration is None:
                place.add("missing_field", "duration is missing, here and in the event's intervalPeriod.", "duration")
            yield start, max(start, end)

    def _start(self, text: str | None, report: Report) -> datetime | None:
        if text is None or is_unset(text):
            return None
        if (time := read_time(text)) is None:
            message = f"start must be a time with an offset, such as 2026-01-15T17:00:00Z; got {shown(text)}."
            report.add("invalid_time", message, "start")
        return time

    def _duration(self, text: str | None, report: Report) -> Duration | None:
        duration = None if text is None else read_duration(text)
        if text is not None and duration is None:
            message = f"duration must be in ISO 8601 and not negative, such as PT15M; got {shown(text)}."
            report.add("invalid_duration", message, "duration")
        return duration

    def _periods(self, spans: list[tuple[datetime, datetime]]) -> Iterator[Period]:
        """Several values share their interval equally."""
        kw_per_unit, lowest = self._kw_per_unit(), 0.0
        for n, (interval, (start, end)) in enumerate(zip(self._given.intervals or (), spans, strict=True)):
            for m, payload in enumerate(interval.payloads):
                values = _numbers(payload, self._report.at("intervals", n, "payloads", m, "values"))
                for k, value in enumerate(values):
                    begin, until = (start + (end - start) * (part / len(values)) for part in (k, k + 1))
                    lowest = min(lowest, value)
                    yield Period(begin, until, round(min(max(value, 0.0) * kw_per_unit, _MOST_KW), 9))
        if lowest < 0:
            self._warn("a limit below 0 is taken as 0, since vehicles do not feed back.")

    def _kw_per_unit(self) -> float:
        for n, descriptor in enumerate(self._given.payloadDescriptors or ()):
            if _is_limit(descriptor.payloadType) and (unit := (descriptor.units or "").strip().upper()):
                if unit not in _KW_PER_UNIT:
                    message = f"units must be one of {', '.join(_KW_PER_UNIT)}; got {shown(descriptor.units)}."
                    self._report.add("unknown_unit", message, "payloadDescriptors", n, "units")
                if unit == "KVA":
                    self._warn("kVA hold as such at a PCC, and as kW at a bus or station.")
                return _KW_PER_UNIT.get(unit, 1.0)
        self._warn(f"no payload descriptor gives the units of {_LIMIT}, so they are taken as KW.")
        return 1.0


def _is_limit(payload_type: str) -> bool:
    return payload_type.strip().upper() == _LIMIT


def _name(value: object, report: Report) -> list[str]:
    if type(value) in (str, int):
        return [printable(str(value))]
    report.add("wrong_type", f"A target must be text; got {shown(value)}.")
    return []


def _numbers(payload: VtnValues, report: Report) -> list[float]:
    """None of a payload that is no limit."""
    if not _is_limit(payload.type):
        return []
    if not payload.values:
        report.add("missing_field", f"values is empty; {_LIMIT} needs a number.")
    numbers = []
    for n, value in enumerate(payload.values):
        if type(value) is int or (type(value) is float and math.isfinite(value)):
            numbers.append(float(max(min(value, 1e300), -1.0)))  # JSON's whole numbers have no bound
        elif type(value) is str and _DECIMAL.fullmatch(value):
            numbers.append(float(value))
        else:
            report.add("wrong_type", f"A limit must be a number; got {shown(value)}.", n)
    return numbers
