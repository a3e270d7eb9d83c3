"""Management systems for the dispatch benchmarks, cheap enough to share the cores with the service."""

import asyncio
import random
import re
import time
from dataclasses import dataclass
from datetime import datetime, timedelta

import orjson

STEP_SECONDS = 10
KW_PER_A = 0.4 / 3**0.5


def car_park(plugs: int, start: datetime) -> dict:
    """Rotated AC plugs behind a fuse that leaves each about 7 A."""
    fuse_a, wirings = 10 * plugs, ["abc", "bca", "cab"]
    line = {"id": "main", "from_bus": "street", "to_bus": "board", "max_current_a": fuse_a}
    listed = [{"id": str(n + 1), "phases": wirings[n % 3]} for n in range(plugs)]
    grid = {
        "pcc": {"bus": "street"},
        "buses": [{"id": "street", "kv": 0.4}, {"id": "board", "kv": 0.4}],
        "lines": [line | {"r_ohm": 2 / fuse_a, "x_ohm": 0.5 / fuse_a, "r0_ohm": 8 / fuse_a, "x0_ohm": 2 / fuse_a}],
        "stations": [{"id": "P", "bus": "board", "charger_kw": 22.2, "charger_a": 32, "plugs": listed}],
    }
    loads = [{"bus": "board", "p_kw": 0.3 * fuse_a * 3 * KW_PER_A}]
    return {"grid": grid, "forecast": {"start": start.isoformat(), "slot_minutes": 15, "slots": 96, "loads": loads}}


@dataclass(slots=True)
class Car:
    session: dict
    wiring: str  # empty at a charger that is set in kW
    most: float
    leaves: datetime
    need_kwh: float
    level: float = 0.0


class Caller:
    """Cars draw what they are told, up to their own maxima, until they are full. As one leaves, the next plugs in.

    Stays last up to 8 hours. What drivers say of stay and need is off by about 20%.
    """

    def __init__(self, name: str, grid: dict, sessions: int, start: datetime) -> None:
        self.path, self.now, self.rng, stations = f"/v1/grids/{name}", start, random.Random(name), grid["stations"]
        self.places = [(stations[n % len(stations)], n // len(stations)) for n in range(sessions)]
        self.cars = [self.new_car(*place, left=self.rng.random()) for place in self.places]
        self.arrivals = self.short = 0

    def new_car(self, station: dict, number: int, left: float = 1.0) -> Car:
        """`left` is the share of its stay and need that is still to come."""
        rng, plugs = self.rng, station.get("plugs")
        stay, need_kwh = timedelta(hours=left * rng.uniform(1, 8)), left * rng.uniform(5, 40)
        session = {"id": f"{rng.getrandbits(48):x}", "station": station["id"], "charged_kwh": 0.0}
        session["departure"] = (self.now + stay * rng.lognormvariate(0, 0.2)).isoformat(timespec="seconds")
        session["energy_kwh"] = round(need_kwh * rng.lognormvariate(0, 0.2), 1)
        session |= {"plug": plugs[number]["id"]} if plugs else {}
        wiring = plugs[number]["phases"][: rng.choice([1, 3])] if plugs else ""
        return Car(session, wiring, rng.choice([16, 32] if plugs else [7, 11, 50]), self.now + stay, need_kwh)

    def body(self, seconds: float) -> bytes:
        self.now += timedelta(seconds=seconds)
        fuse_a = dict.fromkeys("abc", 3.0 * len(self.cars) * self.rng.uniform(0.99, 1.01))
        for n, car in enumerate(self.cars):
            if car.leaves <= self.now:
                car = self.cars[n] = self.new_car(*self.places[n])
                self.arrivals += 1
            wiring, session = car.wiring, car.session
            level = car.level if session["charged_kwh"] < car.need_kwh else 0.0
            kw = level * len(wiring) * KW_PER_A if wiring else level
            session["charged_kwh"] = round(session["charged_kwh"] + kw * seconds / 3600, 4)
            session |= {"current_a": [level] * len(wiring)} if wiring else {"power_kw": level}
            for phase in wiring:
                fuse_a[phase] += level
        measurements = [{"line": "main", "current_a": list(fuse_a.values())}] if self.cars[0].wiring else []
        sessions = [car.session for car in self.cars]
        return orjson.dumps({"at": self.now, "sessions": sessions, "measurements": measurements})

    async def call(self, link: "Link", seconds: float = STEP_SECONDS) -> float:
        """So long after the last. Gives the seconds from sending the body until the answer has been read."""
        body, started = self.body(seconds), time.perf_counter()
        answer = await link.post(f"{self.path}/dispatch", body)
        taken = time.perf_counter() - started
        told = {each["id"]: each for each in orjson.loads(answer)["setpoints"]}
        self.short = sum(each["reason"] in ("shared", "waiting") for each in told.values())
        for car in self.cars:
            car.level = min(told[car.session["id"]]["limit_a" if car.wiring else "limit_kw"], car.most)
        return taken


class Link:
    """Kept connections to one API process, as many as are in use at once. An HTTP library would take a core's fifth."""

    def __init__(self, port: int) -> None:
        self._port, self._idle = port, list[tuple[asyncio.StreamReader, asyncio.StreamWriter]]()

    async def post(self, path: str, body: bytes) -> bytes:
        self._idle = [each for each in self._idle if not each[0].at_eof()]
        reader, writer = self._idle.pop() if self._idle else await asyncio.open_connection("127.0.0.1", self._port)
        writer.write(f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)
        head = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        assert head.startswith(b"HTTP/1.1 200"), answer
        self._idle.append((reader, writer))
        return answer
