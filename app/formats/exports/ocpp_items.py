"""What an OCPP export holds."""

from datetime import datetime
from typing import Any

from app.domain.base import Model


class OcppProfiles(Model):
    """The schedule of a station, or of one vehicle at it."""

    station: str
    vehicle: str | None
    planned_kwh: float
    deliverable_kwh: float
    """What the limits let through. It may be above `planned_kwh`: a last setpoint in amperes outlasts the need."""
    payloads: list[dict[str, Any]]
    """`SetChargingProfile` requests, all to be sent."""
    below_minimum_kwh: float = 0.0
    """Left out of `deliverable_kwh`: what lies under limits of less than 6 A, at a station planned without amperes."""
    plug: str | None = None
    """The vehicle's, at a station that lists its plugs."""
    wait_minutes: float = 0.0
    """How long the vehicle waits for a plug. Its limit is 0 until then."""
    refresh_by: datetime | None = None
    """Of a rolling window: when it stops following the plan and stays at 0. Send the next one before."""


class OcppExport(Model):
    """A plan's charging profiles: each station's, then its vehicles'."""

    version: str
    items: list[OcppProfiles]
    warnings: list[str] = []
