"""The slots that a plan covers."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from app.domain.forecast import Forecast
from app.grid.arrays import Floats


@dataclass(frozen=True)
class Horizon:
    """The forecast's slots from the one that holds `as_of`. Times are counted in slots from that one's start."""

    forecast: Forecast
    as_of: datetime
    skipped: int  # slots of the forecast that are over

    @classmethod
    def of(cls, forecast: Forecast, as_of: datetime | None) -> "Horizon":
        if as_of is None or as_of <= forecast.start:
            return cls(forecast, forecast.start, 0)
        elapsed = timedelta(seconds=as_of.timestamp() - forecast.start.timestamp())
        return cls(forecast, as_of, elapsed // timedelta(minutes=forecast.slot_minutes))

    @cached_property
    def slots(self) -> int:
        return self.forecast.slots - self.skipped

    @property
    def hours(self) -> float:
        """The length of a slot."""
        return self.forecast.slot_minutes / 60

    @property
    def kwh_per_unit(self) -> float:
        """The planner's unit of energy, one MW for one slot."""
        return 1e3 * self.hours

    @cached_property
    def now(self) -> float:
        """`as_of`, as a position inside the first slot."""
        return float(self.positions([self.as_of])[0])

    def slot_start(self, slot: int) -> datetime:
        return self.forecast.slot_start(self.skipped + slot)

    def positions(self, times: list[datetime]) -> Floats:
        seconds = np.fromiter(map(datetime.timestamp, times), float, len(times)) - self.slot_start(0).timestamp()
        positions: Floats = np.round(seconds, 6) / (60 * self.forecast.slot_minutes)
        return positions

    def series(self, values: float | list[float]) -> Floats:
        """A forecast's number, or its list of one a slot, over these slots."""
        return np.array(values[self.skipped :], float) if isinstance(values, list) else np.full(self.slots, values)
