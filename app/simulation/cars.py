"""A simulated car, and the outlet that it draws from."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

_START_DELAY = timedelta(seconds=10)  # from plugging in to closing its contactor
_TAPER_KWH = 1.0  # over the last of its need, its draw falls
_TAPER_FLOOR = 0.25  # of its most, so that it does get full


@dataclass
class Car:
    id: str
    station: str
    plug: str | None  # None: the first that is free
    arrival: datetime
    departure: datetime
    energy_kwh: float  # what its battery takes
    phases: int = 3
    max_current_a: float = 32.0
    max_kw: float = 150.0
    says: dict[str, Any] = field(default_factory=dict)  # what its driver states, which need not be true
    charged_kwh: float = 0.0

    @classmethod
    def of(cls, request: dict[str, Any]) -> "Car":
        """From a scenario's request. Its driver states the truth."""
        return cls(
            **{name: request[name] for name in ("id", "station", "energy_kwh")},
            **{name: request[name] for name in ("phases", "max_current_a", "max_kw") if request.get(name)},
            plug=request.get("plug"),
            arrival=datetime.fromisoformat(request["arrival"]),
            departure=datetime.fromisoformat(request["departure"]),
            says={name: request[name] for name in ("departure", "energy_kwh")},
        )

    @property
    def card(self) -> str:
        """Its driver's, in the 20 characters that OCPP 1.6 allows."""
        return hashlib.sha256(self.id.encode()).hexdigest()[:20]

    def appetite(self, plugged_in: timedelta) -> float:
        """The share of its most that it would draw, so long after it plugged in."""
        left_kwh = self.energy_kwh - self.charged_kwh
        if left_kwh <= 0 or plugged_in < _START_DELAY:
            return 0.0
        return min(max(left_kwh / _TAPER_KWH, _TAPER_FLOOR), 1.0)


@dataclass(frozen=True)
class Outlet:
    """One connector of a charger."""

    plug: str | None
    max_kw: float
    max_a: float | None = None  # None at a DC charger, which draws alike on three phases
    min_a: float = 6.0  # under it, the charger pauses
    wiring: str = "abc"  # the grid's phases on L1, L2 and L3, or "a-b" between two
    volts: float = 230.0  # of each phase that a car draws on

    @property
    def phases(self) -> int | None:
        return None if self.max_a is None else 1 if "-" in self.wiring else len(self.wiring)

    def draw_a(self, car: Car, plugged_in: timedelta, limits: list[tuple[float, str]]) -> list[float]:
        """On L1, L2 and L3. Like most chargers it cannot switch phases, so `numberPhases` does not hold a car back."""
        phases = min(car.phases, self.phases) if self.phases else 3
        kw_per_a = phases * self.volts / 1e3
        offered_a = min(
            [self.max_kw / kw_per_a, *(limit if unit == "A" else limit / 1e3 / kw_per_a for limit, unit in limits)]
        )
        wanted_a = car.max_kw / kw_per_a
        if self.max_a is not None:
            offered_a = min(offered_a, self.max_a) if offered_a >= self.min_a else 0.0
            wanted_a = min(wanted_a, car.max_current_a)
        return [min(offered_a, wanted_a * car.appetite(plugged_in))] * phases + [0.0] * (3 - phases)

    def on_grid(self, draw_a: list[float]) -> dict[str, float]:
        """Amperes by the grid's phase."""
        if "-" in self.wiring:
            return dict.fromkeys(self.wiring.split("-"), draw_a[0])
        return dict(zip(self.wiring, draw_a, strict=False))
