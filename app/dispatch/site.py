"""All that calls on one grid share, which changes only with its revision, its forecast or its set of meters."""

from app.dispatch.base_load import Causes
from app.dispatch.circuit import Circuit, Meter
from app.dispatch.fallback import Fallbacks, fallbacks
from app.dispatch.memory import Memory
from app.dispatch.meters import Meters
from app.dispatch.watch import Watch
from app.domain.forecast import Forecast
from app.domain.grid import Grid


class Site:
    def __init__(self, grid: Grid, forecast: Forecast | None, meters: frozenset[Meter]) -> None:
        self.circuit = Circuit(grid, forecast, meters)
        self.causes, self.watch = Causes(self.circuit), Watch(self.circuit)
        self._fallbacks: tuple[object, Fallbacks] | None = None

    def fallbacks(self, memory: Memory, margin_factor: float) -> Fallbacks:
        """The same in every process, since they follow from stored data alone."""
        highest = sorted((each.channel, each.highest) for each in memory.readings if each.highest > 0)
        key = margin_factor, highest, memory.near_limits
        if self._fallbacks is None or self._fallbacks[0] != key:
            heaviest = Meters(self.causes, memory, margin_factor).heaviest()
            self._fallbacks = key, fallbacks(self.circuit, self.watch, heaviest, memory.near_limits)
        return self._fallbacks[1]
