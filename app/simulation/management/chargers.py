"""What the management system knows of its chargers and their transactions."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum
from typing import Any

Json = dict[str, Any]


class Reply(Enum):
    ACCEPTED = "accepted"
    REFUSED = "refused"
    UNANSWERED = "unanswered"  # so it may have been taken or not
    UNSENT = "unsent"


@dataclass
class Transaction:
    id: str
    driver: str | None  # the card or token, unless the start was missed
    arrival: datetime
    cable: int | None = None  # in 2.0.1, which of its EVSE's connectors
    start_kwh: float | None = None  # on the charger's meter
    charged_kwh: float | None = None
    draw: Json = field(default_factory=dict)  # `current_a` or `power_kw`
    drawn_at: datetime | None = None
    accepted: Json | None = None  # the setpoint that its charger is known to follow
    renew_at: datetime | None = None
    valid: timedelta | None = None  # how long the accepted setpoint was to hold
    in_force: list[tuple[float, datetime]] = field(default_factory=list)  # limits that it may hold, and until when
    refusing: bool = False  # its charger refused the last profile

    def metered(self, kwh: float) -> None:
        if self.start_kwh is None:
            self.start_kwh = kwh
        self.charged_kwh = max(kwh - self.start_kwh, 0.0)

    def cap_draw(self, setpoint: Json) -> None:
        """Until the next reading. Dispatch subtracts the draws from the grid's meters, so none may be too high."""
        if "current_a" in self.draw and setpoint["limit_a"] is not None:
            self.draw = {"current_a": [min(amperes, setpoint["limit_a"]) for amperes in self.draw["current_a"]]}
        elif "power_kw" in self.draw:
            self.draw = {"power_kw": min(self.draw["power_kw"], setpoint["limit_kw"])}


@dataclass
class Charger:
    """A charge point, and where it is in the stored grid."""

    station: str
    plugs: list[str | None]  # of connectors 1, 2 and so on; None at a station that lists no plugs
    transactions: dict[int, Transaction] = field(default_factory=dict, init=False)  # by connector
    fallbacks: dict[int, float] = field(default_factory=dict, init=False)  # those that it has accepted
    link: Callable[[Json], Awaitable[Reply]] | None = field(default=None, init=False)  # None while it is offline

    async def set_profile(self, payload: Json) -> Reply:
        return await self.link(payload) if self.link else Reply.UNSENT

    def end(self, transaction_id: str) -> None:
        self.transactions = {n: each for n, each in self.transactions.items() if each.id != transaction_id}
