"""What the plan in force says of a vehicle now."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.domain.plan import VehiclePlan
from app.grid.arrays import Floats

_BEHIND_KWH, _BEHIND_SHARE = 0.5, 0.02  # a vehicle that lacks more than its plan still gives it, by this, is behind
_SAME_PRICE = 1e-9


class Advice(NamedTuple):
    kw: float  # its setpoint
    holds_back: bool  # more would cost money, and the plan gives it all that it needs in time


class Guide:
    def __init__(
        self,
        vehicles: Iterable[VehiclePlan],
        start: float,
        slot_seconds: float,
        prices: Floats | None,
        levels_load: bool,
    ) -> None:
        """`prices` are by slot. With `levels_load`, the plan keeps a peak low, so that any more power costs."""
        self._vehicles = {vehicle.id: vehicle for vehicle in vehicles if vehicle.station}
        self._start, self._slot_seconds, self._prices, self.levels_load = start, slot_seconds, prices, levels_load

    def advice(self, name: str, station: str, at: float, lacks_kwh: float) -> Advice | None:
        """Null where the plan does not know the vehicle, there and now."""
        vehicle = self._vehicles.get(name)
        if vehicle is None or vehicle.station != station or at >= (departure := vehicle.departure.timestamp()):
            return None
        slot, into = divmod((at - self._start) / self._slot_seconds, 1)
        if slot < 0 or (self._prices is not None and slot >= len(self._prices)):
            return None
        n, powers = int(slot) - vehicle.first_slot, vehicle.power_kw
        mean_kw = powers[n] if 0 <= n < len(powers) else 0.0
        if mean_kw and vehicle.current_a:
            kw = vehicle.current_a[n] * (vehicle.kw_per_a or 0.0)
        else:
            opens = self._start + slot * self._slot_seconds
            seconds = min(opens + self._slot_seconds, departure) - max(opens, vehicle.start.timestamp())
            kw = mean_kw * self._slot_seconds / seconds if seconds > 0 else 0.0
        if not (self.levels_load or self._prices is not None):
            return Advice(kw, False)
        first = max(n + 1, 0)
        to_come_kwh = (mean_kw * (1 - into) + sum(powers[first:])) * self._slot_seconds / 3600 + vehicle.later_kwh
        is_served = 0 < lacks_kwh <= to_come_kwh * (1 + _BEHIND_SHARE) + _BEHIND_KWH
        return Advice(kw, is_served and (self.levels_load or self._is_cheaper_later(vehicle, int(slot), first)))

    def _is_cheaper_later(self, vehicle: VehiclePlan, slot: int, first: int) -> bool:
        assert self._prices is not None
        later = self._prices[vehicle.first_slot + first + np.flatnonzero(vehicle.power_kw[first:])]
        return bool(len(later) and later.max() < self._prices[slot] - _SAME_PRICE)
