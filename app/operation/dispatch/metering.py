"""What the vehicles' energy meters have gained, without their glitches: a reading of 0, a spike, a reset."""

from app.dispatch.memory import Visit
from app.dispatch.sockets import Sockets
from app.operation.readings import most_gain_kwh

_SURELY_TRUE_KWH = 1.0  # a smaller gain is not checked, which spares an ordinary call the work


def gains_kwh(
    before: list[tuple[Visit, float]], believed: dict[str, float], sockets: Sockets, at: float
) -> list[float]:
    """For each visit and its last reading.

    `believed` has, by id, the last good reading of each meter that has since jumped, and is kept up to date. Such a
    meter counts again once it is back, or goes on from where it has jumped to.
    """
    earlier = believed.copy()
    believed.clear()
    gains = []
    for visit, last in before:
        now, good = visit.charged_kwh, earlier.get(visit.id)
        if good is not None and _is_possible(now - good, visit, sockets, at):
            gains.append(now - good)
        elif (good is None or now != last) and _is_possible(now - last, visit, sockets, at):
            gains.append(now - last)
        else:
            gains.append(0.0)
            believed[visit.id] = last if good is None else good
    return gains


def _is_possible(gain_kwh: float, visit: Visit, sockets: Sockets, at: float) -> bool:
    """The bound is the whole stay's, since a meter may report seldom."""
    if gain_kwh <= _SURELY_TRUE_KWH or not sockets.has(visit.station):
        return gain_kwh >= 0
    most_kw = sockets.at(visit.station, visit.plug).charger.most_kw
    return gain_kwh <= most_gain_kwh(most_kw, at - visit.arrival)
