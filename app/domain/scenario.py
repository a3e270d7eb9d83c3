"""A scenario: everything that one plan is made from."""

from app.domain.base import Id, Model, NonNegative, Text, Time
from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.options import Mode, Options, Solver
from app.domain.request import Request

__all__ = ["LimitBatch", "Mode", "Options", "Scenario", "Solver", "TimedLimit"]


class TimedLimit(Model):
    """A limit on one of `pcc`, `bus` and `station`. It binds the setpoints of all who are plugged in during it."""

    id: Id
    start: Time
    end: Time
    pcc: Id | None = None
    """The PCC's bus; goes with `max_kva`."""
    bus: Id | None = None
    """Goes with `max_kw`, for base load plus charging."""
    station: Id | None = None
    """Goes with `max_kw`; 0 for a station out of order."""
    max_kva: NonNegative | None = None
    max_kw: NonNegative | None = None


class LimitBatch(Model):
    """Timed limits for a stored grid."""

    limits: list[TimedLimit]


class Scenario(Model):
    """A grid, a forecast and a batch of requests."""

    name: Text | None = None
    grid: Grid
    forecast: Forecast
    requests: list[Request] = []
    limits: list[TimedLimit] = []
    options: Options = Options()
    as_of: Time | None = None
    """Plan from this time on. The plan's first slot is the forecast's slot that holds it."""
    drawn_kwh: dict[Id, NonNegative] = {}
    """By station: energy drawn in that first slot before `as_of`. It counts towards the slot's mean."""
