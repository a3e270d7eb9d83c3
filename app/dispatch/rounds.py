"""Sharing the room among one call's sessions, beside all that the call cannot change."""

from collections.abc import Collection

import numpy as np

from app.dispatch.draws import Draws, Pattern, pattern_of
from app.dispatch.learning import proved_level
from app.dispatch.memory import Visit
from app.dispatch.room import Outlook, Room
from app.dispatch.sharing import Claims, Shares, share
from app.dispatch.site import Site
from app.dispatch.sockets import Socket
from app.dispatch.visits import Turn
from app.grid.arrays import Flags, Floats


class Round:
    """`reserves` are further draws, which are fixed."""

    def __init__(
        self,
        site: Site,
        outlook: Outlook,
        visits: list[Visit],
        sockets: list[Socket],
        reserves: list[tuple[Pattern, float]],
    ) -> None:
        self._circuit, self._watch, self._outlook, self._visits = site.circuit, site.watch, outlook, visits
        self._reserved = np.array([level for _, level in reserves])
        patterns = [*map(pattern_of, sockets, visits), *(pattern for pattern, _ in reserves)]
        proved = np.array(
            [proved_level(visit) * socket.is_wired for visit, socket in zip(visits, sockets, strict=True)]
        )
        self._draws = Draws(patterns, len(site.circuit.connections), self._padded(proved * site.circuit.by_phase))
        self.warnings: list[str] = []

    def levels(self, claims: Claims, asked: Collection[str], turn: Turn) -> tuple[Shares, Flags]:
        """Also who keeps the limit that it had."""
        visits = self._visits
        last = np.array([visit.limit or 0.0 for visit in visits])
        is_asked = np.array([visit.id in asked for visit in visits], np.bool_)
        is_deaf = np.array([visit.offline or visit.beyond is not None for visit in visits], np.bool_)
        is_fixed, most = is_deaf | ~is_asked, np.where(is_deaf, 0.0, np.inf)
        fixed = np.zeros(len(visits))
        for n in np.flatnonzero(is_fixed).tolist():
            visit = visits[n]
            may_lapse = visit.offline or visit.station not in turn.scope  # before these limits do
            fixed[n] = max(visit.held(turn.at), visit.beyond or 0.0, visit.fallback * may_lapse)
        limited_by = np.full(len(visits), -1)
        if (is_fixed & ~is_deaf).any():  # take no more than a fair share, so that other callers' vehicles get theirs
            most, limited_by = self._share(claims.up_to(most), fixed * is_deaf, last)
        if turn.is_rival:  # the limits in force may be applied after these, so none of their room is handed on
            is_told = ~is_fixed & np.array([visit.limit is not None for visit in visits], np.bool_)
            if self._room(fixed).admits(self._padded(last * is_told)):
                is_fixed, fixed = is_fixed | is_told, fixed + is_told * [visit.held(turn.at) for visit in visits]
            else:
                most = np.minimum(most, last)
        shares = self._share(claims.up_to(np.where(is_fixed, 0.0, most)), fixed, last)
        levels = np.where(is_fixed, last, shares.levels)
        if not turn.is_rival:
            # One that draws more than it is told may only be unable to pause, and must not stay there for good.
            wishes = claims.stepped(claims.tops[:, -1])
            may_rise = is_asked & is_deaf & (wishes >= fixed) & np.array([not v.offline for v in visits], np.bool_)
            if may_rise.any() and self._room(fixed * ~may_rise).admits(self._padded(shares.levels + may_rise * wishes)):
                levels = np.where(may_rise, wishes, levels)
        return Shares(levels, np.where(shares.limited_by < 0, limited_by, shares.limited_by)), is_fixed

    def _padded(self, by_vehicle: Floats, value: float = 0.0) -> Floats:
        if not len(self._reserved):
            return by_vehicle
        return np.concatenate([by_vehicle, np.full((len(self._reserved), *by_vehicle.shape[1:]), value)])

    def _room(self, fixed: Floats, near: Floats | None = None) -> Room:
        fixed = np.concatenate([fixed, self._reserved])
        return Room(self._circuit, self._watch, self._outlook, self._draws, fixed, near)

    def _share(self, claims: Claims, fixed: Floats, last: Floats) -> Shares:
        room = self._room(fixed, self._padded(np.minimum(last, claims.tops[:, -1])))
        if not room.is_solvable:
            self.warnings = ["The base load alone has no power flow, so nobody may charge. Check the units."]
        elif (broken := room.broken_by_base()) is not None:
            self.warnings = [f"With no charging that can be cut, {self._circuit.words(broken)} is beyond its limit."]
        padded = Claims(self._padded(claims.least), self._padded(claims.step, 1.0), *map(self._padded, claims[2:]))
        return Shares._make(part[: len(last)] for part in share(room, self._draws, padded))
