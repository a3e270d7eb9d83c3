"""How vehicles' levels load the circuit's connections."""

from typing import NamedTuple

import numpy as np

from app.dispatch.memory import Visit
from app.dispatch.sockets import Socket
from app.grid.arrays import Flags, Floats, Ints


class Pattern(NamedTuple):
    """What one level draws."""

    legs: tuple[int, ...]
    mw: float  # on each leg
    is_sure: bool  # false where it may use only some of the legs


def pattern_of(socket: Socket, visit: Visit | None, count: float = 1.0) -> Pattern:
    """With no visit, for any vehicle at each of `count` such plugs."""
    legs = socket.legs[: socket.lines(visit)] if visit and socket.is_wired else socket.legs
    is_sure = socket.is_wired and (len(legs) == 1 or bool(visit and (visit.lines or visit.phases)))
    kw = socket.kw_per_a if socket.in_amperes else 1 / len(legs) if socket.is_wired else 1.0
    return Pattern(legs, count * kw / 1e3, is_sure)


class Draws:
    """Vehicles that draw alike share a pattern, which keeps the sums short.

    Totals are by pattern, twice: first of what may be drawn, and then of what has been `proved`.
    """

    def __init__(self, patterns: list[Pattern], connections: int, proved: Floats | None = None) -> None:
        """`proved` is the level up to which each vehicle is sure to draw what it is told."""
        numbers: dict[Pattern, int] = {}
        self.pattern: Ints = np.array([numbers.setdefault(each, len(numbers)) for each in patterns], np.int64)
        self.proved = np.zeros(len(patterns)) if proved is None else proved
        self._kinds, self._connections = len(numbers), connections
        self._copies = 2 if self.proved.any() else 1
        self.patterns = self._copies * self._kinds
        self.proved_pattern = self.pattern + self.patterns - self._kinds
        self._both = np.concatenate([self.pattern, self.proved_pattern])
        sizes = np.array([len(each.legs) for each in numbers], np.int64)
        self._first, self._owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(numbers)), sizes)
        self._leg = np.array([leg for each in numbers for leg in each.legs], np.int64)
        self._mw = np.array([each.mw for each in numbers])[self._owner]
        self._is_sure = np.array([each.is_sure for each in numbers], np.bool_)

    def totals(self, levels: Floats) -> Floats:
        if self._copies == 1:
            return np.bincount(self.pattern, levels, self.patterns).astype(np.float64, copy=False)
        sure = np.minimum(levels, self.proved)
        return np.bincount(self._both, np.concatenate([levels - sure, sure]), self.patterns).astype(
            np.float64, copy=False
        )

    def load_mw(self, levels: Floats) -> Floats:
        """By connection."""
        totals = np.bincount(self.pattern, levels, self._kinds)
        return np.bincount(self._leg, totals[self._owner] * self._mw, self._connections).astype(np.float64)

    def slopes(self, gradients: Floats, counts_on_proved: Flags) -> tuple[Floats, Floats]:
        """Gauge x total, by level: as it is drawn in full, and at worst, as a vehicle may stop or use one leg."""
        by_leg = gradients[:, self._leg] * self._mw
        whole, each = (np.add.reduceat(part, self._first, axis=1) for part in (by_leg, np.maximum(by_leg, 0.0)))
        worst = np.where(self._is_sure, np.maximum(whole, 0.0), each)
        if self._copies == 1:
            return whole, worst
        of_proved = np.where(counts_on_proved[:, None], whole, worst)
        return np.concatenate([whole, whole], axis=1), np.concatenate([worst, of_proved], axis=1)

    def greatest_help(self, slopes: Floats) -> Floats:
        """By gauge, the most that it is lowered by one vehicle."""
        if self._copies == 1:
            return np.zeros(len(slopes))
        highest = np.zeros(self.patterns)
        np.maximum.at(highest, self.proved_pattern, self.proved)
        greatest: Floats = (-slopes * highest).max(axis=1, initial=0.0)
        return greatest
