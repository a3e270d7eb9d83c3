"""OCPP 1.6 and 2.0.1, as far as load management needs them. Every driver is accepted."""

import itertools
import logging
import math
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

from ocpp import v16, v201
from ocpp.charge_point import ChargePoint, camel_to_snake_case
from ocpp.exceptions import OCPPError
from ocpp.routing import on
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from .chargers import Charger, Json, Reply, Transaction

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 300  # chargers set their clocks by its answer
_ACCEPTED = {"status": "Accepted"}
_transaction_ids = itertools.count(int(time.time()) % 10**9)  # so that a restart does not begin at the same number


class Connection(ChargePoint):
    """One charger's WebSocket. It keeps `charger` up to date, and calls `changed` when dispatch should know at once."""

    def __init__(
        self,
        name: str,
        socket: ServerConnection,
        charger: Charger,
        now: Callable[[], datetime],
        changed: Callable[[], None],
        reply_seconds: float,
    ) -> None:
        super().__init__(name, socket, reply_seconds)
        self.socket, self.charger, self.now, self.changed = socket, charger, now, changed
        self._heard = False

    async def serve(self) -> None:
        try:
            await self.start()
        except ConnectionClosed:
            pass
        finally:
            self._lost()

    async def route_message(self, raw_msg: str) -> None:
        await super().route_message(raw_msg)
        if not self._heard:  # it takes no profile before its boot is answered
            self._heard, self.charger.link = True, self._set_profile
            self.changed()

    async def _set_profile(self, payload: Json) -> Reply:
        try:
            result = await self.call(self._call.SetChargingProfile(**camel_to_snake_case(payload)), suppress=False)
        except OCPPError:
            return Reply.REFUSED
        except (TimeoutError, ConnectionClosed):
            self._lost()
            self.socket.transport.abort()  # or every round would wait for it
            return Reply.UNANSWERED
        return Reply.ACCEPTED if result.status == "Accepted" else Reply.REFUSED

    def _lost(self) -> None:
        if self.charger.link == self._set_profile:  # not if it has connected anew meanwhile
            self.charger.link = None
            self.changed()

    @on("BootNotification")
    def on_boot(self, **_: Any) -> Any:
        """It may have lost its profiles, so all are sent again."""
        self.charger.fallbacks.clear()
        for transaction in self.charger.transactions.values():
            transaction.accepted = None
        self.changed()
        return self._call_result.BootNotification(self._time(), _HEARTBEAT_SECONDS, "Accepted")

    @on("Heartbeat")
    def on_heartbeat(self, **_: Any) -> Any:
        return self._call_result.Heartbeat(self._time())

    @on("StatusNotification")
    def on_status(self, **report: Any) -> Any:
        """A free connector ends a transaction whose own end was lost, as in a power cut."""
        free = report.get("status", report.get("connector_status")) == "Available"
        running = self.charger.transactions.get(report.get("evse_id", report["connector_id"]))
        if free and running and running.cable in (None, report["connector_id"]):
            self.charger.end(running.id)
            self.changed()
        return self._call_result.StatusNotification()

    @on("Authorize")
    def on_authorize(self, **_: Any) -> Any:
        return self._call_result.Authorize(_ACCEPTED)

    def _time(self) -> str:
        return self.now().isoformat(timespec="seconds").replace("+00:00", "Z")

    def _transaction(self, connector: int, transaction_id: str) -> Transaction:
        """One that is not known has just begun, or began before this system did."""
        known = self.charger.transactions.get(connector)
        if known is None or known.id != transaction_id:
            known = self.charger.transactions[connector] = Transaction(transaction_id, None, self.now())
            self.changed()
            if not 1 <= connector <= len(self.charger.plugs):
                log.warning("Connector %d of %r is not listed, so it gets no limit", connector, self.id)
        return known

    def _read(self, transaction: Transaction, meter_values: list[Json]) -> None:
        amperes: dict[str, float] = {}
        draw: Json = {}
        for sample in (sample for value in meter_values for sample in value["sampled_value"]):
            if not math.isfinite(value := _value(sample)):
                continue
            measurand, phase = sample.get("measurand", "Energy.Active.Import.Register"), sample.get("phase")
            if measurand == "Current.Import" and phase and phase != "N":
                amperes[phase[:2]] = value
            elif measurand == "Power.Active.Import" and not phase:
                draw = {"power_kw": value / 1e3}
            elif measurand == "Energy.Active.Import.Register" and not phase:
                transaction.metered(value / 1e3)
        if amperes:  # they tell more than the power
            draw = {"current_a": [amperes.get(line, 0.0) for line in ("L1", "L2", "L3")]}
        if draw:
            transaction.draw, transaction.drawn_at = draw, self.now()


def _value(sample: Json) -> float:
    """In amperes, watts or watt-hours. NaN for what is no number: in 1.6 a value is any text, such as signed data."""
    unit = sample.get("unit_of_measure") or sample
    power = unit.get("multiplier", 0) + (3 if unit.get("unit") in ("kW", "kWh") else 0)
    try:
        return math.nan if sample.get("format") == "SignedData" else float(float(sample["value"]) * 10.0**power)
    except (ValueError, OverflowError):
        return math.nan


class Connection16(Connection, v16.ChargePoint):
    @on("StartTransaction")
    def on_start(self, connector_id: int, id_tag: str, meter_start: int, **_: Any) -> Any:
        transaction = self._transaction(connector_id, str(next(_transaction_ids)))
        transaction.driver = id_tag
        transaction.metered(meter_start / 1e3)
        return v16.call_result.StartTransaction(int(transaction.id), _ACCEPTED)

    @on("MeterValues")
    def on_meter(self, connector_id: int, meter_value: list[Json], transaction_id: int | None = None) -> Any:
        if transaction_id is not None and connector_id:
            self._read(self._transaction(connector_id, str(transaction_id)), meter_value)
        return v16.call_result.MeterValues()

    @on("StopTransaction")
    def on_stop(self, transaction_id: int, **_: Any) -> Any:
        self.charger.end(str(transaction_id))
        self.changed()
        return v16.call_result.StopTransaction()


class Connection201(Connection, v201.ChargePoint):
    @on("TransactionEvent")
    def on_event(self, event_type: str, transaction_info: Json, **event: Any) -> Any:
        name = transaction_info["transaction_id"]
        known = (connector for connector, each in self.charger.transactions.items() if each.id == name)
        only = 1 if len(self.charger.plugs) == 1 else None
        connector = event["evse"]["id"] if "evse" in event else next(known, only)  # only the first event must name it
        if event_type == "Ended":
            self.charger.end(name)
            self.changed()
        elif connector is not None:
            transaction = self._transaction(connector, name)
            transaction.driver = event.get("id_token", {}).get("id_token", transaction.driver)
            transaction.cable = event.get("evse", {}).get("connector_id", transaction.cable)
            self._read(transaction, event.get("meter_value", []))
        return v201.call_result.TransactionEvent(id_token_info=_ACCEPTED if "id_token" in event else None)

    @on("MeterValues")
    def on_meter(self, **_: Any) -> Any:
        return v201.call_result.MeterValues()  # a transaction's come with its events


CONNECTIONS: dict[str, type[Connection]] = {"1.6": Connection16, "2.0.1": Connection201}
