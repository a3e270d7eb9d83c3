"""What dispatch remembers of a grid from call to call. Times are seconds since 1970.

A *level* is a setpoint in its charger's own unit: amperes where the station has `charger_a`, else kW.
"""

import zlib
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any, TypeVar

import orjson

from app.domain.dispatch import Reason

T = TypeVar("T")
Channel = tuple[str, str, int]  # a meter's kind and element, and a phase of it


@dataclass(slots=True)
class Visit:
    """A vehicle at a plug."""

    id: str
    station: str
    plug: str | None
    arrival: float
    first_seen: float
    seen_at: float = 0.0
    left_at: float = 0.0

    # As stated, by the session or by its stored request
    departure: float | None = None
    energy_kwh: float | None = None
    max_kwh: float | None = None
    priority: float | None = None
    phases: int | None = None
    max_current_a: float | None = None
    min_current_a: float | None = None
    max_kw: float | None = None
    is_request: bool | None = None  # null until that has been looked up
    of_request: dict[str, float | None] = field(default_factory=dict)  # what that said
    reported_at: float = 0.0  # to that
    offline: bool = False
    faulty: bool = False

    # As metered
    charged_kwh: float = 0.0
    read_at: float = 0.0
    read_after: float = 0.0  # the earliest that they can have been read
    draw: float | None = None  # its level on the phase that draws most
    line_draws: list[float] = field(default_factory=list)  # amperes by L1 to L3, where they are known
    drawn_kw: float = 0.0
    gained_kw: float = 0.0  # by how much that is more than the reading before
    dropped_kw: float = 0.0  # the last fall in its draw that no limit caused, and when that was read
    dropped_at: float = 0.0

    # As learnt
    expected: list[float] = field(default_factory=list)  # of its stay and need, by `habits`
    lines: int = 0  # it has been seen to draw on so many of L1 to L3; 0 until it has drawn
    own_most: float | None = None  # the level that it stays at below its limit; 0 when it is full
    own_least: float = 0.0
    highest_drawn: float = 0.0
    lowest_taken: float | None = None  # the lowest limit under which it has drawn
    retry_at: float = 0.0  # when it is offered more than `own_most` again
    retry_seconds: float = 0.0
    beyond: float | None = None  # the highest level that it has drawn while it ignores its limit

    # As told
    limit: float | None = None
    fallback: float = 0.0
    reason: Reason = "waiting"
    limited_by: str | None = None
    valid_until: float = 0.0
    risen_at: float = 0.0
    fallen_at: float = 0.0
    earlier_limit: float = 0.0  # a higher one, which a charger that missed the cut may hold until `earlier_until`
    earlier_until: float = 0.0
    pauses: int = 0

    def held(self, at: float) -> float:
        """The most that it may be drawing with our leave, if it missed the last answers."""
        lapsed = self.fallback if at >= self.valid_until else 0.0
        if at < self.earlier_until:
            lapsed = max(lapsed, self.earlier_limit)
        elif self.earlier_limit and self.seen_at <= self.fallen_at:  # no call has vouched for it since the cut
            lapsed = self.fallback
        return max(self.limit or 0.0, lapsed)


@dataclass(slots=True)
class Reading:
    """The newest believed value of one channel: a meter, and a phase of it."""

    kind: str  # transformer, line, pcc, bus or voltage
    element: str
    phase: int
    at: float
    value: float  # in A, kW or p.u.
    base: float  # the same, less what the vehicles added to it
    surprise: float = 1.0  # its errors of prediction, squared, over those that were reckoned with
    # Where the vehicles' draw is known only within bounds: how much higher and lower `base` may be, and since when.
    blur_up: float = 0.0
    blur_down: float = 0.0
    sharp_at: float = 0.0
    least_then: float = 0.0  # the least and the most that the vehicles added when the value last changed
    most_then: float = 0.0
    direction: float = 1.0  # -1 for a current that is taken for an export; `base` has this sign in it
    mirrored: float | None = None  # `base` if it runs the other way; null once that is ruled out
    if_import: float = 0.0  # so much is added to `base`, as long as an export may as well be an import
    fell_at: float = 0.0  # of a fall in `base` that is yet to be believed, and the forecast's error if it is true
    fell_to: float = 0.0
    hidden: float = 0.0  # so much is added to `base` for a rise that vehicles may hide, and when that was betrayed
    hidden_at: float = 0.0
    is_doubted: bool = False  # a newer value was not believed
    excess: float = 0.0  # the least that `base` is, if that is more than the forecast and its wide margin
    highest: float = 0.0  # the most of that which two readings in a row have had
    highest_at: float = 0.0

    @property
    def channel(self) -> Channel:
        return self.kind, self.element, self.phase


@dataclass(slots=True)
class Heard:
    """The last answer for a station."""

    station: str
    at: float = 0.0
    valid_until: float = 0.0
    clock: float = 0.0  # the database's time when it was given
    offline_plugs: list[str | None] = field(default_factory=list)


@dataclass(slots=True)
class Memory:
    """All of it. A field that a stored one lacks takes its default."""

    visits: dict[str, Visit] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    heard: dict[str, Heard] = field(default_factory=dict)
    left: list[Visit] = field(default_factory=list)  # not yet passed on to requests and history
    at: float = 0.0  # of the newest call
    sequence: int = 0
    looked_up_at: float = 0.0  # when all visits were last looked for among the stored requests
    late_calls: list[float] = field(default_factory=list)  # `at` of the last calls, while they are far behind
    warnings: list[str] = field(default_factory=list)  # of the last answer
    near_limits: list[str] = field(default_factory=list)  # the timed limits that the fallbacks keep, each as JSON

    # Of finished visits: see `habits.Tallies`
    tallies: dict[str, list[float]] = field(default_factory=dict)

    # For re-plans
    load_factor: float = 1.0  # of the forecast's consumption, as measured
    further_loads: list[tuple[str, str, float]] = field(default_factory=list)  # bus, wiring and kW beyond it
    is_short: bool = False  # some vehicle got less than it takes
    has_news: bool = False  # since the last re-plan
    has_newcomer: bool = False
    planned_at: float = 0.0
    planned_factor: float = 1.0


_TABLES: dict[str, type] = {"visits": Visit, "left": Visit, "readings": Reading, "heard": Heard}
_NAMES = {kind: [each.name for each in fields(kind)] for kind in (Memory, *_TABLES.values())}
_VALUES = {kind: attrgetter(*names) for kind, names in _NAMES.items()}


def as_time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def pack(memory: Memory) -> bytes:
    """Lists are stored as a header and rows, which is a third of the size of objects."""
    document = dict(zip(_NAMES[Memory], _VALUES[Memory](memory), strict=True))
    for name, kind in _TABLES.items():
        items = document[name]
        document[name] = [_NAMES[kind], *map(_VALUES[kind], items.values() if isinstance(items, dict) else items)]
    return zlib.compress(orjson.dumps(document), 1)


def unpack(packed: bytes) -> Memory:
    if not packed:
        return Memory()
    document = orjson.loads(zlib.decompress(packed))
    document |= {name: _records(kind, *document[name]) for name, kind in _TABLES.items()}
    document["visits"] = {visit.id: visit for visit in document["visits"]}
    document["heard"] = {heard.station: heard for heard in document["heard"]}
    return Memory(**{name: document[name] for name in _NAMES[Memory] if name in document})


def _records(kind: type[T], header: list[str], *rows: list[Any]) -> list[T]:
    names = _NAMES[kind]
    if header == names:
        return [kind(*row) for row in rows]
    return [kind(**{name: value for name, value in zip(header, row, strict=True) if name in names}) for row in rows]
