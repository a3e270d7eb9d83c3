"""Plays the evening under each kind of control, and takes its figures from the chargers and cars themselves."""

import math
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import datetime

import httpx

from app.simulation.clock import Clock
from app.simulation.evening.equal_shares import share_equally
from app.simulation.evening.script import STEP, Evening
from app.simulation.evening.wiring import Phasors, Reading, Wiring
from app.simulation.messages import Json
from app.simulation.site import Site, chargers_of

SHORT_KWH = 1.0  # a driver who lacks less would not notice
VALID_STEPS = 3  # so that an unchanged limit is sent with every second call

_NIGHT_FACTOR = 10  # on the speed
_PATIENCE_SECONDS = 600  # of real time. The evening stands meanwhile, so a busy machine changes nothing.


@dataclass(frozen=True)
class Step:
    start: datetime
    reading: Reading
    plugged_in: int
    drawing: int
    charging_kw: float


@dataclass(frozen=True)
class Figures:
    minutes_beyond_grid: float
    transformer_share: float  # like the next two, the worst
    cable_share: float
    lowest_pu: float
    minutes_beyond_operator: float
    limited_kva: float  # the most while the operator's limit held
    delivered_kwh: float
    needed_kwh: float
    short_drivers: int
    least_share: float  # of a driver's need
    cost: float


class Run:
    """The garage on one playing of the evening."""

    def __init__(self, evening: Evening) -> None:
        self.evening, self.wiring, self.cars = evening, Wiring(evening.grid), evening.cars()
        clock = Clock(evening.played.start)
        chargers = chargers_of(evening.grid, clock)
        self.site = Site(clock, chargers, list(self.cars), self._meters, STEP.total_seconds(), _PATIENCE_SECONDS)
        self.steps: list[Step] = []
        self._cost = self._delivered_kwh = 0.0

    async def play(self, control: Callable[[], None] = lambda: None, speed: float = math.inf) -> AsyncIterator[Step]:
        """Until every car is full or gone. `control` acts before each step."""
        evening = self.evening
        for until, pace in ((evening.night, speed), (evening.played.end, _NIGHT_FACTOR * speed)):
            async for now in self.site.play(min(until, evening.played.end), pace):
                control()
                yield self._record(now)
                if all(car.departure <= now or car.charged_kwh >= car.energy_kwh for car in self.cars):
                    return

    def metered(self) -> Reading:
        """It has the base load of the step that is over: no controller knows that of the next."""
        return self._read(self.evening.base_kva(self.site.clock.now() - STEP))

    def figures(self) -> Figures:
        minutes = STEP.total_seconds() / 60
        readings = [step.reading for step in self.steps]
        limited = [step.reading.supplied_kva for step in self.steps if step.start in self.evening.limited]
        return Figures(
            minutes_beyond_grid=minutes * sum(not each.is_within_limits for each in readings),
            transformer_share=max(each.transformer_share for each in readings),
            cable_share=max(each.cable_share for each in readings),
            lowest_pu=min(each.lowest_pu for each in readings),
            minutes_beyond_operator=minutes * sum(kva > self.evening.limit_kva for kva in limited),
            limited_kva=max(limited, default=0.0),
            delivered_kwh=self._delivered_kwh,
            needed_kwh=sum(car.energy_kwh for car in self.cars),
            short_drivers=sum(car.energy_kwh - car.charged_kwh > SHORT_KWH for car in self.cars),
            least_share=min(car.charged_kwh / car.energy_kwh for car in self.cars),
            cost=self._cost,
        )

    def _meters(self, _: Site) -> list[Json]:
        amperes = [round(each, 1) for each in self.metered().transformer_a.values()]
        return [{"transformer": self.wiring.transformer, "current_a": amperes}]

    def _read(self, base_kva: Phasors) -> Reading:
        return self.wiring.read(base_kva, {station: self.site.charging_a([station]) for station in self.wiring.cable_a})

    def _record(self, now: datetime) -> Step:
        delivered_kwh = sum(car.charged_kwh for car in self.cars)
        self._cost += (delivered_kwh - self._delivered_kwh) * self.evening.price(now - STEP)
        self._delivered_kwh = delivered_kwh
        drawn_a = [sum(each.draw_a(n)) for each in self.site.chargers for n, at in each.connectors.items() if at.visit]
        reading, charging_kw = self._read(self.evening.base_kva(now)), sum(drawn_a) * self.wiring.volts / 1e3
        self.steps.append(Step(now, reading, len(drawn_a), sum(map(bool, drawn_a)), charging_kw))
        return self.steps[-1]


async def uncoordinated(evening: Evening) -> Run:
    run = Run(evening)
    async for _ in run.play():
        pass
    return run


async def in_equal_shares(evening: Evening) -> Run:
    run = Run(evening)

    def control() -> None:
        metered_a, charging_a = run.metered().transformer_a, run.site.charging_a()
        limit_kva = evening.limit_kva if run.site.clock.now() in evening.limited else math.inf
        share_equally(run.site.chargers, run.wiring, {p: metered_a[p] - charging_a[p] for p in "abc"}, limit_kva)

    async for _ in run.play(control):
        pass
    return run


async def under_dispatch(run: Run, url: str, grid_id: str, speed: float, on_step: Callable[[Step], None]) -> None:
    """Stores the grid in the service at `url`, and plays. Any answer that is an error raises `HTTPStatusError`."""
    evening, site, grid = run.evening, run.site, f"/v1/grids/{grid_id}"
    answers: list[httpx.Response] = []

    async def keep(answer: httpx.Response) -> None:
        await answer.aread()
        answers.append(answer)

    def client() -> httpx.AsyncClient:
        hooks = {"response": [keep]}
        return httpx.AsyncClient(base_url=url, trust_env=False, timeout=2 * _PATIENCE_SECONDS, event_hooks=hooks)

    def check() -> None:
        """The management system would go on without dispatch, and the figures would be the fallback's."""
        while answers:
            answers.pop(0).raise_for_status()

    async with client() as operator, client() as link:
        await operator.put(grid, json=evening.grid)
        first = {"as_of": evening.played.start.isoformat(), "wait": str(_PATIENCE_SECONDS)}
        await operator.post(f"{grid}/forecasts", json=evening.forecast, params=first)
        check()
        async with site.managed(link, grid_id) as system:
            system.valid_seconds = VALID_STEPS * STEP.total_seconds()
            async for step in run.play(speed=speed):
                if step.start == evening.announced:
                    as_of = {"as_of": step.start.isoformat()}
                    await operator.post(f"{grid}/openadr/events", json=evening.event, params=as_of)
                # A re-plan takes far less than a step in real life, so here too it has ended by the next.
                await operator.get(f"{grid}/plan", params={"wait": _PATIENCE_SECONDS})
                check()
                site.dispatch_reachable = step.start + STEP not in evening.link_down
                on_step(step)
