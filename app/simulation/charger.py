"""A simulated charger: it follows its profiles by its own clock, and speaks OCPP-J over a WebSocket."""

import asyncio
import contextlib
import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from app.simulation import messages
from app.simulation.cars import Car, Outlet
from app.simulation.clock import Clock
from app.simulation.messages import Json
from app.simulation.profiles import Profile, Profiles, Rules

_CALL, _RESULT, _ERROR = 2, 3, 4


@dataclass
class Visit:
    car: Car
    start: datetime  # by the charger's clock
    start_wh: float
    transaction: str | None = None  # once the management system has heard of it
    reports: int = 0
    next_reading: datetime | None = None


@dataclass
class Connector:
    outlet: Outlet
    visit: Visit | None = None
    meter_wh: float = 0.0
    unreported_end: Visit | None = None


@dataclass
class SimulatedCharger:
    name: str
    station: str
    outlets: list[Outlet]
    clock: Clock
    version: str = "1.6"
    rules: Rules = field(default_factory=Rules)
    clock_offset_seconds: float = 0.0
    meter_seconds: float = 0.0  # the least time between two readings that it sends
    reachable: bool = True  # else nothing gets through either way, though its socket may stay open
    refusing: bool = False  # every profile
    refusals: list[str] = field(default_factory=list, init=False)  # the reason for each profile that it refused
    on_profile: Callable[[], None] = lambda: None  # called as soon as it follows a new one

    def __post_init__(self) -> None:
        self.connectors = {number: Connector(outlet) for number, outlet in enumerate(self.outlets, start=1)}
        self.profiles = Profiles(self.version, self.rules, {n: one.outlet.phases for n, one in self.connectors.items()})
        self._socket: ClientConnection | None = None
        self._listener: asyncio.Task[None] | None = None
        self._results: asyncio.Queue[list[object] | None] = asyncio.Queue()
        self._ids = itertools.count(1)
        self._booted = False

    def now(self) -> datetime:
        return self.clock.now() + timedelta(seconds=self.clock_offset_seconds)

    def plug_in(self, number: int, car: Car) -> None:
        self.connectors[number].visit = Visit(car, self.now(), self.connectors[number].meter_wh)

    def unplug(self, number: int) -> None:
        connector = self.connectors[number]
        if connector.visit and connector.visit.transaction:
            connector.unreported_end = connector.visit
        connector.visit = None
        self.profiles.end_transaction(number)

    def draw_a(self, number: int) -> list[float]:
        """On its own L1, L2 and L3."""
        connector = self.connectors[number]
        if connector.visit is None:
            return [0.0] * 3
        limits = self.profiles.limits(number, self.now(), connector.visit.start)
        return connector.outlet.draw_a(connector.visit.car, self.now() - connector.visit.start, limits)

    def charge(self, seconds: float) -> None:
        """Gives each car what it draws now, for so long."""
        for number, connector in self.connectors.items():
            if connector.visit:
                car, kw = connector.visit.car, sum(self.draw_a(number)) * connector.outlet.volts / 1e3
                kwh = min(kw * seconds / 3600, car.energy_kwh - car.charged_kwh)
                car.charged_kwh += kwh
                connector.meter_wh += 1e3 * kwh

    async def reboot(self) -> None:
        """It loses its profiles, as some do, and goes on charging."""
        await self.disconnect()
        self.profiles.installed.clear()
        self._booted = False

    async def disconnect(self) -> None:
        if self._socket and self._listener:
            await self._socket.close()
            await self._listener

    async def report(self, url: str) -> None:
        """Connects if need be, and tells the management system what has happened and what its meters read."""
        if not self.reachable:
            return
        with contextlib.suppress(OSError, WebSocketException):  # it tries again the next time
            connecting = self._socket is None
            if connecting:
                await self._connect(url)
            for number, connector in self.connectors.items():
                await self._report_transactions(number, connector)
                if connecting:
                    await self._call(messages.status(self.version, number, connector.visit is not None, self.now()))

    async def _connect(self, url: str) -> None:
        address, protocol = f"{url}/{quote(self.name, safe='')}", Subprotocol(f"ocpp{self.version}")
        self._socket = await connect(address, subprotocols=[protocol], proxy=None, compression=None)
        self._results = asyncio.Queue()
        self._listener = asyncio.create_task(self._listen(self._socket))
        if not self._booted:
            await self._call(messages.boot(self.version))
            self._booted = True

    async def _report_transactions(self, number: int, connector: Connector) -> None:
        if connector.unreported_end:
            await self._tell("Ended", number, connector.unreported_end)
            connector.unreported_end = None
        if visit := connector.visit:
            if visit.transaction is None:
                await self._tell("Started", number, visit)
            if visit.next_reading is None or self.now() >= visit.next_reading:
                await self._tell("Updated", number, visit)
                visit.next_reading = self.now() + timedelta(seconds=self.meter_seconds)

    async def _tell(self, event: messages.Event, number: int, visit: Visit) -> None:
        connector, draw_a = self.connectors[number], self.draw_a(number)
        report = messages.Report(
            connector=number,
            transaction=visit.transaction or f"tx{next(self._ids)}",
            card=visit.car.card,
            number=visit.reports,
            time=visit.start if event == "Started" else self.now(),
            meter_wh=round(visit.start_wh if event == "Started" else connector.meter_wh),
            power_w=sum(draw_a) * connector.outlet.volts,
            current_a=draw_a if connector.outlet.phases else None,
        )
        result = await self._call(messages.transaction(self.version, event, report))
        visit.transaction = str(result.get("transactionId", report.transaction))  # in 1.6 the other side names it
        visit.reports += 1

    async def _call(self, message: messages.Message) -> Json:
        if self._socket is None:
            raise ConnectionError
        await self._socket.send(json.dumps([_CALL, str(next(self._ids)), *message]))
        frame = await self._results.get()
        if frame is None:
            raise ConnectionError
        if frame[0] != _RESULT or not isinstance(frame[2], dict):
            raise RuntimeError(f"The management system refused {message} of {self.name}: {frame[2:]}")
        return frame[2]

    async def _listen(self, socket: ClientConnection) -> None:
        try:
            with contextlib.suppress(WebSocketException):
                async for text in socket:
                    frame = json.loads(text)
                    if frame[0] != _CALL:
                        self._results.put_nowait(frame)
                    elif self.reachable:
                        await socket.send(json.dumps(self._answer(*frame[1:])))
        finally:
            self._socket = None
            self._results.put_nowait(None)

    def _answer(self, message_id: str, action: str, payload: Json) -> list[object]:
        if action != "SetChargingProfile":
            return [_ERROR, message_id, "NotImplemented", action, {}]
        profile = Profile.read(payload)
        visit = self.connectors[profile.connector].visit if profile.connector in self.connectors else None
        transaction = visit.transaction if visit else None
        if reason := "refusing" if self.refusing else self.profiles.install(profile, self.now(), transaction):
            self.refusals.append(reason)
            return [_RESULT, message_id, {"status": "Rejected"}]
        self.on_profile()
        return [_RESULT, message_id, {"status": "Accepted"}]
