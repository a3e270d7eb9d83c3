"""OpenADR 3 events that give each station its import capacity limit."""

import hashlib
from typing import Any

from app.domain.base import Model
from app.formats.exports.setpoints import Dispatch
from app.formats.exports.steps import Steps, spans, total
from app.formats.exports.warnings import slot_mean_warnings
from app.formats.settings import OpenAdrSettings

_PAYLOAD_TYPE = "IMPORT_CAPACITY_LIMIT"
_MAX_TARGET_LENGTH = 128


class OpenAdrEvent(Model):
    """A station's limit over the plan."""

    station: str
    event: dict[str, Any]
    """The body of `POST /events` on a VTN."""


class OpenAdrExport(Model):
    """A plan's events, one a station."""

    version: str
    items: list[OpenAdrEvent]
    warnings: list[str] = []


def openadr_events(dispatch: Dispatch, settings: OpenAdrSettings) -> OpenAdrExport:
    items = [
        OpenAdrEvent(station=station, event=_event(dispatch, station, total(map(dispatch.steps, vehicles)), settings))
        for station, vehicles in dispatch.by_station(settings.station).items()
    ]
    warnings = slot_mean_warnings(dispatch, {item.station for item in items})
    return OpenAdrExport(version=settings.version, items=items, warnings=warnings)


def _event(dispatch: Dispatch, station: str, watts: Steps, settings: OpenAdrSettings) -> dict[str, Any]:
    """Intervals differ in length, because the limit follows vehicles that come and go inside a slot."""
    name = _target_name(station)
    intervals = [
        {
            "id": number,
            "intervalPeriod": {"start": dispatch.stamp(start), "duration": f"PT{end - start}S"},
            "payloads": [{"type": _PAYLOAD_TYPE, "values": [level / 1000]}],
        }
        for number, (start, end, level) in enumerate(spans(watts, dispatch.duration))
    ]
    return {
        "programID": settings.program_id,
        "eventName": f"{name} from {dispatch.stamp(0)}",
        "targets": [{"type": "RESOURCE_NAME", "values": [name]} if settings.version == "3.0" else name],
        "payloadDescriptors": [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": _PAYLOAD_TYPE, "units": "KW"}],
        "intervals": intervals,
    }


def _target_name(station: str) -> str:
    if len(station) <= _MAX_TARGET_LENGTH:
        return station
    return f"{station[: _MAX_TARGET_LENGTH - 9]}-{hashlib.sha256(station.encode()).hexdigest()[:8]}"
