"""Planes that follow a load as it changes, with as few power flows as that takes."""

import numpy as np

from app.grid.arrays import Flags, Floats, Ints
from app.planning.problem.limits import Limits
from app.planning.safety.planes import Planes
from app.planning.safety.probe import probe_from

_CLOSE = 0.1  # a plane with less than this share of its offset left follows the load
_NOTICED = 3e-3  # a period is solved again once its load has changed by this share; a tangent's error is its square
_MOSTLY = 0.4  # above this share of the periods, solving all is faster than picking some
_FLOW_TOLERANCE = 1e-6  # p.u., which is far finer than the room that a solve holds back


class Tangents:
    """No plane is ever dropped, or an iteration would circle between limits.

    One that is far from the load stays where it is: there a current may flow the other way, and its tangent would face
    the wrong limit.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits, self._planes = limits, Planes.none()
        self._state = limits.base_state
        self.load = np.zeros(limits.room.shape)  # at which each period was last solved

    def has_left(self, load: Floats) -> Flags:
        """By period: whether this load is far from the one that its tangents are for."""
        far: Flags = np.abs(load - self.load).sum(axis=0) > _NOTICED * load.sum(axis=0)
        return far

    def at(self, load: Floats, keys: Ints) -> Planes:
        """With the limits that this load breaks, and those of these keys."""
        limits, planes = self._limits, self._planes
        wanted_period, wanted_row = np.divmod(keys, len(limits.bound))
        has_changed = self.has_left(load)
        has_changed[wanted_period] = True
        if not has_changed.any():
            return planes
        has_changed |= has_changed.mean() > _MOSTLY
        periods = np.flatnonzero(has_changed)
        probe, self._state = probe_from(
            self._state, limits, load, periods, _FLOW_TOLERANCE, np.append(planes.row, wanted_row)
        )
        self.load[:, periods] = probe.load
        close = has_changed[planes.period] & (planes.slack(self.load) <= _CLOSE * planes.offset)
        row, column = probe.worst()
        column = np.append(column, np.searchsorted(periods, np.append(planes.period[close], wanted_period)))
        self._planes = planes.updated(probe.tangents(np.concatenate([row, planes.row[close], wanted_row]), column))
        return self._planes
