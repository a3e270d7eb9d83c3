"""Chargers under dispatch, for the fault drill. They judge the answers by arithmetic that owes nothing to the service.

Two stations share one cable. Each has a management system of its own, which calls any of the API processes, loses some
answers on the way to its chargers, and does not know what the other has been told.
"""

import math
import random
import threading
import time
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx

from tests.harness import Client

PATH = "/v1/grids/drill"
STATIONS, CHARGERS, CHARGER_KW = ("north", "south"), 8, 11.0
VOLTS, R_OHM, X_OHM, RATING_A, BASE_KW = 400.0, 0.05, 0.02, 125.0, 25.0
ALLOWANCE = 1.001  # the default `allowance_percent`
VALID_SECONDS = 5.0  # shorter than many of the faults, so that limits lapse
_CALL_SECONDS = 0.3
_LOST_SHARE, _COMING_SHARE, _LEAVING_SHARE = 0.1, 0.2, 0.02  # of the calls; the last for each vehicle


def cable_amperes(charging_kw: float) -> float:
    """The exact solution for one balanced load behind one impedance."""
    watts = 1e3 * (BASE_KW + charging_kw)
    half = VOLTS**2 / 2 - R_OHM * watts
    volts = math.sqrt(half + math.sqrt(half**2 - (R_OHM**2 + X_OHM**2) * watts**2))
    return watts / volts / math.sqrt(3)


@dataclass
class Vehicle:
    station: str
    own_kw: float
    limit_kw: float = 0.0  # it draws nothing until it is told
    fallback_kw: float = 0.0
    valid_until: float = math.inf

    def allowed_kw(self, at: float) -> float:
        return self.limit_kw if at < self.valid_until else self.fallback_kw

    def drawn_kw(self, at: float) -> float:
        return min(self.allowed_kw(at), self.own_kw)


class Garage:
    """Counts in `tally` what became of the calls, and in `harm` what must never happen."""

    def __init__(self) -> None:
        self.at: float | None = None  # set, it stands in for the clock, and calls give it as their time
        self.vehicles: dict[str, Vehicle] = {}
        self.tally: Counter[str] = Counter()
        self.harm = dict.fromkeys(("unsafe answers", "answers out of order", "wrong answers"), 0)
        self.highest_loading = 0.0
        self._sequences: set[int] = set()
        self._newest = dict.fromkeys(STATIONS, 0)
        self._lock = threading.Lock()

    @staticmethod
    def store(client: Client) -> None:
        cable = {"from_bus": "street", "to_bus": "board", "r_ohm": R_OHM, "x_ohm": X_OHM, "max_current_a": RATING_A}
        grid = {
            "pcc": {"bus": "street"},
            "buses": [{"id": name, "kv": VOLTS / 1e3} for name in ("street", "board")],
            "lines": [{"id": "cable", **cable}],
            "stations": [{"id": s, "bus": "board", "charger_kw": CHARGER_KW, "chargers": CHARGERS} for s in STATIONS],
        }
        start = (datetime.now(UTC) - timedelta(minutes=1)).isoformat(timespec="seconds")
        forecast = {"start": start, "slot_minutes": 30, "slots": 16, "loads": [{"bus": "board", "p_kw": BASE_KW}]}
        client.put(PATH, json=grid).raise_for_status()
        client.put(f"{PATH}/dispatching", json={"replan_minutes": 0.2}).raise_for_status()
        client.post(f"{PATH}/forecasts", json=forecast).raise_for_status()

    def manage(self, station: str, clients: list[Client], rng: random.Random, stop: threading.Event) -> None:
        while not stop.wait(rng.uniform(0, 2 * _CALL_SECONDS)):
            self.call(station, rng.choice(clients), rng)

    def call(self, station: str, client: Client, rng: random.Random) -> None:
        with self._lock:
            self._come_and_go(station, rng)
            body = self._body(station, self.at or time.time())
        try:
            response = client.post(f"{PATH}/dispatch", json=body, timeout=VALID_SECONDS)
        except httpx.TransportError:
            response = None
        with self._lock:
            self.tally["no answer" if response is None else str(response.status_code)] += 1
            if response is None or response.status_code == 503:
                return
            answer = response.json()
            told = sorted(each["id"] for each in answer.get("setpoints", ()))
            if response.status_code != 200 or told != sorted(each["id"] for each in body["sessions"]):
                self.harm["wrong answers"] += 1
            elif self._is_in_order(station, answer["sequence"]) and rng.random() >= _LOST_SHARE:
                self.apply(answer, self.at or time.time())

    def apply(self, answer: dict[str, Any], now: float) -> None:
        """Limit by limit, in the answer's order. Then all must hold until it lapses, as others lapse before it."""
        until = datetime.fromisoformat(answer["valid_until"]).timestamp()
        if until <= now:
            return
        peaks, before = [], self._loading(now)
        for setpoint in answer["setpoints"]:
            vehicle = self.vehicles[setpoint["id"]]
            vehicle.limit_kw, vehicle.fallback_kw = setpoint["limit_kw"], setpoint["fallback_kw"]
            vehicle.valid_until = until
            if (loading := self._loading(now)) > before:
                peaks.append(loading)
        lapses = {each.valid_until for each in self.vehicles.values() if now < each.valid_until < until}
        peak = max(*peaks, *map(self._loading, (now, *lapses)), 0.0)
        self.highest_loading = max(self.highest_loading, peak)
        if peak > ALLOWANCE:
            self.harm["unsafe answers"] += 1
            loadings = f"{before:.1%} before it, {self._loading(now):.1%} after it, and {peak:.1%} at most"
            print(f"Answer {answer['sequence']} is unsafe: {loadings}.", flush=True)

    def _loading(self, at: float) -> float:
        """Should every vehicle rise to its limit."""
        return cable_amperes(sum(each.allowed_kw(at) for each in self.vehicles.values())) / RATING_A

    def _is_in_order(self, station: str, sequence: int) -> bool:
        """A number that comes twice would mean that one call did not see what the other had given."""
        is_new = sequence not in self._sequences and sequence > self._newest[station]
        self._sequences.add(sequence)
        self._newest[station] = max(sequence, self._newest[station])
        self.harm["answers out of order"] += not is_new
        return is_new

    def _come_and_go(self, station: str, rng: random.Random) -> None:
        own = [name for name, each in self.vehicles.items() if each.station == station]
        for name in own:
            if rng.random() < _LEAVING_SHARE:
                del self.vehicles[name]
        if len(own) < CHARGERS and rng.random() < _COMING_SHARE:
            self.vehicles[f"{rng.getrandbits(48):x}"] = Vehicle(station, rng.choice([3.7, 7.4, CHARGER_KW, CHARGER_KW]))

    def _body(self, station: str, now: float) -> dict[str, Any]:
        drawn = {name: each.drawn_kw(now) for name, each in self.vehicles.items()}
        own = [name for name, each in self.vehicles.items() if each.station == station]
        return {
            "at": self.at and datetime.fromtimestamp(self.at, UTC).isoformat(),
            "valid_seconds": VALID_SECONDS,
            "stations": [station],
            "sessions": [{"id": name, "station": station, "power_kw": drawn[name]} for name in own],
            "measurements": [{"line": "cable", "current_a": [round(cable_amperes(sum(drawn.values())), 2)] * 3}],
        }
