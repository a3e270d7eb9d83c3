"""Dispatch's limits and fallbacks as `SetChargingProfile` requests that the strictest chargers take.

All are on stack level 0, have at most two periods, and never lapse: a charger with no valid profile gives full power.
A profile's id follows its connector, so that a charger never holds more than two for each.
"""

import math
from datetime import UTC, datetime
from functools import lru_cache

from app.domain.dispatch import PlugFallback, Session, Setpoint
from app.formats.exports.ocpp_request import (
    CLOCK_LEAD_SECONDS,
    LIVE_PROFILE_IDS,
    Json,
    connector_of,
    period,
    request,
    stamp,
    transaction_of,
)
from app.formats.exports.setpoints import LEVELS_PER_AMPERE, whole_level
from app.formats.settings import OcppVersion

__all__ = ["OcppVersion", "fallback_profile", "session_profile"]

_IDS_A_PURPOSE = len(LIVE_PROFILE_IDS) // 2
_EVERY_CONNECTOR = 0


def session_profile(
    version: OcppVersion, session: Session, setpoint: Setpoint, at: datetime, valid_until: datetime
) -> Json:
    """A `TxProfile`: the limit until `valid_until`, and in the end the fallback.

    A limit above the fallback falls at `valid_until`. One below it rises only when as long again has passed, by when
    the others have fallen, even those whose clocks are behind or that got a later answer.
    """
    start, falls, rises = _times(at, valid_until)
    if setpoint.limit_a is None:
        unit, phases, limit, fallback = "W", None, _watts(setpoint.limit_kw), _watts(setpoint.fallback_kw)
    else:
        unit, phases = "A", setpoint.phases
        limit, fallback = _amperes(setpoint.limit_a), _amperes(setpoint.fallback_a or 0.0)
    periods = [period(0, limit, phases)]
    if fallback != limit:
        periods.append(period(falls if fallback < limit else rises, fallback, phases))
    profile: Json = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": start,
    }
    if (transaction := transaction_of(version, session.transaction_id or session.id)) is not None:
        profile["transactionId"] = transaction
    connector = session.connector_id or connector_of(session.plug) or 1
    schedule = {"startSchedule": start, "chargingRateUnit": unit, "chargingSchedulePeriod": periods}
    return request(version, connector, LIVE_PROFILE_IDS[_IDS_A_PURPOSE + connector % _IDS_A_PURPOSE], profile, schedule)


def fallback_profile(version: OcppVersion, plug: PlugFallback) -> Json:
    """A `TxDefaultProfile`, for the plug's connector if its id is a number, else for each connector of a charger.

    It is relative to the start of a transaction, so it holds whatever a charger's clock says after a power cut. It
    names no phases: it is safe on all that the plug has, and a charger refuses more than it has.
    """
    unit, limit = ("W", _watts(plug.limit_kw)) if plug.limit_a is None else ("A", _amperes(plug.limit_a))
    connector = connector_of(plug.plug) or _EVERY_CONNECTOR
    profile = {"stackLevel": 0, "chargingProfilePurpose": "TxDefaultProfile", "chargingProfileKind": "Relative"}
    schedule = {"chargingRateUnit": unit, "chargingSchedulePeriod": [period(0, limit, None)]}
    return request(version, connector, LIVE_PROFILE_IDS[connector % _IDS_A_PURPOSE], profile, schedule)


def _times(at: datetime, valid_until: datetime) -> tuple[str, int, int]:
    return _times_of_seconds(at.timestamp(), valid_until.timestamp())


@lru_cache(maxsize=16)  # the same for every session of a call
def _times_of_seconds(at: float, valid_until: float) -> tuple[str, int, int]:
    """A schedule's start, and the seconds from it at which limits fall and rise to the fallback."""
    start = math.floor(at) - CLOCK_LEAD_SECONDS
    falls, rises = math.floor(valid_until), math.ceil(valid_until + (valid_until - at))
    return stamp(datetime.fromtimestamp(start, UTC)), falls - start, rises - start


def _watts(kw: float) -> float:
    return whole_level(kw * 1e3)


def _amperes(amperes: float) -> float:
    return whole_level(amperes * LEVELS_PER_AMPERE) / LEVELS_PER_AMPERE
