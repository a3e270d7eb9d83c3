"""Sends limits to chargers in an order that is safe whichever of them fail."""

import asyncio
import copy
import logging
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime

from .chargers import Charger, Json, Reply, Transaction

log = logging.getLogger(__name__)

_FIRST_FALLBACK_ID = 20_000  # dispatch adds the connector's number
_SENT_FIELDS = ("limit_a", "limit_kw", "phases", "fallback_a", "fallback_kw")


@dataclass(frozen=True)
class Change:
    before: float  # the most that the charger may allow now
    after: float  # what dispatch counts on
    send: Callable[[], Awaitable[Reply]]


async def falls_first(changes: list[Change]) -> None:
    """A rise spends the room that the falls make, so it goes out only when every one of them is accepted."""
    first = [change for change in changes if change.after <= change.before]
    rises = [change for change in changes if change.after > change.before]
    replies = await asyncio.gather(*(change.send() for change in first))
    failed = sum(one.after < one.before and reply != Reply.ACCEPTED for one, reply in zip(first, replies, strict=True))
    if failed and rises:
        log.warning("Holding back %d rises, since %d falls were not accepted", len(rises), failed)
        return
    await asyncio.gather(*(change.send() for change in rises))


def fallback_change(charger: Charger, connector: int, plug: Json) -> Change | None:
    """None if the charger has this fallback."""
    limit = _level(plug, "limit")

    async def send() -> Reply:
        reply = await charger.set_profile(_addressed(plug["ocpp"], connector))
        if reply == Reply.ACCEPTED:
            charger.fallbacks[connector] = limit
        elif reply == Reply.UNANSWERED:
            charger.fallbacks.pop(connector, None)
        elif reply == Reply.REFUSED:
            log.warning("Plug %r of %r refused its fallback, and may give full power", plug["plug"], charger.station)
        return reply

    before = charger.fallbacks.get(connector, math.inf)
    return None if before == limit else Change(before, limit, send)


def limit_change(
    charger: Charger, transaction: Transaction, setpoint: Json, at: datetime, valid_until: datetime
) -> Change | None:
    """None if the charger has this limit for long enough. Many write each profile to flash, so few are sent."""
    limit, valid = _level(setpoint, "limit"), valid_until - at
    same = transaction.accepted and all(transaction.accepted[name] == setpoint[name] for name in _SENT_FIELDS)
    # A pause that was sent for a shorter time would end while the others' longer limits still hold.
    if same and valid == transaction.valid and transaction.renew_at and at < transaction.renew_at:
        return None
    # A charger whose clock is behind holds a limit beyond `valid_until`.
    transaction.in_force = [(level, until) for level, until in transaction.in_force if at < until + valid]
    levels = [level for level, _ in transaction.in_force]
    if not transaction.accepted or all(until <= at for _, until in transaction.in_force):
        levels.append(_level(setpoint, "fallback"))

    async def send() -> Reply:
        reply = await charger.set_profile(setpoint["ocpp"])
        transaction.refusing = reply == Reply.REFUSED
        if reply == Reply.ACCEPTED:
            if not same:
                transaction.cap_draw(setpoint)
            transaction.accepted, transaction.renew_at, transaction.valid = setpoint, at + valid / 2, valid
            transaction.in_force = [(limit, valid_until)]
        elif reply == Reply.UNANSWERED:
            transaction.accepted = None
            transaction.in_force.append((limit, valid_until))
        elif reply == Reply.REFUSED:
            transaction.renew_at = None
            log.warning("The limit of session %r was refused", setpoint["id"])
        return reply

    # Dispatch holds the limit of a session that was marked offline, and keeps room for its fallback too.
    counted = max(limit, _level(setpoint, "fallback")) if setpoint["reason"] == "held" else limit
    return Change(max(levels), counted, send)


def _level(limits: Json, name: str) -> float:
    """In the unit that the charger is set in."""
    return float(limits[f"{name}_kw"] if limits["limit_a"] is None else limits[f"{name}_a"] or 0.0)


def _addressed(payload: Json, connector: int) -> Json:
    """Dispatch takes a plug's id for its connector. This system knows the real one."""
    payload = copy.deepcopy(payload)
    if "connectorId" in payload:
        payload["connectorId"] = connector
        payload["csChargingProfiles"]["chargingProfileId"] = _FIRST_FALLBACK_ID + connector
    else:
        payload["evseId"] = connector
        payload["chargingProfile"]["id"] = _FIRST_FALLBACK_ID + connector
    return payload
