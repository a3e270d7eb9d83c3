"""What really happens on the evening. Dispatch is told only the forecast, and what drivers say."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.simulation.cars import Car
from app.simulation.messages import Json

STEP = timedelta(minutes=1)

# A made-up dynamic tariff, by the hour from midnight.
_CENTS_PER_KWH = (24, 23, 22, 22, 22, 24, 28, 32, 33, 30, 28, 27, 26, 26, 27, 28, 31, 35, 37, 36, 33, 30, 28, 26)
_STAY_ERROR, _NEED_ERROR = 0.2, 0.25  # standard deviations of the logarithm of the truth over what is said
_SILENT_SHARE = 0.2  # of drivers, who say nothing
_VISITORS_ARRIVE_HOURS, _VISITORS_STAY_HOURS, _VISITORS_KWH = (0.5, 4.0), (1.5, 4.0), (6.0, 18.0)  # from and to
# The base load's error: a standard deviation as a share of the forecast, and the time in which it is forgotten.
_SHARED_ERROR, _PHASE_ERROR = (0.1, timedelta(hours=3)), (0.1, timedelta(minutes=30))


@dataclass(frozen=True)
class Period:
    start: datetime
    end: datetime

    def __contains__(self, time: datetime) -> bool:
        return self.start <= time < self.end


@dataclass(frozen=True)
class Evening:
    scenario: Json  # such as the example `garage`, whose requests are what the residents say
    seed: int
    played: Period
    announced: datetime  # the grid operator's limit
    limited: Period
    limit_kva: float
    link_down: Period
    night: datetime  # from when there is little to watch

    @classmethod
    def of(cls, scenario: Json, seed: int) -> "Evening":
        """It lasts until the next morning, since who leaves short is not known before."""
        forecast = scenario["forecast"]
        first = datetime.fromisoformat(forecast["start"])

        def at(hour: int, minute: int = 0) -> datetime:
            return first.replace(hour=hour, minute=minute)

        played = Period(at(16), first + timedelta(minutes=forecast["slots"] * forecast["slot_minutes"]))
        limited, link_down = Period(at(19), at(20, 30)), Period(at(21), at(21, 30))
        return cls(scenario, seed, played, at(18, 45), limited, 100.0, link_down, night=at(22))

    @property
    def grid(self) -> Json:
        return dict(self.scenario["grid"])

    @property
    def forecast(self) -> Json:
        given = self.scenario["forecast"]
        first, slot = datetime.fromisoformat(given["start"]), timedelta(minutes=given["slot_minutes"])
        return dict(given, price_per_kwh=[self.price(first + n * slot) for n in range(given["slots"])])

    @property
    def event(self) -> Json:
        """The grid operator's limit in OpenADR 3. With no target, it is for the grid's connection."""
        minutes = (self.limited.end - self.limited.start) // timedelta(minutes=1)
        return {
            "id": "evening-peak",
            "programID": "congestion",
            "payloadDescriptors": [{"payloadType": "IMPORT_CAPACITY_LIMIT", "units": "KVA"}],
            "intervalPeriod": {"start": self.limited.start.isoformat(), "duration": f"PT{minutes}M"},
            "intervals": [{"id": 0, "payloads": [{"type": "IMPORT_CAPACITY_LIMIT", "values": [self.limit_kva]}]}],
        }

    def local(self, time: datetime) -> datetime:
        return time.astimezone(self.played.start.tzinfo)

    def price(self, time: datetime) -> float:
        return _CENTS_PER_KWH[self.local(time).hour] / 100

    def cars(self) -> list[Car]:
        """The residents, and a visitor for each bay that they leave free. Each call gives the same cars, uncharged."""
        rng, cars = np.random.default_rng([self.seed, 0]), []
        for said in map(Car.of, [*self.scenario["requests"], *self._visitors(rng)]):
            stay, need = np.exp(rng.normal(0, [_STAY_ERROR, _NEED_ERROR])).tolist()
            departure = said.arrival + stay * (said.departure - said.arrival)
            says = {} if rng.random() < _SILENT_SHARE else said.says
            cars.append(replace(said, departure=departure, energy_kwh=need * said.energy_kwh, says=says))
        return [car for car in cars if car.arrival < self.played.end and car.departure > self.played.start + STEP]

    def base_kva(self, time: datetime) -> dict[str, complex]:
        """By phase, in the step from `time` on."""
        step = (time - self.played.start) // STEP + 1
        return dict(zip("abc", self._base_kva[:, step].tolist(), strict=True))

    def _visitors(self, rng: np.random.Generator) -> list[Json]:
        residents, visitors = self.scenario["requests"], list[Json]()
        taken = {(each["station"], each["plug"]) for each in residents}
        for station in self.grid["stations"]:
            for plug in (each["id"] for each in station["plugs"] if (station["id"], each["id"]) not in taken):
                arrival = self.played.start + STEP * round(60 * rng.uniform(*_VISITORS_ARRIVE_HOURS))
                departure = arrival + STEP * round(60 * rng.uniform(*_VISITORS_STAY_HOURS))
                visitors.append(
                    residents[rng.integers(len(residents))]  # for its kind of car
                    | {"id": f"visitor{len(visitors) + 1}", "station": station["id"], "plug": plug}
                    | {"arrival": arrival.isoformat(), "departure": departure.isoformat()}
                    | {"energy_kwh": round(rng.uniform(*_VISITORS_KWH), 1)}
                )
        return visitors

    @cached_property
    def _base_kva(self) -> NDArray[np.complex128]:
        """Phase x step, from the one before the first."""
        forecast, rng = self.scenario["forecast"], np.random.default_rng([self.seed, 1])
        first, slot = datetime.fromisoformat(forecast["start"]), timedelta(minutes=forecast["slot_minutes"])
        steps = (self.played.end - self.played.start) // STEP + 2
        slots = (self.played.start - first) / slot + (np.arange(steps) - 0.5) * (STEP / slot)
        kva = np.zeros((3, steps), np.complex128)
        for load in forecast["loads"]:
            shape = np.interp(slots, np.arange(forecast["slots"]) + 0.5, forecast["profiles"][load["profile"]])
            kva["abc".index(load["phases"])] += complex(load["p_kw"], load["q_kvar"]) * shape
        errors = _drift(rng, steps, *_SHARED_ERROR) + np.array([_drift(rng, steps, *_PHASE_ERROR) for _ in "abc"])
        return np.asarray(kva * np.exp(errors))


def _drift(rng: np.random.Generator, steps: int, deviation: float, memory: timedelta) -> NDArray[np.float64]:
    """A random walk that is drawn back to 0."""
    kept, values = math.exp(-STEP / memory), rng.normal(0, deviation, steps)
    for step in range(1, steps):
        values[step] = kept * values[step - 1] + math.sqrt(1 - kept**2) * values[step]
    return values
