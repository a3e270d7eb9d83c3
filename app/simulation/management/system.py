"""The loop: tell dispatch who is plugged in and what the meters read, and hand its limits to the chargers."""

import asyncio
import contextlib
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from urllib.parse import quote, unquote

import httpx
from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.frames import CloseCode
from websockets.typing import Subprotocol

from .chargers import Charger, Json, Transaction
from .protocols import CONNECTIONS
from .sending import fallback_change, falls_first, limit_change

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1  # of real time, between looks at a clock that may be sped up


async def _no_meters() -> list[Json]:
    return []


@dataclass
class ManagementSystem:
    service: httpx.AsyncClient  # with the service's URL and key
    grid_id: str
    chargers: dict[str, Charger]  # by the name at the end of each one's URL
    version: str = "1.6"
    read_meters: Callable[[], Awaitable[list[Json]]] = _no_meters  # dispatch's `measurements`
    driver_says: Callable[[str], Json] = lambda card: {}  # such as `departure` and `energy_kwh`, from an app
    now: Callable[[], datetime] = lambda: datetime.now(UTC)
    call_seconds: float = 5.0
    valid_seconds: float = 60.0
    reply_seconds: float = 5.0  # of real time; a charger that takes longer is offline
    answer: Json | None = field(default=None, init=False)  # the last that was acted on

    def __post_init__(self) -> None:
        self._grid = f"/v1/grids/{quote(self.grid_id, safe='')}"
        self._news = asyncio.Event()
        self._next_call = self.now()
        self._fallback: Json = {"version": None, "plugs": []}

    @contextlib.asynccontextmanager
    async def listen(self, host: str, port: int) -> AsyncIterator[Server]:
        """Chargers connect to ws://HOST:PORT/NAME."""
        async with serve(self._connected, host, port, subprotocols=[Subprotocol(f"ocpp{self.version}")]) as server:
            yield server

    async def run(self) -> None:
        while True:
            await self.step()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    await self._news.wait()

    async def step(self) -> None:
        """Calls dispatch, if there is news or it is time."""
        if not self._news.is_set() and self.now() < self._next_call:
            return
        self._news.clear()
        self._next_call = self.now() + timedelta(seconds=self.call_seconds)
        try:
            await self._dispatch()
        except (httpx.HTTPError, json.JSONDecodeError) as error:  # every profile ends in the fallback by itself
            detail = error.response.text if isinstance(error, httpx.HTTPStatusError) else repr(error)
            log.warning("Dispatch did not answer: %s", detail)
        await self._send_fallbacks()  # also without dispatch, for a charger that has booted

    async def _dispatch(self) -> None:
        try:
            measurements = await self.read_meters()
        except OSError as error:  # dispatch is more careful without them, and that is better than the fallback
            log.warning("The meters did not answer: %r", error)
            measurements = []
        running = {
            f"{name}/{transaction.id}": (charger, connector, transaction)
            for name, charger in self.chargers.items()
            for connector, transaction in charger.transactions.items()
            if 1 <= connector <= len(charger.plugs)
        }
        call = {
            "at": self.now().isoformat(),
            "valid_seconds": self.valid_seconds,
            "stations": sorted({charger.station for charger in self.chargers.values()}),
            "sessions": [{"id": name} | self._session(*each) for name, each in running.items()],
            "offline_plugs": self._offline_plugs(),
            "measurements": measurements,
        }
        answer = await self._ask("POST", "dispatch", call)
        if self._is_stale(answer):
            return
        for warning in answer["warnings"]:
            if not self.answer or warning not in self.answer["warnings"]:
                log.warning("Dispatch: %s", warning)
        self.answer = answer
        at, valid_until = datetime.fromisoformat(answer["at"]), datetime.fromisoformat(answer["valid_until"])
        changes = []
        for setpoint in answer["setpoints"]:
            if setpoint["id"] in running:
                charger, _, transaction = running[setpoint["id"]]
                changes.append(limit_change(charger, transaction, setpoint, at, valid_until))
        await falls_first([change for change in changes if change])
        if answer["fallback_version"] != self._fallback["version"]:
            self._fallback = await self._ask("GET", "fallback")

    def _session(self, charger: Charger, connector: int, transaction: Transaction) -> Json:
        session = {
            "station": charger.station,
            "plug": charger.plugs[connector - 1],
            "connector_id": connector,
            "transaction_id": transaction.id,
            "arrival": transaction.arrival.isoformat(),
            "charged_kwh": transaction.charged_kwh,
            "offline": charger.link is None or transaction.refusing,
        }
        oldest = self.now() - timedelta(seconds=self.valid_seconds)
        if charger.link and transaction.drawn_at and transaction.drawn_at >= oldest:
            session |= transaction.draw | {"read_at": transaction.drawn_at.isoformat()}
        return session | (self.driver_says(transaction.driver) if transaction.driver else {})

    def _offline_plugs(self) -> list[Json]:
        """A car may plug in at a charger that is offline, and draw its fallback."""
        return [
            {"station": charger.station, "plug": plug}
            for charger in self.chargers.values()
            for connector, plug in enumerate(charger.plugs, start=1)
            if charger.link is None and connector not in charger.transactions
        ]

    def _is_stale(self, answer: Json) -> bool:
        """Overtaken by a later answer that still holds, or lapsed on its way here."""

        def holds(one: Json) -> bool:
            return self.now() < datetime.fromisoformat(one["valid_until"])

        overtaken = self.answer and holds(self.answer) and answer["sequence"] < self.answer["sequence"]
        return bool(overtaken) or not holds(answer)

    async def _send_fallbacks(self) -> None:
        plugs = {(plug["station"], plug["plug"]): plug for plug in self._fallback["plugs"]}
        changes = [
            fallback_change(charger, connector, plugs[charger.station, plug])
            for charger in self.chargers.values()
            for connector, plug in enumerate(charger.plugs, start=1)
            if (charger.station, plug) in plugs
        ]
        await falls_first([change for change in changes if change])

    async def _ask(self, method: str, route: str, body: Json | None = None) -> Json:
        response = await self.service.request(method, f"{self._grid}/{route}", params={"ocpp": self.version}, json=body)
        return dict(response.raise_for_status().json())

    async def _connected(self, socket: ServerConnection) -> None:
        name = unquote(socket.request.path.rpartition("/")[2]) if socket.request else ""
        if name not in self.chargers:
            log.warning("An unknown charger tried to connect: %r", name)
            await socket.close(CloseCode.POLICY_VIOLATION, "Unknown charger")
            return
        connection = CONNECTIONS[self.version]
        await connection(name, socket, self.chargers[name], self.now, self._news.set, self.reply_seconds).serve()
