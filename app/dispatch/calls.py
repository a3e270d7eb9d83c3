"""A call, read part by part, so that one faulty session or measurement costs the others nothing."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from pydantic import ValidationError

from app.dispatch.memory import Channel, Reading
from app.domain.dispatch import DispatchCall, Measurement, OfflinePlug, Session
from app.domain.errors import InvalidInputError, refusal
from app.domain.grid import Grid
from app.domain.validation import parse
from app.domain.wording import listed, quoted

Entry = TypeVar("Entry", Session, Measurement)

MOST_SESSIONS = 20_000  # of a grid; a call with so many takes about two seconds
_MOST_WARNINGS = 50  # of single sessions and measurements
_MOST_RATINGS = 2.0  # no charger gives so many times its rating
_QUANTITIES = {"transformer": ["current_a"], "line": ["current_a"], "pcc": ["p_kw"], "bus": ["p_kw", "voltage_pu"]}


class Faulty(NamedTuple):
    """What can be read of a session that cannot be believed."""

    id: str
    station: str | None
    plug: str | None
    connector_id: int | None = None
    transaction_id: str | None = None


@dataclass(slots=True)
class Call:
    """What a body says, before it is held against the grid."""

    at: float | None
    valid_seconds: float
    stations: list[str] | None
    sessions: list[Session] | None
    measurements: list[Measurement]
    offline_plugs: list[OfflinePlug]
    faulty: list[Faulty] = field(default_factory=list)
    has_nameless: bool = False  # a session with no id, which may be any of those that are missing
    warnings: list[str] = field(default_factory=list)

    @property
    def listed(self) -> list[Session | Faulty]:
        return [*(self.sessions or ()), *self.faulty]

    def warn(self, warning: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(warning)
        elif len(self.warnings) == _MOST_WARNINGS:
            self.warnings.append("There are more faults than are listed.")

    def set_aside(self, session: Faulty, why: str) -> None:
        self.faulty.append(session)
        self.warn(f"Session {quoted(session.id)} gets the fallback: {why}")


def read_faultless(data: object) -> Call | None:
    if isinstance(data, dict) and isinstance(entries := data.get("sessions"), list) and len(entries) > MOST_SESSIONS:
        raise refusal("too_many_sessions", f"A call may have at most {MOST_SESSIONS:,} sessions.", "/sessions")
    try:
        return _call(DispatchCall.model_validate(data))
    except ValidationError:
        return None


def read_call(data: object) -> Call:
    """Raises `InvalidInputError` for a fault outside the lists, or if no session has an id."""
    if whole := read_faultless(data):
        return whole
    names = ("sessions", "measurements")
    lists = {name: data[name] for name in names if isinstance(data, dict) and isinstance(data.get(name), list)}
    if lists.get("sessions") and not any(_text(each, "id") for each in lists["sessions"]):
        lists = {}
    call = _call(parse(DispatchCall, data | {name: [] for name in lists} if isinstance(data, dict) else data))
    for n, entry in enumerate(lists.get("sessions", ())):
        session = _entry(Session, entry, call)
        if isinstance(session, Session):
            call.sessions = call.sessions or []
            call.sessions.append(session)
        elif name := _text(entry, "id"):
            connector = entry.get("connector_id")
            is_number = type(connector) is int and 0 < connector < 2**31
            where = _text(entry, "station"), _text(entry, "plug"), connector if is_number else None
            call.set_aside(Faulty(name, *where, _text(entry, "transaction_id")), session)
        else:
            call.has_nameless = True
            if station := _text(entry, "station"):  # whoever it is, it ends up on its fallback
                call.offline_plugs.append(OfflinePlug(station=station, plug=_text(entry, "plug")))
            call.warn(f"The session at /sessions/{n} has no id, so it gets no limit, and nobody is taken to have left.")
    for n, entry in enumerate(lists.get("measurements", ())):
        measurement = _entry(Measurement, entry, call)
        if isinstance(measurement, Measurement):
            call.measurements.append(measurement)
        else:
            call.warn(f"The measurement at /measurements/{n} is left out: {measurement}")
    return call


def _call(body: DispatchCall) -> Call:
    sessions = None if body.sessions is None else list(body.sessions)
    at = body.at.timestamp() if body.at else None
    return Call(at, body.valid_seconds, body.stations, sessions, list(body.measurements), list(body.offline_plugs))


def _entry(kind: type[Entry], entry: object, call: Call) -> Entry | str:
    """Or what is wrong with it, as long as there is a warning to say it in."""
    entry = _trimmed(entry, set(kind.model_fields))
    try:
        return parse(kind, entry) if len(call.warnings) < _MOST_WARNINGS else kind.model_validate(entry)
    except InvalidInputError as error:
        return error.faults[0].message.removeprefix(f"Session {quoted(_text(entry, 'id') or '')}: ")
    except ValidationError:
        return ""


def _trimmed(entry: object, known: set[str]) -> object:
    """One unknown field is enough to name, and each costs a search for what was meant."""
    if not isinstance(entry, dict):
        return entry
    return {name: entry[name] for name in (*sorted(entry.keys() & known), *sorted(entry.keys() - known)[:1])}


def _text(entry: object, name: str) -> str | None:
    """A field that should be an id. One that was sent as a whole number still tells which is meant."""
    value = entry.get(name) if isinstance(entry, dict) else None
    value = str(value) if type(value) is int and abs(value) < 10**30 else value
    return value if isinstance(value, str) and 0 < len(value) <= 200 and value.isprintable() else None


class Names:
    """What a grid has, for holding calls against."""

    def __init__(self, grid: Grid) -> None:
        self.stations = {station.id: station for station in grid.stations}
        self.plugs = {station.id: {plug.id for plug in station.plugs} for station in grid.stations}
        kv = {bus.id: bus.kv for bus in grid.buses}
        self._most_drawn: dict[str, tuple[float, float]] = {}  # kW, and amperes with all of it on one phase
        for station in grid.stations:
            kw = _MOST_RATINGS * max([station.charger_kw, *(plug.charger_kw or 0.0 for plug in station.plugs)])
            self._most_drawn[station.id] = kw, kw / kv[station.bus] * 3**0.5
        self.metered = {
            "transformer": {each.id for each in grid.transformers if each.in_service},
            "line": {each.id for each in grid.lines if each.in_service},
            "pcc": {pcc.bus for pcc in grid.pccs},
            "bus": set(kv),
            "voltage": set(kv),
        }

    def check_sessions(self, call: Call) -> None:
        """Sets aside those that cannot be."""
        named = [*(call.stations or ()), *(each.station for each in call.offline_plugs)]
        if unknown := [name for name in named if name not in self.stations]:
            call.warn(f"The grid has no such stations: {listed(unknown)}.")
        if call.sessions is None:
            return
        counts, good = Counter([each.id for each in call.listed]), []
        for session in call.sessions:
            if why := "it is listed more than once." if counts[session.id] > 1 else self._fault(session):
                ids = session.station, session.plug, session.connector_id, session.transaction_id
                call.set_aside(Faulty(session.id, *ids), why)
            else:
                good.append(session)
        call.sessions = good
        self._warn_of_crowds(call, good)
        if not call.faulty:
            return
        namesakes = dict.fromkeys((each.id, each.station, each.plug) for each in call.faulty if counts[each.id] > 1)
        places = Counter(name for name, _, _ in namesakes)
        call.offline_plugs += [  # one id at several plugs is several vehicles, which all get the fallback
            OfflinePlug(station=station, plug=plug) for name, station, plug in namesakes if station and places[name] > 1
        ]

    def _warn_of_crowds(self, call: Call, good: list[Session]) -> None:
        present = Counter([each.station for each in good])
        if crowded := [name for name, count in present.items() if count > (self.stations[name].plug_count or count)]:
            call.warn(f"Stations have more sessions than chargers, so their fallbacks are too high: {listed(crowded)}.")
        places = [(each.station, each.plug) for each in good if each.plug and self.plugs[each.station]]
        if len(set(places)) < len(places):
            plugs = Counter(places)
            shared = [each.id for each in good if each.plug and plugs[each.station, each.plug] > 1]
            call.warn(f"Sessions share a plug, and each is counted: {listed(shared)}.")

    def _fault(self, session: Session) -> str:
        station, plug = session.station, session.plug
        if station not in self.stations:
            return f"the grid has no station {quoted(station)}."
        if plug is not None and plug not in self.plugs[station] and self.plugs[station]:
            return f"station {quoted(station)} has no plug {quoted(plug)}."
        most_kw, most_a = self._most_drawn[station]
        is_too_much = abs(session.power_kw or 0.0) > most_kw
        for amperes in session.current_a or ():
            is_too_much |= abs(amperes or 0.0) > most_a
        return "it draws more than its charger can give. Is that in amperes and kW?" if is_too_much else ""

    def readings(self, call: Call, at: float) -> list[Reading]:
        """One for each channel."""
        readings: dict[Channel, Reading] = {}
        for each in call.measurements:
            places = [(kind, name) for kind in _QUANTITIES if (name := getattr(each, kind)) is not None]
            given = [name for name in ("current_a", "p_kw", "voltage_pu") if getattr(each, name) is not None]
            if len(places) != 1:
                call.warn("A measurement is left out: it must name one of transformer, line, pcc and bus.")
                continue
            [(kind, name)] = places
            if name not in self.metered[kind]:
                call.warn(f"A measurement is left out: the grid has no {kind} {quoted(name)} in service.")
                continue
            if not given or set(given) - set(_QUANTITIES[kind]):
                call.warn(f"Of {kind} {quoted(name)}, only {' and '.join(_QUANTITIES[kind])} can be measured.")
            when = min(each.read_at.timestamp(), at) if each.read_at else at
            for quantity in given:
                if quantity in _QUANTITIES[kind]:
                    metered = "voltage" if quantity == "voltage_pu" else kind
                    for phase, value in _by_phase(each, quantity):
                        readings[metered, name, phase] = Reading(metered, name, phase, when, value, value)
        return list(readings.values())


def _by_phase(measurement: Measurement, quantity: str) -> list[tuple[int, float]]:
    """A single value stands for all phases."""
    if quantity == "p_kw":
        return [(0, measurement.p_kw or 0.0)]
    values = getattr(measurement, quantity)
    return [(n, abs(value)) for n, value in enumerate(values * 3 if len(values) == 1 else values) if value is not None]
