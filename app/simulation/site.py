"""A stored grid's chargers, with cars that come and go, under the example management system."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime

import httpx

from app.simulation.cars import Car, Outlet
from app.simulation.charger import SimulatedCharger
from app.simulation.clock import Clock
from app.simulation.management import Charger, ManagementSystem
from app.simulation.messages import Json


def chargers_of(grid: Json, clock: Clock, version: str = "1.6", connectors: int = 1) -> list[SimulatedCharger]:
    """Chargers with so many connectors each for all plugs of a grid document, named `STATION-1` and so on."""
    kv = {bus["id"]: bus["kv"] for bus in grid["buses"]}
    chargers = []
    for station in grid["stations"]:
        if not station.get("plugs") and station.get("chargers") is None:
            raise ValueError(f"Station {station['id']!r} needs `plugs` or `chargers` to be simulated")
        plugs = station.get("plugs") or [{"id": None}] * station["chargers"]
        outlets = [_outlet(station, plug, kv[station["bus"]]) for plug in plugs]
        for number, first in enumerate(range(0, len(outlets), connectors), start=1):
            own = outlets[first : first + connectors]
            chargers.append(SimulatedCharger(f"{station['id']}-{number}", station["id"], own, clock, version))
    return chargers


def _outlet(station: Json, plug: Json, kv: float) -> Outlet:
    given = {name: value for part in (station, plug) for name, value in part.items() if value is not None}
    wiring = given.get("phases", "abc")
    return Outlet(
        plug=plug["id"],
        max_kw=given["charger_kw"],
        max_a=given.get("charger_a"),
        min_a=given.get("min_current_a", Outlet.min_a),
        wiring=wiring,
        volts=1e3 * kv / (1 if "-" in wiring else math.sqrt(3)),
    )


@dataclass
class Site:
    """Time moves in steps, and stands while messages travel, so that a slow machine changes nothing."""

    clock: Clock
    chargers: list[SimulatedCharger]
    cars: list[Car]  # those that have not plugged in yet
    meters: Callable[["Site"], list[Json]] = lambda site: []  # dispatch's `measurements`
    step_seconds: float = 10.0
    reply_seconds: float = 2.0  # of real time: how long a run stands when a charger falls silent
    dispatch_reachable: bool = True
    _system: ManagementSystem | None = field(default=None, init=False)

    def charging_a(self, stations: Collection[str] | None = None) -> dict[str, float]:
        """What the cars draw now, by the grid's phase."""
        total = dict.fromkeys("abc", 0.0)
        for charger in self.chargers:
            if stations is None or charger.station in stations:
                for number, connector in charger.connectors.items():
                    for phase, amperes in connector.outlet.on_grid(charger.draw_a(number)).items():
                        total[phase] += amperes
        return total

    @contextlib.asynccontextmanager
    async def managed(self, service: httpx.AsyncClient, grid_id: str) -> AsyncIterator[ManagementSystem]:
        """Starts a management system on a free local port and connects the chargers. `service` is its link alone."""
        says = {car.card: car.says for car in self.cars}

        async def read_meters() -> list[Json]:
            return self.meters(self)

        async def pass_or_cut(request: httpx.Request) -> None:
            if not self.dispatch_reachable:
                raise httpx.ConnectError("The link to dispatch is cut", request=request)

        service.event_hooks["request"].append(pass_or_cut)
        self._system = ManagementSystem(
            service,
            grid_id,
            {each.name: Charger(each.station, [outlet.plug for outlet in each.outlets]) for each in self.chargers},
            version=self.chargers[0].version,
            read_meters=read_meters,
            driver_says=lambda card: says.get(card, {}),
            now=self.clock.now,
            reply_seconds=self.reply_seconds,
        )
        async with self._system.listen("127.0.0.1", 0) as server:
            self._address = f"ws://127.0.0.1:{next(iter(server.sockets)).getsockname()[1]}"
            try:
                await self._exchange()
                yield self._system
            finally:
                self._system = None
                await asyncio.gather(*(charger.disconnect() for charger in self.chargers))

    async def play(self, until: datetime, speed: float = math.inf) -> AsyncIterator[datetime]:
        """Gives the time after each step, at most `speed` times as fast as real time.

        Outside `managed`, chargers follow the profiles that they have: with none, charging is uncoordinated.
        """
        started, first = time.monotonic(), self.clock.now()
        while self.clock.now() < until:
            for charger in self.chargers:
                charger.charge(self.step_seconds)
            self.clock.advance(self.step_seconds)
            self._move_cars()
            await self._exchange()
            yield self.clock.now()
            await asyncio.sleep(max(started + (self.clock.now() - first).total_seconds() / speed - time.monotonic(), 0))

    async def _exchange(self) -> None:
        if self._system is None:
            return
        for charger in self.chargers:  # one by one, so that transactions are numbered alike in every run
            await charger.report(self._address)
        await self._system.step()

    def _move_cars(self) -> None:
        """A car that finds no plug waits for one."""
        now = self.clock.now()
        for charger in self.chargers:
            for number, connector in charger.connectors.items():
                if connector.visit and connector.visit.car.departure <= now:
                    charger.unplug(number)
        waiting = []
        for car in self.cars:
            if car.arrival <= now < car.departure and (free := next(self._free_connectors(car), None)):
                free[0].plug_in(free[1], car)
            else:
                waiting.append(car)
        self.cars = waiting

    def _free_connectors(self, car: Car) -> Iterator[tuple[SimulatedCharger, int]]:
        for charger in self.chargers:
            for number, connector in charger.connectors.items():
                if charger.station == car.station and not connector.visit and car.plug in (None, connector.outlet.plug):
                    yield charger, number
