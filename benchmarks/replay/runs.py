"""The ways to run a day: slot by slot on a stored grid, or as one job that knows everything."""

import secrets
from collections.abc import Collection
from datetime import datetime, timedelta

import numpy as np

from app.domain.scenario import Scenario
from benchmarks.replay.judge import NOISE_KWH, Day
from tests.harness import Client

NOTICE_MINUTES = 30


def _schedule_kw(vehicle: dict, slots: int) -> np.ndarray:
    power = np.zeros(slots)
    power[vehicle["first_slot"] : vehicle["first_slot"] + len(vehicle["power_kw"])] = vehicle["power_kw"]
    return power


def _start_seconds(vehicle: dict) -> float:
    return datetime.fromisoformat(vehicle["start"]).timestamp()


def in_one_job(client: Client, document: dict, declining: Collection[str], **options: str) -> Day:
    """With full foresight, also of who would decline."""
    requests = [
        request | ({"assignment": {"station": request["station"]}} if request["id"] in declining else {})
        for request in document["requests"]
    ]
    job = client.solve(document | {"requests": requests, "options": document.get("options", {}) | options})
    vehicles, slots = client.items(f"/v1/jobs/{job['id']}/vehicles"), document["forecast"]["slots"]
    stations = {vehicle["id"]: vehicle["station"] for vehicle in vehicles}
    waited = {vehicle["id"]: _start_seconds(vehicle) for vehicle in vehicles if vehicle["wait_minutes"]}
    return Day(stations, {vehicle["id"]: _schedule_kw(vehicle, slots) for vehicle in vehicles}, waited, jobs=1)


class Replay:
    """At the start of each slot: post the new requests, plan, answer the feed, and carry out that slot.

    A driver who has declined is at home. It waits there until a plan gives it a plug.
    """

    def __init__(self, client: Client, document: dict, scenario: Scenario, declining: Collection[str]) -> None:
        self._client, self._document, self._scenario, self._declining = client, document, scenario, declining
        self._path = f"/v1/grids/replay-{secrets.token_hex(4)}"
        self._homes = {request.id: request.station for request in scenario.requests}
        self._accepted: dict[str, str] = {}
        self._declined: set[str] = set()
        self._plugged_in: set[str] = set()
        self._cursor = ""
        self._day = Day(dict(self._homes))

    def run(self, history: list[dict] | None, *, replan_on_decline: bool = False) -> Day:
        document, forecast = self._document, self._scenario.forecast
        self._send("PUT", "", document["grid"])
        self._send("PUT", "/options", document.get("options", {}))
        self._send("POST", "/limits", {"limits": document.get("limits", [])})
        if history:
            self._job("/history", {"arrivals": history})
        news = document["forecast"] | {"expected_from_history": bool(history), "notice_minutes": NOTICE_MINUTES}
        unknown = {request["id"]: request for request in document["requests"]}
        for slot in range(forecast.slots):
            now = forecast.slot_start(slot)
            latest = now + timedelta(minutes=NOTICE_MINUTES)
            due = [name for name, request in unknown.items() if datetime.fromisoformat(request["arrival"]) <= latest]
            self._send("POST", "/requests", {"requests": [unknown.pop(name) for name in due]})
            vehicles = self._plan(now, news if slot == 0 else None)
            while self._answer_feed() and replan_on_decline:
                vehicles = self._plan(now, None)
            self._carry_out(slot, vehicles)
        self._compare_accounts()
        self._send("DELETE", "")
        return self._day

    def _send(self, method: str, route: str, body: object = None, **params: object) -> dict:
        answer = self._client.request(method, self._path + route, json=body, params=params)
        if answer.is_error:
            raise RuntimeError(f"{method} {route}: {answer.text}")
        return answer.json() if answer.content else {}

    def _job(self, route: str, body: object, **params: object) -> dict:
        job = self._send("POST", route, body, wait=170, **params)
        if job["status"] != "succeeded":
            raise RuntimeError(f"POST {route}: the job is {job['status']}: {job['error']}")
        return job

    def _plan(self, now: datetime, forecast: dict | None) -> list[dict]:
        job = self._job("/forecasts" if forecast else "/jobs", forecast, as_of=now.isoformat())
        self._day.jobs += 1
        if self._send("GET", "/plan")["id"] != job["id"]:
            self._day.faults.append(f"the plan of {now} is not in force")
        vehicles = self._client.items(f"/v1/jobs/{job['id']}/vehicles")
        for name, station in ((vehicle["id"], vehicle["station"]) for vehicle in vehicles):
            if station != self._accepted.get(name, station):
                self._day.faults.append(f"{name} accepted {self._accepted[name]}, and is planned at {station}")
        return vehicles

    def _answer_feed(self) -> bool:
        """True if a driver declined."""
        declined = len(self._declined)
        while (page := self._send("GET", "/shifts", cursor=self._cursor))["items"]:
            self._cursor = page["next_cursor"]
            for item in page["items"]:
                self._answer(item)
        return len(self._declined) > declined

    def _answer(self, item: dict) -> None:
        name = item["request_id"]
        if item["type"] == "withdrawal" and item["reason"] == "declined":
            return
        if name in self._accepted or name in self._declined:
            self._day.faults.append(f"{name} had answered, and got a {item['type']}")
        elif name in self._declining:
            self._declined.add(name)
            self._send("POST", f"/shifts/{item['redirection_id']}/decline")
        else:
            self._accepted[name] = item["to_station"]
            self._send("POST", f"/shifts/{item['redirection_id']}/accept")

    def _carry_out(self, slot: int, vehicles: list[dict]) -> None:
        day, slots = self._day, self._scenario.forecast.slots
        slot_end = self._scenario.forecast.slot_start(slot + 1).timestamp()
        for vehicle in vehicles:
            name = vehicle["id"]
            day.stations[name] = vehicle["station"] and self._accepted.get(name, self._homes[name])
            if vehicle["station"] != day.stations[name]:
                day.waited_until[name] = slot_end
                continue
            day.power_kw.setdefault(name, np.zeros(slots))[slot] = _schedule_kw(vehicle, slots)[0]
            if vehicle["station"] and name not in self._plugged_in and _start_seconds(vehicle) < slot_end:
                self._plugged_in.add(name)
                day.waited_until[name] = _start_seconds(vehicle)  # a wait that ends with a slot is none to its plan

    def _compare_accounts(self) -> None:
        """The service was told no meter reading, so it should have assumed just what was carried out."""
        forecast = self._scenario.forecast
        for stored in self._client.items(f"{self._path}/requests", as_of=forecast.end.isoformat()):
            kwh = np.sum(self._day.power_kw.get(stored["id"], 0)) * forecast.slot_minutes / 60
            if abs(kwh - stored["charged_kwh"]) > NOISE_KWH:
                self._day.faults.append(f"{stored['id']} drew {kwh:.3f} kWh, and {stored['charged_kwh']} are assumed")
