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

    def __init__(self, limits: Limits, followed: Flags) -> None:
        """Of the periods, only those that are `followed` get planes, and those that some key asks for."""
        self._limits, self._planes, self._is_followed = limits, Planes.none(), followed.copy()
        self._state = limits.base_state
        self.load = np.zeros(limits.room.shape)  # at which each period was last solved
        self._is_cut = np.zeros(limits.periods.size, np.bool_)

    def rest(self) -> None:
        """Let go of the last flow, which is only a start for the next."""
        self._state = self._limits.base_state

    def centre(self, load: Floats) -> Floats:
        """The last load, but where that collapses the voltage, the share of it that was solved."""
        return np.where(self._is_cut, self.load, load) if self._is_cut.any() else load

    def at(self, load: Floats, keys: Ints) -> Planes:
        """With the limits that this load breaks, and those of these keys."""
        limits, planes = self._limits, self._planes
        wanted_period, wanted_row = np.divmod(keys, len(limits.bound))
        has_changed = np.abs(load - self.load).sum(axis=0) > _NOTICED * load.sum(axis=0)
        has_changed[wanted_period] = self._is_followed[wanted_period] = True
        has_changed &= self._is_followed
        if not has_changed.any():
            return planes
        has_changed |= self._is_followed.all() and np.count_nonzero(has_changed) > _MOSTLY * len(has_changed)
        periods = np.flatnonzero(has_changed)
        probe, self._state = probe_from(
            self._state, limits, load, periods, _FLOW_TOLERANCE, np.concatenate([planes.row, wanted_row])
        )
        self.load[:, periods], self._is_cut[periods] = probe.load, False
        self._is_cut[periods[probe.collapsed]] = True
        close = has_changed[planes.period] & (planes.slack(self.load) <= _CLOSE * planes.offset)
        row, column = probe.worst()
        column = np.concatenate(
            [column, periods.searchsorted(planes.period[close]), periods.searchsorted(wanted_period)]
        )
        self._planes = planes.updated(probe.tangents(np.concatenate([row, planes.row[close], wanted_row]), column))
        return self._planes
