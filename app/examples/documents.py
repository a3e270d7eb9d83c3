"""Pieces of a scenario document that every example needs."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

Document = dict[str, Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

TIME_ZONE = "America/Toronto"
START = datetime.fromisoformat("2026-01-15T08:00:00-05:00")

# Made-up winter weekday shapes: the share of the peak at each full hour from midnight on.
_HOURLY_LOAD_PERCENT = {
    "residential": (42, 35, 31, 30, 30, 34, 46, 60, 62, 56, 53, 54, 56, 54, 53, 56, 65, 81, 96, 100, 96, 86, 71, 54),
    "retail": (28, 26, 25, 25, 25, 27, 33, 47, 70, 89, 97, 100, 98, 97, 98, 97, 95, 92, 84, 72, 57, 42, 34, 30),
    "industrial": (38, 37, 36, 36, 37, 42, 58, 82, 96, 100, 100, 96, 84, 92, 99, 97, 88, 71, 57, 50, 46, 43, 41, 39),
    "solar": (0, 0, 0, 0, 0, 0, 0, 2, 15, 42, 71, 92, 100, 94, 75, 47, 18, 3, 0, 0, 0, 0, 0, 0),
}


def timestamp(minutes: float, start: datetime = START) -> str:
    """The time so many minutes after the start."""
    return (start + timedelta(minutes=minutes)).isoformat()


def hour_of_day(minutes: Floats, start: datetime = START) -> Floats:
    """The local hour at so many minutes after the start."""
    return (start.hour + minutes / 60) % 24


def daily(values: Iterable[float], hours: Floats, first_hour: float = 0) -> Floats:
    """Interpolates values that are evenly spaced over a day."""
    points = np.fromiter(values, float)
    return np.asarray(np.interp(hours, first_hour + np.arange(len(points)) * 24 / len(points), points, period=24))


def forecast(loads: list[Document], slots: int, slot_minutes: int, start: datetime = START) -> Document:
    """A forecast with the profiles that its loads name."""
    hours = hour_of_day((np.arange(slots) + 0.5) * slot_minutes, start)
    used = sorted({load["profile"] for load in loads if "profile" in load})
    profiles = {name: (daily(_HOURLY_LOAD_PERCENT[name], hours) / 100).round(4).tolist() for name in used}
    return {
        "start": start.isoformat(),
        "slot_minutes": slot_minutes,
        "slots": slots,
        "profiles": profiles,
        "loads": loads,
    }


def line(from_bus: int, to_bus: int, r_ohm: float, x_ohm: float) -> Document:
    """A line between two numbered buses."""
    ends = {"from_bus": str(from_bus), "to_bus": str(to_bus)}
    return {"id": f"{from_bus}-{to_bus}", **ends, "r_ohm": r_ohm, "x_ohm": x_ohm}


def roads(links: Iterable[tuple[int, int, float]]) -> list[Document]:
    """Two-way roads between numbered stations."""
    return [{"from_node": f"S{a}", "to_node": f"S{b}", "km": km} for a, b, km in links]
