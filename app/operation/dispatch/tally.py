"""What calls record for the day's figures. Times are the caller's, in seconds since 1970."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import orjson

from app.dispatch.memory import Visit
from app.operation.dispatch.pace import Pace

T = TypeVar("T")

SAMPLE_SECONDS = 300.0
DAY_SECONDS = 86_400.0


@dataclass(slots=True)
class Sample:
    """Up to `SAMPLE_SECONDS`, ending on a multiple of that."""

    start: float
    forecast_kw: float | None
    price_per_kwh: float | None
    seconds: float = 0.0
    metered_kwh: float = 0.0  # what the vehicles' energy meters gained, which may come in steps
    # By quantity, its integral in kW x seconds, and for how many seconds it was known
    integrals: dict[str, list[float]] = field(default_factory=dict)
    loading: dict[str, float] = field(default_factory=dict)  # by phase: the highest, as a share of the rating
    on_fallback: bool = False

    def add(self, seconds: float, **kw: float | None) -> None:
        self.seconds += seconds
        for name, value in kw.items():
            if value is not None and math.isfinite(value):
                integral, known = self.integrals.get(name, (0.0, 0.0))
                self.integrals[name] = [integral + value * seconds, known + seconds]

    def mean_kw(self, name: str) -> float | None:
        integral, seconds = self.integrals.get(name, (0.0, 0.0))
        return integral / seconds if seconds else None


@dataclass(slots=True)
class Stay:
    """As much of a visit as the day's figures take."""

    id: str
    station: str
    plug: str | None
    arrival: float
    left_at: float
    energy_kwh: float | None  # what it asked for, up to any cap
    charged_kwh: float
    is_full: bool
    phases: int | None
    max_kw: float | None
    max_current_a: float | None
    highest_drawn: float  # as a level
    takes_less: bool  # than it is offered

    @staticmethod
    def of(visit: Visit, left_at: float) -> "Stay":
        asked = visit.energy_kwh
        return Stay(
            visit.id,
            visit.station,
            visit.plug,
            visit.arrival,
            left_at,
            asked if asked is None or visit.max_kwh is None else min(asked, visit.max_kwh),
            visit.charged_kwh,
            visit.own_most == 0,
            max(visit.lines, visit.phases or 0) or None,
            visit.max_kw,
            visit.max_current_a,
            visit.highest_drawn,
            bool(visit.own_most),
        )


@dataclass(slots=True)
class Tally:
    """What is carried from call to call."""

    pace: Pace = field(default_factory=Pace)
    sample: Sample | None = None  # the one under way
    at: float = 0.0  # up to which it is filled
    valid_until: float = 0.0
    valid_seconds: float = 0.0
    planned_kw: float | None = None
    plan_job_id: str | None = None  # that it comes from
    believed_kwh: dict[str, float] = field(default_factory=dict)  # by visit whose meter has jumped: its reading before


def station_quantity(station: str) -> str:
    """The name of a station's charging in a sample. Only those with a peak price are recorded."""
    return f"station:{station}"


def pcc_quantities(bus: str) -> tuple[str, str]:
    """The names of the charging and the base load behind one of several PCCs, likewise."""
    return f"pcc_charging:{bus}", f"pcc_base:{bus}"


def pack(tally: Tally) -> bytes:
    return orjson.dumps(tally)


def restored(kind: type[T], stored: dict[str, Any]) -> T:
    """Without the fields that only another version knows, which must not fail a call."""
    return kind(**{each.name: stored[each.name] for each in fields(kind) if each.name in stored})  # type: ignore[arg-type]


def unpack(packed: bytes | None) -> Tally:
    if not packed:
        return Tally()
    stored = orjson.loads(packed)
    parts = {"pace": restored(Pace, stored["pace"]), "sample": stored["sample"] and restored(Sample, stored["sample"])}
    return restored(Tally, stored | parts)
