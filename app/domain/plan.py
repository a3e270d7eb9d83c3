"""A plan: station powers, redirections, vehicle schedules and the grid's state under them."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from app.domain.base import Phase
from app.domain.summary import Progress, Summary

Series = NDArray[np.float64]

LimitKind = Literal[
    "min_voltage",
    "max_voltage",
    "line_current",
    "transformer_current",
    "pcc_power",
    "bus_load",
    "station_power",
    "voltage_unbalance",
]
ShortfallCause = Literal["no_plug", "stay_too_short", "min_power"] | LimitKind


@dataclass(frozen=True, slots=True)
class VehiclePlan:
    """One request's schedule. `power_kw` holds slot means from `first_slot` on, and is empty with no power."""

    id: str
    home_station: str
    station: str | None  # null: turned away
    first_slot: int
    power_kw: list[float]
    delivered_kwh: float
    shortfall_kwh: float
    detour_km: float
    # The schedule runs from `start` (plug-in, or the plan's `as_of` if later) to `departure`. A slot's setpoint is
    # its mean power over the share of the slot that lies between the two.
    start: datetime
    departure: datetime
    shortfall_cause: ShortfallCause | None
    shortfall_element: str | None  # the id of the bus, branch or station that the cause names
    shortfall_phase: Phase | None = None  # the phase of that limit, in a plan that is made phase by phase
    wait_minutes: float = 0.0  # for a plug, after any drive; `start` comes after it
    later_kwh: float = 0.0  # left for after the horizon's end
    plug: str | None = None  # null at a station that lists no plugs
    # At an AC charger: its setpoint in each slot of `power_kw`, and how many phases it draws on; else null. The last
    # setpoint may be more than the vehicle needs, which `power_kw` leaves out.
    current_a: list[float] | None = None
    phases: int | None = None
    wiring: str | None = None  # at an AC charger: the grid's phases that it draws on, such as "b", "bca" or "a-b"
    kw_per_a: float | None = None  # at an AC charger: the power of one ampere of `current_a`, on all its phases


@dataclass(frozen=True, slots=True)
class Shift:
    """The paper's y_hkt: vehicles that arrive at one station in a slot and are sent to another."""

    from_station: str
    to_station: str
    slot: int
    start: datetime
    vehicles: int
    request_ids: list[str]
    km: float
    wait_minutes: list[float] = field(default_factory=list)  # for a plug there, by request; empty if nobody waits


@dataclass(frozen=True, slots=True)
class ExpectedShift:
    """Like a shift, for a fractional number of vehicles that have not asked yet."""

    from_station: str
    to_station: str
    slot: int
    start: datetime
    vehicles: float
    km: float


@dataclass(frozen=True, slots=True)
class Allocation:
    """Arrays of station x slot, in the order of the grid's stations."""

    station_ids: list[str]
    power_kw: Series  # H, of known vehicles
    delta_kw: Series  # Δ, of known vehicles
    expected_power_kw: Series
    expected_delta_kw: Series
    headroom_kw: Series  # what this station alone could draw on top of `power_kw`; always finite
    baseline_power_kw: Series  # uncoordinated charging
    satisfaction_rate: Series  # by slot, eq. (25)
    # Station x phase x slot, in a plan that is made phase by phase: what the station could draw on that phase alone,
    # against the neutral. NaN for a phase that its bus lacks.
    phase_headroom_kw: Series | None = None


@dataclass(frozen=True, slots=True)
class LimitReport:
    """A limit that binds or is broken. `value` and `limit` are those of the worst of its `slots`."""

    kind: LimitKind
    element: str
    status: Literal["binding", "broken", "broken_by_base_load"]
    slots: list[int]
    value: float
    limit: float
    unit: Literal["pu", "percent", "kva", "kw"]
    phase: Phase | None = None  # null for a limit on all phases together, and in a balanced plan


@dataclass(frozen=True, slots=True)
class GridState:
    """The exact power flow of base load plus the known vehicles. Arrays are element x slot.

    NaN stands for no rating, no limit, or a slot in which uncoordinated charging collapses the voltage.
    """

    bus_ids: list[str]  # a bus comes after its parent
    parent_ids: list[str | None]  # null at a PCC
    voltage_pu: Series
    v_min_pu: Series  # by bus: its limit
    v_max_pu: Series
    branch_ids: list[str]  # lines and transformers in service
    branch_kinds: list[Literal["line", "transformer"]]
    branch_bus_ids: list[str]  # the bus that each one feeds
    loading_percent: Series
    pcc_ids: list[str]  # their buses
    pcc_base_kw: Series  # base load and its losses alone
    pcc_kw: Series
    pcc_kva: Series
    pcc_max_kva: Series
    baseline_pcc_kva: Series
    baseline_v_min_pu: Series  # by slot, over all buses
    limits: list[LimitReport]
    collapsed_slots: list[int]
    # Element x phase x slot, in a plan that is made phase by phase; NaN for a phase that the element lacks. Then
    # `voltage_pu` is each bus's lowest phase and `loading_percent` each branch's highest.
    phase_voltage_pu: Series | None = None
    phase_loading_percent: Series | None = None


@dataclass(frozen=True, slots=True)
class Plan:
    """Everything that a solve yields. Slots count from `start`."""

    start: datetime
    as_of: datetime  # inside the first slot; nothing is scheduled before it
    slot_minutes: int
    slots: int
    summary: Summary
    allocation: Allocation
    vehicles: list[VehiclePlan]  # in the order of the requests
    shifts: list[Shift]  # by slot, then stations
    expected_shifts: list[ExpectedShift]
    grid_state: GridState
    convergence: list[Progress]  # at most a few hundred samples
    warm_start: bytes  # opaque; speeds up the next plan on the same grid and is never needed
