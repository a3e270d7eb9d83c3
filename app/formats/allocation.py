"""A plan's station powers as JSON, in the API's answers and in a saved plan."""

from collections.abc import Sequence
from datetime import datetime
from typing import get_args

import numpy as np

from app.domain.base import Phase
from app.domain.plan import Allocation as AllocationArrays
from app.domain.summary import Figures

PHASES: tuple[Phase, ...] = get_args(Phase)
SERIES_NAMES = ("power_kw", "delta_kw", "expected_power_kw", "expected_delta_kw", "headroom_kw", "baseline_power_kw")

ByPhase = dict[Phase, list[float]]


class Slots(Figures):
    start: datetime
    """Of the first slot."""
    as_of: datetime
    """Inside the first slot; nothing is scheduled before it."""
    slot_minutes: int
    slots: int


class StationAllocation(Figures):
    """A station's powers, as means over each slot."""

    id: str
    power_kw: list[float]
    """H: what the known vehicles draw."""
    delta_kw: list[float]
    """Δ: vehicles sent away less vehicles sent here, by slot of arrival, each at its rate at home."""
    expected_power_kw: list[float]
    """Kept for vehicles that have not asked yet."""
    expected_delta_kw: list[float]
    headroom_kw: list[float]
    """What this station alone could draw on top of `power_kw`."""
    baseline_power_kw: list[float]
    """What uncoordinated charging would draw."""
    phase_headroom_kw: ByPhase | None = None
    """The headroom on each phase of its bus alone, against the neutral. Null in a balanced plan."""


class Allocation(Slots):
    satisfaction_rate: list[float]
    """By slot: the energy delivered so far over the energy asked for so far."""
    stations: list[StationAllocation]


def headroom_by_phase(allocation: AllocationArrays) -> list[ByPhase | None]:
    """Each station's `phase_headroom_kw`."""
    if allocation.phase_headroom_kw is None:
        return [None] * len(allocation.station_ids)
    return [
        {phase: kw.tolist() for phase, kw in zip(PHASES, station, strict=True) if not np.isnan(kw).all()}
        for station in allocation.phase_headroom_kw
    ]


def as_arrays(stations: Sequence[StationAllocation], satisfaction_rate: Sequence[float]) -> AllocationArrays:
    slots = len(satisfaction_rate)
    series = {name: np.array([getattr(each, name) for each in stations]).reshape(-1, slots) for name in SERIES_NAMES}
    by_phase = [
        [kw.get(phase, [np.nan] * slots) for phase in PHASES]
        for each in stations
        if (kw := each.phase_headroom_kw) is not None
    ]
    return AllocationArrays(
        station_ids=[station.id for station in stations],
        satisfaction_rate=np.array(satisfaction_rate),
        phase_headroom_kw=np.array(by_phase) if by_phase else None,
        **series,
    )
