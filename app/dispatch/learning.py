"""What a vehicle's draw tells of it: its phases, its own maximum and minimum, that it is full or does not obey."""

import math

from app.dispatch.memory import Visit
from app.dispatch.sockets import Levels, Socket
from app.domain.dispatch import Session

IDLE_A, _IDLE_KW = 1.0, 0.2  # a car's electronics draw up to this
_SURE_A = 3.0  # a car that draws this on one line has closed all the relays that it will
_SLACK_A, _SLACK_KW, _SLACK_SHARE = 1.5, 0.4, 0.1  # how far an obedient, hungry car's meter may be from its limit
_FALL_SECONDS, RISE_SECONDS = 30.0, 60.0  # for a new limit to reach the car, and its draw to reach us
_STARTING_SECONDS = 180.0
_USUAL_A = 16.0
_WAKING_A = 13.0  # every car starts at this; some do not at 6 A
_LATE_SECONDS = 5.0  # a call may come so long after `valid_until` with the limit still taken to have held

# A vehicle that takes less than it may is offered more again after this long, and then after twice as long each time.
_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1800.0, 21_600.0
# One that draws nothing is always offered room that nobody needs. After this long it is also tried at others' cost:
_RETRY_UNSTARTED_SECONDS, _RETRY_STOPPED_SECONDS, _RETRY_FULL_SECONDS = 900.0, 10_800.0, 86_400.0
_FULL_SHARE = 0.5  # of its stated need: drivers ask for more than they take, but seldom twice as much


def has_meter(session: Session) -> bool:
    return any(each is not None for each in (session.current_a, session.power_kw, session.charged_kwh))


def read_meter(visit: Visit, session: Session, socket: Socket, at: float) -> None:
    """Its draw: by its currents, else its power, else what its energy meter has gained."""
    hours, lines = (at - visit.seen_at) / 3600, socket.lines(visit)
    currents = [abs(amperes or 0.0) for amperes in session.current_a or ()]
    if socket.most_lines == 1 and currents and socket.in_amperes:  # between two phases, L1 and L2 carry the same
        currents = [max(currents)]
    visit.line_draws, visit.draw = currents, None
    if currents and (socket.in_amperes or session.power_kw is None):
        per_line = socket.kw_per_a if socket.charger.ac or len(currents) == 1 else socket.kw_per_a / len(currents)
        visit.drawn_kw = sum(currents) * per_line
        visit.draw = max(currents) if socket.in_amperes else visit.drawn_kw
    elif session.power_kw is not None:
        visit.drawn_kw = max(session.power_kw, 0.0)
        visit.draw = visit.drawn_kw / (socket.kw_per_a * lines if socket.in_amperes else 1.0)
    elif session.charged_kwh is not None and hours > 0:
        allowed_kw = (visit.limit or 0.0) * socket.levels(visit).kw_per_level
        visit.drawn_kw = min(max(session.charged_kwh - visit.charged_kwh, 0.0) / hours, allowed_kw)
    elif hours > 0:
        visit.drawn_kw = 0.0
    if session.charged_kwh is not None:
        visit.charged_kwh = session.charged_kwh
    else:
        visit.charged_kwh += visit.drawn_kw * hours
    if max(currents, default=0.0) >= _SURE_A:
        visit.lines = max(visit.lines, *(n + 1 for n, amperes in enumerate(currents) if amperes >= IDLE_A))


def learn(visit: Visit, socket: Socket, at: float) -> None:
    """From its draw under the limit that it has had."""
    draw, limit = visit.draw, visit.limit
    if draw is None or limit is None or visit.offline:
        return
    slack = max(_SLACK_A if socket.in_amperes else _SLACK_KW, _SLACK_SHARE * limit)
    if at > visit.valid_until + _LATE_SECONDS and abs(draw - visit.fallback) <= slack:
        return  # it shows its fallback
    if draw > limit + slack:
        if at - visit.fallen_at >= _FALL_SECONDS:
            visit.beyond = max(visit.beyond or 0.0, draw)
        if draw > (visit.own_most or 0.0) + slack:  # it woke just as its room was handed on
            visit.own_most = None
        return
    visit.beyond = None
    if limit == 0:
        return
    is_idle = draw < (IDLE_A if socket.in_amperes else min(_IDLE_KW, limit / 2))
    if not is_idle:
        visit.lowest_taken = min(visit.lowest_taken or limit, limit)
        visit.highest_drawn = max(visit.highest_drawn, draw)
    # Its power alone does not tell a car on one phase from one that takes a third as much on three.
    is_ambiguous = socket.in_amperes and not visit.line_draws and not visit.phases and socket.most_lines > 1
    if not is_idle and (draw >= limit - slack or is_ambiguous):
        if visit.own_most is not None and (draw > visit.own_most + slack / 2 or is_ambiguous):
            visit.own_most = None
    elif at - visit.risen_at >= RISE_SECONDS:
        _takes_less(visit, socket, 0.0 if is_idle else draw, limit, at)


