"""A level as the answer gives it, and as the memory keeps it."""

from app.dispatch.memory import Visit
from app.dispatch.sockets import Socket
from app.dispatch.worth import Wants
from app.domain.dispatch import Reason, Setpoint

_SAME = 1e-6


def reason_for(visit: Visit, level: float, wanted: Wants, n: int, is_held: bool) -> Reason:
    """`n` is the vehicle's place in `wanted`."""
    if visit.faulty:
        return "fallback"
    if is_held:
        return "held"
    if level + wanted.claims.step[n] <= wanted.useful[n] + _SAME:
        return "shared" if level else "waiting"
    if wanted.is_capped[n]:
        return "cap_reached"
    if visit.own_most == 0:
        return "full"
    if wanted.is_held_back[n]:
        return "plan"
    return "maximum" if visit.own_most is None else "own_maximum"


def tell(visit: Visit, level: float, at: float, valid_until: float) -> None:
    level, last = round(level, 6), visit.limit
    if visit.beyond is not None:
        visit.reason = "ignores_limit"
    if last is None or level > last:
        visit.risen_at = at
    if last is None or level < last:
        visit.fallen_at = at
    if last is not None and level < last:
        visit.earlier_limit = max(last, visit.earlier_limit if at < visit.earlier_until else 0.0)
        visit.earlier_until = visit.valid_until
        visit.pauses += not level and visit.own_most != 0
    visit.limit, visit.valid_until = level, max(visit.valid_until, valid_until)


def setpoint_of(visit: Visit, socket: Socket) -> Setpoint:
    level, kw_per_level = visit.limit or 0.0, socket.levels(visit).kw_per_level
    fallback = 0.0 if visit.reason == "cap_reached" else visit.fallback
    return Setpoint.model_construct(
        id=visit.id,
        limit_a=level if socket.in_amperes else None,
        limit_kw=round(level * kw_per_level, 3),
        reason=visit.reason,
        limited_by=visit.limited_by,
        phases=socket.lines(visit) if socket.in_amperes and socket.is_wired else None,
        fallback_a=fallback if socket.in_amperes else None,
        fallback_kw=round(fallback * kw_per_level, 3),
        ocpp=None,
    )


def unknown_setpoint(name: str) -> Setpoint:
    """For a session at no known station, whose draw could be counted nowhere."""
    return Setpoint(id=name, limit_a=0.0, limit_kw=0.0, reason="fallback", fallback_a=0.0)
