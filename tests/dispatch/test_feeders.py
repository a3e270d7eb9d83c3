"""Limits and fallbacks on random three-phase feeders, checked with power-grid-model."""

from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest

from app.dispatch.calls import Names, read_call
from app.dispatch.controller import Controller, Terms
from app.dispatch.memory import Memory
from app.dispatch.site import Site
from app.dispatch.visits import take_turn
from app.domain.dispatch import Dispatching
from app.domain.options import Options
from app.domain.validation import parse_forecast, parse_grid
from tests.support.phase_feeders import random_phase_scenario
from tests.support.phase_oracle import PhaseOracle, legs

SEEDS = range(8)
# What charging may add to a limit that the base load breaks, and a tenth more as two power flows differ.
ALLOWED = {"min_voltage": 1.1e-3, "max_voltage": 1.1e-3, "voltage_unbalance": 0.11, "pcc_power": 0.12}
ALLOWED |= {"line_current": 0.11, "transformer_current": 0.11}


class Feeder:
    """With no margin, so that the limits are reached. Every plug has a car, which draws what it is told."""

    def __init__(self, seed):
        self.document, rng = random_phase_scenario(seed), np.random.default_rng(seed)
        self.oracle, grid = PhaseOracle(self.document), parse_grid(self.document["grid"])
        self.site = Site(grid, parse_forecast(self.document["forecast"], grid), frozenset())
        self.names, self.memory = Names(grid), Memory()
        self.cars = [
            {
                "session": {"id": f"{station.id}/{n}", "station": station.id, "plug": plug and plug.id},
                "wiring": (plug and plug.phases) or station.phases or self.oracle.phases[station.bus],
                "phases": int(rng.choice([1, 1, 2, 3, 3])),
                "limit": 0.0,
            }
            for station in grid.stations
            for n, plug in enumerate(station.plugs or [None] * (station.chargers or 3))
        ]
        for car in self.cars:
            car["place"] = car["session"]["station"], car["session"]["plug"]
            if rng.random() < 0.2:
                del car["session"]["plug"]

    def call(self, slot, minute):
        forecast = self.document["forecast"]
        at = datetime.fromisoformat(forecast["start"]) + timedelta(minutes=slot * forecast["slot_minutes"] + minute)
        sessions = [
            car["session"] | {"current_a": [car["limit"]] * len(legs(car["wiring"], car["phases"]))}
            for car in self.cars
        ]
        call = read_call({"at": at.isoformat(), "valid_seconds": 120, "sessions": sessions})
        turn = take_turn(self.memory, call, self.names, call.at, call.at)
        terms = Terms(Dispatching(margin_factor=0), Options(), [], None, None)
        controller = Controller(self.site, self.names, self.memory, terms)
        controller.observe(call, [], turn)
        told = {each.id: each.limit_a for each in controller.decide(call, turn, call.at).setpoints}
        for car in self.cars:
            car["limit"] = told[car["session"]["id"]]

    def broken(self, slot, cars):
        amperes = Counter()
        for car in cars:
            for leg in legs(car["wiring"], car["phases"]):
                amperes[car["place"][0], leg] += car["limit"]
        empty, loaded = (self.oracle.excess(self.oracle.measure(slot, each)) for each in ({}, amperes))
        return {key: over for key, over in loaded.items() if over > max(empty[key], 0) + ALLOWED[key[0]]}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_limit_holds_with_each_car_at_its_setpoint(seed):
    feeder, given_a = Feeder(seed), 0.0
    for slot in range(0, 8, 2):
        for minute in (0, 2, 4):
            feeder.call(slot, minute)
            assert not feeder.broken(slot, feeder.cars)
            assert not [key for key in feeder.broken(slot, feeder.cars[::2]) if key[0].endswith("current")]
            given_a += sum(car["limit"] for car in feeder.cars)
    assert given_a > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_every_limit_holds_in_every_slot_with_any_cars_on_their_fallbacks(seed):
    feeder = Feeder(seed)
    plugs = feeder.site.fallbacks(feeder.memory, 0.0).document.plugs
    limits = {(each.station, each.plug): each.limit_a for each in plugs}
    cars = [car | {"limit": limits[car["place"]]} for car in feeder.cars]
    for slot in range(8):
        for present in (cars, cars[slot % 2 :: 2], *([car | {"phases": n} for car in cars] for n in (1, 3))):
            assert not feeder.broken(slot, present)
