"""A small car park, and a caller that plays its management system. Sums of amperes are the tests' own."""

import uuid
from datetime import UTC, datetime, timedelta

START = datetime(2027, 3, 1, 17, tzinfo=UTC)
WIRINGS = ["abc", "bca", "cab"]


def time(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


def park(fuse_a=40, plugs=6, stations=("P",), **station):
    """Stations on one board, behind the line `main` with its fuse. Plugs are rotated."""
    listed = [{"id": str(n + 1), "phases": WIRINGS[n % 3]} for n in range(plugs)]
    impedance = {"r_ohm": 0.005, "x_ohm": 0.001, "r0_ohm": 0.02, "x0_ohm": 0.004}
    return {
        "pcc": {"bus": "street"},
        "buses": [{"id": "street", "kv": 0.4}, {"id": "board", "kv": 0.4}],
        "lines": [{"id": "main", "from_bus": "street", "to_bus": "board", "max_current_a": fuse_a, **impedance}],
        "stations": [
            {"id": name, "bus": "board", "charger_kw": 22.2, "charger_a": 32, "plugs": listed, **station}
            for name in stations
        ],
    }


def forecast(amperes, slots=96, **fields):
    """Of a balanced base load on the board."""
    kw = [0.4 * 3**0.5 * each for each in amperes] if isinstance(amperes, list) else 0.4 * 3**0.5 * amperes
    return {"start": time(0), "slot_minutes": 15, "slots": slots, "loads": [{"bus": "board", "p_kw": kw}], **fields}


class Car:
    """Draws what it is told, from its own minimum up to its own maximum, until it is full."""

    def __init__(self, plug, phases=3, most_a=32, least_a=6, kwh=1000, station="P", obeys=True, **said):
        self.id, self.plug, self.station, self.said = f"{station}{plug}", plug, station, said
        self.phases, self.most_a, self.least_a, self.kwh, self.obeys = phases, most_a, least_a, kwh, obeys
        self.limit = self.charged_kwh = 0.0

    @property
    def amperes(self):
        limit = self.limit if self.obeys else self.most_a
        return min(limit, self.most_a) if limit >= self.least_a and self.charged_kwh < self.kwh else 0.0

    @property
    def wiring(self):
        return WIRINGS[(self.plug - 1) % 3][: self.phases]

    def session(self):
        currents = [self.amperes] * self.phases + [0] * (3 - self.phases)
        place = {"id": self.id, "station": self.station, "plug": str(self.plug)}
        return place | {"current_a": currents, "charged_kwh": round(self.charged_kwh, 3)} | self.said


def by_phase(cars, amperes=lambda car: car.amperes):
    return [sum(amperes(car) for car in cars if phase in car.wiring) for phase in "abc"]


def worst_a(cars):
    """On the worst phase, if every car rose to its limit."""
    return max(by_phase(cars, lambda car: car.limit))


class Manager:
    def __init__(self, client, grid, forecast=None, **settings):
        self.client, self.path, self.seconds = client, f"/v1/grids/{uuid.uuid4()}", 0
        client.put(self.path, json=grid).raise_for_status()
        client.put(f"{self.path}/dispatching", json={"replan_minutes": None} | settings).raise_for_status()
        if forecast:
            self.post("forecasts", forecast, as_of=forecast["start"], wait=60)

    def post(self, route, body, **params):
        answer = self.client.post(f"{self.path}/{route}", json=body, params=params)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def call(self, cars, base_a=None, step=60, params=None, **body):
        """`step` seconds after the last. With `base_a`, the fuse is metered. The cars take their limits."""
        self.seconds += step
        for car in cars:
            car.charged_kwh += car.amperes * car.phases * 0.23094 * max(step, 0) / 3600
        if base_a is not None:
            body["measurements"] = [{"line": "main", "current_a": [base_a + each for each in by_phase(cars)]}]
        body = {
            "at": time(self.seconds),
            "valid_seconds": max(step, 60),
            "sessions": [c.session() for c in cars],
        } | body
        self.answer = self.post("dispatch", body, **(params or {}))
        self.told = {each["id"]: each for each in self.answer["setpoints"]}
        self.warnings = " ".join(self.answer["warnings"])
        for car in cars:
            car.limit = self.told[car.id]["limit_a"] if car.id in self.told else car.limit
        return [car.limit for car in cars]

    def run(self, cars, calls, **more):
        return [self.call(cars, **more) for _ in range(calls)][-1]

    def reasons(self, cars):
        return [self.told[car.id]["reason"] for car in cars]
