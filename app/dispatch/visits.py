"""Who is plugged in: a call's sessions, taken into the memory."""

from typing import NamedTuple

from app.dispatch.calls import MOST_SESSIONS, Call, Faulty, Names
from app.dispatch.drawn import note_sample
from app.dispatch.habits import tally
from app.dispatch.learning import learn, read_meter
from app.dispatch.memory import Heard, Memory, Visit
from app.dispatch.sockets import Sockets
from app.domain.dispatch import Session
from app.domain.errors import refusal

_NEW_SECONDS = 10.0  # a list that lacks so new a session may have been made before it came
_SAMPLE_SECONDS = 60.0  # chargers send their meter values this seldom
_LEAST_PRIORITY = 1e-3  # below this, ratios of priorities are more than a linear program can tell apart
_LEFT_KEPT = 10_000
_FORGOTTEN_SECONDS = 2 * 86_400.0  # a session that no call has listed for so long has left
# So many calls in a row this far behind the newest, each later than the last, show that its time was wrong.
_FAR_BEHIND_SECONDS, _CALLS_TO_RESTART = 900.0, 3
_STATED = "energy_kwh", "max_kwh", "priority", "phases", "max_current_a", "min_current_a", "max_kw"


class Turn(NamedTuple):
    """How a call stands to the answers before it."""

    at: float
    scope: set[str]  # the stations for which its list is complete
    is_late: bool  # a later call has been answered for some of them, so it tells nothing new
    is_rival: bool  # it is late, of the same time or was under way beside another: either answer may be applied last
    sequence: int  # of the newest answer


def take_turn(memory: Memory, call: Call, names: Names, at: float, began: float) -> Turn:
    """`began` is the database's time when the call reached it."""
    everywhere = names.stations.keys() if call.stations is None else names.stations.keys() & call.stations
    scope = set() if call.sessions is None else set(everywhere)
    if at >= memory.at - _FAR_BEHIND_SECONDS:
        memory.late_calls = []
    elif call.sessions is not None:  # measurements alone may well be old ones
        memory.late_calls = [*(each for each in memory.late_calls if each < at), at]
        if len(memory.late_calls) >= _CALLS_TO_RESTART:
            call.warn("An earlier call's time lay far ahead of these, so what was learnt until then is dropped.")
            fresh = Memory(sequence=memory.sequence, left=memory.left)
            for name in fresh.__slots__:
                setattr(memory, name, getattr(fresh, name))
    named = scope | {each.station for each in call.listed}
    heard = [each for each in memory.heard.values() if each.station in named]
    is_late = any(at < each.at for each in heard)
    if is_late:
        call.warn("A later call has been answered, so this one changes nothing that is in force.")
    memory.at = max(memory.at, at)
    return Turn(at, scope, is_late, any(at <= each.at or began < each.clock for each in heard), memory.sequence)


def turn_again(memory: Memory, turn: Turn, at: float) -> Turn:
    """After a wait, in which other calls may have been answered."""
    is_late = any(each.at > turn.at for each in memory.heard.values() if each.station in turn.scope)
    memory.at = max(memory.at, at)
    return Turn(at, turn.scope, is_late, turn.is_rival or memory.sequence != turn.sequence, memory.sequence)


def note_heard(memory: Memory, call: Call, turn: Turn) -> None:
    for station in turn.scope:
        heard = memory.heard.get(station) or memory.heard.setdefault(station, Heard(station))
        heard.valid_until, heard.offline_plugs = max(heard.valid_until, turn.at), []
    for each in call.offline_plugs:
        if each.station in turn.scope:
            memory.heard[each.station].offline_plugs.append(each.plug)


def note_answered(memory: Memory, turn: Turn, valid_until: float, clock: float) -> None:
    for station in turn.scope:
        heard = memory.heard.get(station) or memory.heard.setdefault(station, Heard(station))
        heard.at, heard.valid_until, heard.clock = turn.at, valid_until, clock


