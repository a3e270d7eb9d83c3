"""What a process keeps of a grid between calls. Each part is built again when what it was built from changes."""

import gzip
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.dispatch import memory as memories
from app.dispatch.calls import Names
from app.dispatch.circuit import Meter
from app.dispatch.guide import Guide
from app.dispatch.habits import Habits
from app.dispatch.memory import Memory
from app.dispatch.replans import levels_load
from app.dispatch.site import Site
from app.domain.dispatch import Dispatching
from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.options import Options
from app.domain.prices import Price, estimated_slot_prices, forecast_prices
from app.domain.ratings import meter_ratings
from app.domain.scenario import TimedLimit
from app.operation import prices
from app.operation.dispatch import tally as tallies
from app.operation.dispatch.replans import habits_of
from app.operation.dispatch.tally import Tally
from app.store import grids, plans
from app.store.dispatch import Dispatched

T = TypeVar("T")

_LIMITS = TypeAdapter(list[TimedLimit])
_SMALL_SIZE = 10_000  # buses x slots; such a grid takes some 0.3 MB
_KEPT_SMALL, _KEPT_LARGE = 4096, 16


class Kept:
    """Hold `lock` while using it, since a power flow has work space of its own."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._parts: dict[str, tuple[object, Any]] = {}
        self._left: tuple[tuple[bytes, bytes], Memory, Tally] | None = None

    def take_state(self, stored: Dispatched) -> tuple[Memory, Tally]:
        """What this process left, if that is what is stored. It is given out once, as a call may fail halfway."""
        left, self._left = self._left, None
        if left and left[0] == (stored.memory, stored.tally):
            return left[1:]
        return memories.unpack(stored.memory), tallies.unpack(stored.tally)

    def leave_state(self, memory: Memory, tally: Tally) -> tuple[bytes, bytes]:
        """Both packed. Neither may be changed afterwards."""
        self._left = (memories.pack(memory), tallies.pack(tally)), memory, tally
        return self._left[0]

    def _part(self, name: str, key: object, build: Callable[[], T]) -> T:
        if name not in self._parts or self._parts[name][0] != key:
            self._parts[name] = key, build()
        part: T = self._parts[name][1]
        return part

    def grid(self, connection: Connection, stored: Dispatched) -> Grid:
        def build() -> Grid:
            return grids.unpack(grids.document(connection, stored.grid.id, "document"))

        return self._part("grid", stored.grid.revision, build)

    def names(self, connection: Connection, stored: Dispatched) -> Names:
        return self._part("names", stored.grid.revision, lambda: Names(self.grid(connection, stored)))

    def forecast(self, connection: Connection, stored: Dispatched) -> Forecast | None:
        def build() -> Forecast | None:
            document = grids.document(connection, stored.grid.id, "forecast")
            return Forecast.model_validate_json(gzip.decompress(document)) if document else None

        return self._part("forecast", stored.inputs, build)

    def site(self, connection: Connection, stored: Dispatched, meters: frozenset[Meter]) -> Site:
        def build() -> Site:
            return Site(self.grid(connection, stored), self.forecast(connection, stored), meters)

        return self._part("site", (stored.grid.revision, stored.inputs[0], meters), build)

    def last_site(self) -> Site:
        site: Site = self._parts["site"][1]
        return site

    def ratings(self, connection: Connection, stored: Dispatched) -> dict[tuple[str, str], float]:
        return self._part("ratings", stored.grid.revision, lambda: meter_ratings(self.grid(connection, stored)))

    def settings(self, stored: Dispatched) -> Dispatching:
        return self._part("settings", stored.settings, lambda: Dispatching.model_validate(stored.settings))

    def options(self, stored: Dispatched) -> Options:
        return self._part("options", stored.grid.options, lambda: Options.model_validate(stored.grid.options))

    def limits(self, stored: Dispatched) -> list[TimedLimit]:
        return self._part("limits", stored.limits, lambda: _LIMITS.validate_json(stored.limits))

    def habits(self, connection: Connection, stored: Dispatched) -> Habits | None:
        return self._part("habits", stored.grid.estimate_history_version, lambda: habits_of(connection, stored.grid))

    def tariff(self, connection: Connection, stored: Dispatched) -> list[Price]:
        def build() -> list[Price]:
            forecast = self.forecast(connection, stored)
            return forecast_prices(forecast) if forecast else prices.stored(connection, stored.grid)

        return self._part("tariff", stored.inputs, build)

    def prices(self, connection: Connection, stored: Dispatched) -> list[Price]:
        """None where they cannot move any charging."""

        def build() -> list[Price]:
            known = self.tariff(connection, stored)
            return known if len({each.price_per_kwh for each in known}) > 1 else []

        return self._part("prices", stored.inputs, build) if self.options(stored).cost_weight else []

    def levels_load(self, connection: Connection, stored: Dispatched) -> bool:
        key = stored.grid.revision, stored.grid.options
        return self._part("levels_load", key, lambda: levels_load(self.grid(connection, stored), self.options(stored)))

    def guide(self, connection: Connection, stored: Dispatched) -> Guide | None:
        def build() -> Guide | None:
            if (job_id := stored.grid.plan_job_id) is None:
                return None
            horizon, known = plans.load_horizon(connection, job_id), self.prices(connection, stored)
            slots = Forecast(start=horizon.start, slot_minutes=horizon.slot_minutes, slots=horizon.slots)
            means = estimated_slot_prices(known, slots)[0] if known else None
            return Guide(
                plans.load_vehicles(connection, job_id),
                horizon.start.timestamp(),
                60.0 * horizon.slot_minutes,
                None if means is None else np.array(means),
                self.levels_load(connection, stored),
            )

        return self._part("guide", (stored.grid.plan_job_id, stored.inputs, stored.grid.options), build)


_small, _large = (lru_cache(most)(lambda *identity: Kept()) for most in (_KEPT_SMALL, _KEPT_LARGE))


def kept_of(stored: Dispatched) -> Kept:
    grid = stored.grid
    is_small = grid.buses * (grid.forecast_slots or 1) <= _SMALL_SIZE
    return (_small if is_small else _large)(grid.id, grid.sequence, grid.created_at)
