"""The shape of a `SetChargingProfile` request in each version of OCPP, and the ids in it."""

import re
import uuid
from datetime import UTC, datetime
from typing import Any

from app.formats.settings import MAX_TRANSACTION_ID_LENGTH, OcppVersion

Json = dict[str, Any]

CLOCK_LEAD_SECONDS = 300
"""A schedule starts this long before it is needed, since a charger whose clock is behind would not yet apply it."""

LIVE_PROFILE_IDS = range(20_000, 30_000)
"""Kept for dispatch. Clear of the small ids that installers use, since a known id replaces a profile of any purpose."""

_CONNECTOR = re.compile(r"[1-9][0-9]{0,8}")
_INTEGER = re.compile(r"-?[0-9]{1,10}")


def request(version: OcppVersion, connector: int, profile_id: int, profile: Json, schedule: Json) -> Json:
    if version == "1.6":
        whole = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": connector, "csChargingProfiles": whole}
    whole = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": connector, "chargingProfile": whole}


def periods_of(payload: Json) -> list[Json]:
    in_16 = payload.get("csChargingProfiles")
    schedule = in_16["chargingSchedule"] if in_16 else payload["chargingProfile"]["chargingSchedule"][0]
    return list(schedule["chargingSchedulePeriod"])


def period(second: int, limit: float, phases: int | None) -> Json:
    if phases is None:
        return {"startPeriod": second, "limit": limit}
    return {"startPeriod": second, "limit": limit, "numberPhases": phases}


def stamp(time: datetime) -> str:
    """In UTC, the form that every charger reads."""
    return time.astimezone(UTC).replace(tzinfo=None).isoformat() + "Z"


def connector_of(plug: str | None) -> int | None:
    """A plug's id, if that is a connector's number."""
    return int(plug) if plug and _CONNECTOR.fullmatch(plug) else None


def transaction_of(version: OcppVersion, name: str) -> int | str | None:
    """A `transactionId` from a name. 1.6 takes 32-bit numbers or none; 2.0.1 wants one in every TxProfile."""
    if version == "1.6":
        return int(name) if _INTEGER.fullmatch(name) and -(2**31) <= int(name) < 2**31 else None
    return name if len(name) <= MAX_TRANSACTION_ID_LENGTH else str(uuid.uuid5(uuid.NAMESPACE_OID, name))
