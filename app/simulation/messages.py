"""What a simulated charger says in each version of OCPP: an action and its payload."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

Json = dict[str, Any]
Message = tuple[str, Json]
Event = Literal["Started", "Updated", "Ended"]

_TRIGGERS = {"Started": "CablePluggedIn", "Updated": "MeterValuePeriodic", "Ended": "EVDeparted"}


@dataclass(frozen=True)
class Report:
    """A transaction as it stands."""

    connector: int
    transaction: str
    card: str
    number: int  # of this report among the transaction's
    time: datetime
    meter_wh: int
    power_w: float
    current_a: list[float] | None  # None at a DC charger


def boot(version: str) -> Message:
    if version == "1.6":
        return "BootNotification", {"chargePointVendor": "pev-dispatch", "chargePointModel": "simulated"}
    model = {"vendorName": "pev-dispatch", "model": "simulated"}
    return "BootNotification", {"chargingStation": model, "reason": "PowerUp"}


def status(version: str, connector: int, occupied: bool, time: datetime) -> Message:
    if version == "1.6":
        state = "Charging" if occupied else "Available"
        return "StatusNotification", {"connectorId": connector, "status": state, "errorCode": "NoError"}
    where = {"evseId": connector, "connectorId": 1, "timestamp": time.isoformat()}
    return "StatusNotification", where | {"connectorStatus": "Occupied" if occupied else "Available"}


def transaction(version: str, event: Event, report: Report) -> Message:
    time: Json = {"timestamp": report.time.isoformat()}
    if version == "2.0.1":
        payload = time | {
            "eventType": event,
            "triggerReason": _TRIGGERS[event],
            "seqNo": report.number,
            "transactionInfo": {"transactionId": report.transaction},
            "meterValue": [time | {"sampledValue": _samples(report)}],
        }
        if event == "Started":
            payload |= {"evse": {"id": report.connector}, "idToken": {"idToken": report.card, "type": "Central"}}
        return "TransactionEvent", payload
    connector = {"connectorId": report.connector}
    if event == "Started":
        return "StartTransaction", time | connector | {"idTag": report.card, "meterStart": report.meter_wh}
    named: Json = {"transactionId": int(report.transaction)}
    if event == "Ended":
        return "StopTransaction", time | named | {"meterStop": report.meter_wh}
    samples = [sample | {"value": str(sample["value"])} for sample in _samples(report)]
    return "MeterValues", named | connector | {"meterValue": [time | {"sampledValue": samples}]}


def _samples(report: Report) -> list[Json]:
    energy: Json = {"measurand": "Energy.Active.Import.Register", "value": report.meter_wh}
    if report.current_a is None:
        return [energy, {"measurand": "Power.Active.Import", "value": round(report.power_w)}]
    lines = enumerate(report.current_a, start=1)
    return [energy, *({"measurand": "Current.Import", "phase": f"L{n}", "value": round(a, 2)} for n, a in lines)]
