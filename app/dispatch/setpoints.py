"""A level as the answer gives it, and as the memory keeps it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.dispatch.memory import Visit
from app.dispatch.sockets import Socket
from app.dispatch.worth import Wants
from app.domain.dispatch import Reason
from app.grid.arrays import Floats

_SAME = 1e-6
_CAUSES: tuple[Reason, ...] = "waiting", "shared", "cap_reached", "plan", "maximum"


@dataclass
class Told:
    """A `Setpoint` that is not validated, which for thousands would take longer than to find them."""

    id: str
    limit_a: float | None
    limit_kw: float
    reason: Reason
    limited_by: str | None = None
    phases: int | None = None
    fallback_a: float | None = None
    fallback_kw: float = 0.0
    ocpp: dict[str, Any] | None = None


def reasons(levels: Floats, wanted: Wants) -> list[Reason]:
    """By vehicle, as far as the sharing tells."""
    is_short = levels + wanted.claims.step <= wanted.useful + _SAME
    cause = np.where(is_short, levels > 0, np.where(wanted.is_capped, 2, np.where(wanted.is_held_back, 3, 4)))
    return [_CAUSES[n] for n in cause.tolist()]


def explain(visit: Visit, socket: Socket, reason: Reason, is_held: bool, limited_by: str | None) -> None:
    """A call that is repeated gives the reasons of the first."""
    if visit.beyond is not None:
        reason = "ignores_limit"
    elif visit.offline:
        reason = "held"
    elif visit.faulty:
        reason = "fallback"
    elif is_held:
        return
    elif visit.own_most == 0 and reason != "cap_reached":
        reason = "full"
    elif reason == "maximum" and (visit.own_most or _states_less(visit, socket)):
        reason = "own_maximum"
    visit.reason, visit.limited_by = reason, limited_by if reason in ("shared", "waiting") else None


def _states_less(visit: Visit, socket: Socket) -> bool:
    if not (visit.max_current_a or visit.max_kw):
        return False
    return socket.levels(visit).most < socket.offered(socket.lines(visit), True).most


def tell(visit: Visit, level: float, at: float, valid_until: float) -> None:
    level, last = round(level, 6), visit.limit
    if last is None or level > last:
        visit.risen_at = at
    if last is None or level < last:
        visit.fallen_at = at
    if last is not None and level < last:
        visit.earlier_limit = max(last, visit.earlier_limit if at < visit.earlier_until else 0.0)
        visit.earlier_until = visit.valid_until
        visit.pauses += not level and visit.own_most != 0
    visit.limit = level
    if not visit.offline:
        visit.valid_until = max(visit.valid_until, valid_until)


def setpoint_of(visit: Visit, socket: Socket, kw_per_level: float) -> Told:
    level = visit.limit or 0.0
    fallback = 0.0 if visit.reason == "cap_reached" else visit.fallback
    return Told(
        id=visit.id,
        limit_a=level if socket.in_amperes else None,
        limit_kw=round(level * kw_per_level, 3),
        reason=visit.reason,
        limited_by=visit.limited_by,
        phases=socket.lines(visit) if socket.in_amperes and socket.is_wired else None,
        fallback_a=fallback if socket.in_amperes else None,
        fallback_kw=round(fallback * kw_per_level, 3),
    )


def unknown_setpoint(name: str) -> Told:
    """For a session at no known station, whose draw could be counted nowhere."""
    return Told(id=name, limit_a=0.0, limit_kw=0.0, reason="fallback", fallback_a=0.0)