def take_sessions(memory: Memory, call: Call, names: Names, sockets: Sockets, turn: Turn) -> None:
    for visit in [each for each in memory.visits.values() if each.station not in names.stations]:
        del memory.visits[visit.id]
    for visit in [each for each in memory.visits.values() if turn.at - each.seen_at > _FORGOTTEN_SECONDS]:
        _leave(memory, visit, turn.at)
    for session in call.sessions or ():
        if not (turn.is_late and session.id in memory.visits):
            _update(_visit(memory, session, turn.at), session, sockets, memory, turn.at)
    for faulty in call.faulty:
        if faulty.id not in memory.visits and faulty.station in names.stations:
            _visit(memory, faulty, turn.at).plug = (
                faulty.plug if faulty.plug in names.plugs[faulty.station or ""] else None
            )
        if faulty.id in memory.visits:
            memory.visits[faulty.id].faulty, memory.visits[faulty.id].seen_at = True, turn.at
    if not (turn.is_rival or call.has_nameless):
        _take_leavers(memory, call, turn)
    if len(memory.visits) > MOST_SESSIONS:
        message = f"With those of earlier calls, the grid would have over {MOST_SESSIONS:,} sessions."
        raise refusal("too_many_sessions", message, "/sessions")


def _take_leavers(memory: Memory, call: Call, turn: Turn) -> None:
    listed = {each.id for each in call.listed}
    for visit in [each for each in memory.visits.values() if each.id not in listed and each.station in turn.scope]:
        if turn.at - visit.first_seen >= _NEW_SECONDS:
            _leave(memory, visit, turn.at)


def _leave(memory: Memory, visit: Visit, at: float) -> None:
    del memory.visits[visit.id]
    visit.left_at = at
    if at - visit.seen_at < _FORGOTTEN_SECONDS:
        tally(memory.tallies, visit)
    memory.left.append(visit)
    del memory.left[:-_LEFT_KEPT]
    memory.has_news = True


def _visit(memory: Memory, session: Session | Faulty, at: float) -> Visit:
    """An id that turns up at another plug is a new visit: what was learnt of its wiring no longer holds."""
    visit = memory.visits.get(session.id)
    if visit and (visit.station != session.station or (visit.plug and session.plug and visit.plug != session.plug)):
        _leave(memory, visit, at)
    if session.id not in memory.visits:
        memory.visits[session.id] = Visit(session.id, session.station or "", session.plug, at, at, at)
        memory.has_news = memory.has_newcomer = True
    return memory.visits[session.id]


def _update(visit: Visit, session: Session, sockets: Sockets, memory: Memory, at: float) -> None:
    """What was stated once stands until something else is."""
    before = visit.departure, visit.energy_kwh, visit.own_most == 0
    if visit.offline and not session.offline:  # its limit has yet to reach it
        visit.risen_at = visit.fallen_at = at
    visit.plug, visit.offline, visit.faulty = session.plug or visit.plug, session.offline, False
    if session.arrival:
        if (arrival := session.arrival.timestamp()) < at and arrival != visit.arrival:
            visit.expected = []
        visit.arrival = min(arrival, at)
    if session.departure and (departure := session.departure.timestamp()) > visit.arrival:
        visit.departure = departure
    stated = session.__dict__
    for name in _STATED:
        if stated[name] is not None:
            setattr(visit, name, stated[name])
    if before[:2] != (visit.departure, visit.energy_kwh):
        visit.expected = []
    visit.priority = visit.priority and max(visit.priority, _LEAST_PRIORITY)
    socket, sample = sockets.at(visit.station, visit.plug), (visit.charged_kwh, visit.drawn_kw)
    read_meter(visit, session, socket, at)
    read_at = min(session.read_at.timestamp(), at) if session.read_at else at
    if visit.read_at and not session.read_at and sample == (session.charged_kwh, visit.drawn_kw):
        read_at = max(visit.read_at, at - _SAMPLE_SECONDS)  # the charger's last values, passed on again
    if read_at > visit.read_at:
        learn(visit, socket, read_at)
    note_sample(visit, session, sample, read_at)
    visit.seen_at, visit.read_at = at, read_at
    memory.has_news |= before != (visit.departure, visit.energy_kwh, visit.own_most == 0)