def _takes_less(visit: Visit, socket: Socket, draw: float, limit: float, at: float) -> None:
    if not draw and socket.in_amperes and visit.own_most is None:
        levels = socket.levels(visit)
        waking = min(visit.lowest_taken or math.inf, math.ceil(_WAKING_A / levels.step) * levels.step, levels.most)
        if limit < waking:
            visit.own_least = waking
            return
    if visit.own_most is None or (draw == 0) != (visit.own_most == 0):
        visit.retry_seconds = _RETRY_SECONDS if draw else _idle_seconds(visit, socket)
    elif at >= visit.retry_at:
        visit.retry_seconds = min(2 * visit.retry_seconds, _LONGEST_RETRY_SECONDS)
    visit.own_most, visit.retry_at = draw, at + visit.retry_seconds


def _idle_seconds(visit: Visit, socket: Socket) -> float:
    """One that tapered first, or has about what it asked for, is full. Any other may have paused by itself."""
    if visit.lowest_taken is None and visit.charged_kwh <= 1:
        return _RETRY_UNSTARTED_SECONDS
    has_enough = visit.charged_kwh >= _FULL_SHARE * (visit.energy_kwh or math.inf)
    return _RETRY_FULL_SECONDS if has_enough or _is_tapering(visit, socket.in_amperes) else _RETRY_STOPPED_SECONDS


def _is_tapering(visit: Visit, in_amperes: bool) -> bool:
    slack = _SLACK_A if in_amperes else _SLACK_KW
    return visit.own_most is not None and visit.own_most < visit.highest_drawn - slack


def likely_level(visit: Visit, levels: Levels, socket: Socket) -> float:
    """Beyond this, what it is given will most likely go unused.

    It is full, tapers or has shown its maximum; it has yet to draw, and takes room on phases that it may not use; or it
    may be one of the many that take 16 A.
    """
    in_amperes = socket.in_amperes
    slack = _SLACK_A if in_amperes else _SLACK_KW
    if visit.own_most == 0:
        return 0.0 if visit.highest_drawn else levels.most
    if visit.own_most is not None:
        return levels.least if _is_tapering(visit, in_amperes) else _enough_for(visit.own_most - slack / 5, levels)
    is_unknown = not (visit.drawn_kw or visit.lines or visit.phases or visit.charged_kwh)
    if in_amperes and socket.most_lines > 1 and is_unknown:
        return levels.least
    if not in_amperes or visit.max_current_a or visit.highest_drawn > _USUAL_A + slack:
        return levels.most
    likely = _USUAL_A + 2 * slack * (visit.highest_drawn >= _USUAL_A - slack)
    return math.ceil(likely / levels.step) * levels.step


def proved_level(visit: Visit) -> float:
    """Up to which it is sure to draw what it is told, on phases that are known."""
    if not visit.lines or visit.offline or visit.faulty or visit.beyond is not None:
        return 0.0
    return visit.highest_drawn if visit.own_most is None else visit.own_most


def is_starting(visit: Visit, at: float) -> bool:
    """Whether it is yet to show what it draws: it has just come, or is being tried with more than the least."""
    is_unknown = visit.lowest_taken is None and visit.own_most is None
    return is_unknown and (at - visit.first_seen < _STARTING_SECONDS or visit.own_least > 0)


def useful_level(visit: Visit, levels: Levels, in_amperes: bool, at: float) -> float:
    """The most that it will take, or that it is to be tried with."""
    own = visit.own_most
    if own is None:
        return levels.most
    slack = _SLACK_A if in_amperes else _SLACK_KW
    if at >= visit.retry_at:
        own += 1.5 * max(slack, _SLACK_SHARE * own)
    elif own == 0:
        return 0.0
    else:
        own -= slack / 5  # a meter that reads a little high is not worth a whole step
    return _enough_for(own, levels)


def _enough_for(draw: float, levels: Levels) -> float:
    return min(max(math.ceil(draw / levels.step - 1e-9) * levels.step, levels.least), levels.most)
