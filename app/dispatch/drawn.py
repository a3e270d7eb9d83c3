"""What the vehicles drew when the meters were read, as far as their sessions tell."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.dispatch.draws import Pattern
from app.dispatch.learning import RISE_SECONDS
from app.dispatch.memory import Visit
from app.dispatch.sockets import Socket, Sockets
from app.domain.dispatch import Session
from app.grid.arrays import Floats

_IDLE_KW = 0.2  # on one leg: no more than a car's electronics
_RAMP_SECONDS = 15.0  # a vehicle that is charging has followed a higher limit by then; one that starts takes longer
_AT_LIMIT = 0.9  # a vehicle that draws this share of its limit is held back by that


class Span(NamedTuple):
    """When the first and the last of a call's meters were read."""

    since: float
    until: float


class Drawn:
    """By connection, in MW, at any time in `span`. `reserves` may be drawing unseen."""

    def __init__(
        self, visits: list[Visit], sockets: Sockets, reserves: list[tuple[Pattern, float]], span: Span, count: int
    ) -> None:
        self._visits, self._sockets, self._span, self._count = visits, sockets, span, count
        self._parts: list[tuple[int, float, float]] = []  # a leg, one vehicle's least kW on it, and when that was read
        least_kw, more_kw = [0.0] * count, [0.0] * count
        for visit in visits:
            socket = sockets.at(visit.station, visit.plug)
            legs = _legs(visit, socket)
            least, most = _bounds_kw(visit, socket, span)
            if least and socket.is_wired and len(socket.legs) > 1 and (total_a := sum(visit.line_draws)):
                for leg, amperes in zip(socket.legs, visit.line_draws, strict=False):
                    self._parts.append((leg, least * amperes / total_a, visit.read_at))
            elif least:
                self._parts += [(leg, least / len(legs), visit.read_at) for leg in legs]
            for leg in legs if most != least else ():
                more_kw[leg] += (most - least) / len(legs)
        for leg, kw, _ in self._parts:
            least_kw[leg] += kw
        for pattern, level in reserves:
            for leg in pattern.legs:
                more_kw[leg] += 1e3 * pattern.mw * level
        # The two are the same for a vehicle that is metered, and whose limit had reached it and its meter by then.
        self.least: Floats = _in_mw(least_kw)
        self.most: Floats = self.least + _in_mw(more_kw)

    @cached_property
    def smallest(self) -> Floats:
        """The least that one vehicle's stop takes away; 0 where none charges."""
        smallest_kw = [0.0] * self._count
        for leg, kw, _ in self._parts:
            if kw > _IDLE_KW and not 0 < smallest_kw[leg] < kw:
                smallest_kw[leg] = kw
        return _in_mw(smallest_kw)

    def unread_since(self, time: float) -> Floats:
        """The part of `least` that may have stopped by then, as its sessions have not been read later."""
        unread_kw = [0.0] * self._count
        for leg, kw, read_at in self._parts:
            if read_at <= time:
                unread_kw[leg] += kw
        return _in_mw(unread_kw)

    @cached_property
    def leavers(self) -> tuple[Floats, Floats]:
        """Of those who have just left: their last draw, and their part of `most`."""
        last_kw, most_kw = [0.0] * self._count, [0.0] * self._count
        for visit in (each for each in self._visits if each.left_at):
            socket = self._sockets.at(visit.station, visit.plug)
            for leg in (legs := _legs(visit, socket)):
                last_kw[leg] += visit.drawn_kw / len(legs)
                most_kw[leg] += _bounds_kw(visit, socket, self._span)[1] / len(legs)
        return _in_mw(last_kw), _in_mw(most_kw)

    def dropped_since(self, time: float) -> Floats:
        """What sessions that were read later show to have stopped, perhaps by then already."""
        dropped_kw = [0.0] * self._count
        for visit in self._visits:
            if kw := visit.drawn_kw if visit.left_at else visit.dropped_kw * (visit.dropped_at > time):
                for leg in (legs := _legs(visit, self._sockets.at(visit.station, visit.plug))):
                    dropped_kw[leg] += kw / len(legs)
        return _in_mw(dropped_kw)

    @cached_property
    def unused(self) -> Floats:
        """What their limits allowed beyond `most`: a meter may show a vehicle that has stopped since, or has woken."""
        unused_kw = [0.0] * self._count
        for visit in self._visits:
            socket = self._sockets.at(visit.station, visit.plug)
            is_cut = visit.fallen_at >= self._span.since - RISE_SECONDS
            allowed_kw = max(visit.limit or 0.0, visit.earlier_limit * is_cut) * socket.levels(visit).kw_per_level
            for leg in (legs := _legs(visit, socket)):
                unused_kw[leg] += max(allowed_kw - _bounds_kw(visit, socket, self._span)[1], 0.0) / len(legs)
        return _in_mw(unused_kw)


def note_sample(visit: Visit, session: Session, before: tuple[float, float], read_at: float) -> None:
    """After its meter was read. `before` are its energy and kW until then."""
    if session.read_at:
        visit.read_after = read_at
    elif before[1] != visit.drawn_kw or session.charged_kwh not in (None, before[0]):
        visit.read_after = visit.seen_at
    if read_at > visit.read_at or visit.drawn_kw != before[1]:
        visit.gained_kw = round(gain_kw, 2) if (gain_kw := visit.drawn_kw - before[1]) > _IDLE_KW else 0.0
    if visit.drawn_kw < before[1] - _IDLE_KW and (visit.draw or 0.0) < _AT_LIMIT * (visit.limit or 0.0):
        visit.dropped_kw, visit.dropped_at = round(before[1] - visit.drawn_kw, 2), read_at


def _in_mw(kw: list[float]) -> Floats:
    mw: Floats = np.array(kw) / 1e3
    return mw


def _legs(visit: Visit, socket: Socket) -> tuple[int, ...]:
    return socket.legs[: socket.lines(visit)] if socket.is_wired else socket.legs


def _bounds_kw(visit: Visit, socket: Socket, span: Span) -> tuple[float, float]:
    since, is_metered = span.since, visit.draw is not None and not (visit.offline or visit.faulty)
    settled = min(since, visit.read_at) - RISE_SECONDS
    is_unheard = visit.seen_at < since  # it has left, or is another caller's and may have been told anything since
    is_settled = max(visit.risen_at, visit.fallen_at) <= settled and not (is_unheard and visit.valid_until < since)
    # One that was read after a meter may have started in between.
    sure_kw = 0.0 if visit.left_at else max(visit.drawn_kw - visit.gained_kw * (visit.read_at > since), 0.0)
    if is_metered and (visit.beyond is not None or is_settled):
        return sure_kw, visit.drawn_kw
    allowed = max(visit.limit or 0.0, visit.fallback * (visit.offline or visit.limit is None))
    taken = allowed if visit.own_most is None else min(allowed, visit.own_most)
    taken_kw = taken * socket.levels(visit).kw_per_level
    if not is_metered:
        return 0.0 if visit.draw is not None else min(visit.drawn_kw, taken_kw), taken_kw
    least_kw = 0.0 if is_unheard or visit.risen_at > since else min(sure_kw, taken_kw)
    ramped = max(min(since, visit.read_after) - _RAMP_SECONDS, settled)
    has_risen = visit.drawn_kw > _IDLE_KW and visit.risen_at <= ramped and not is_unheard
    shows_all = has_risen or visit.read_after >= span.until  # what it drew before it was read was no more
    return least_kw, visit.drawn_kw if shows_all else max(visit.drawn_kw, taken_kw)
