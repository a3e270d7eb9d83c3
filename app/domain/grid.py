"""A radial distribution grid with its charging stations and the roads between them."""

from typing import Annotated, Literal

from pydantic import Field

from app.domain.base import Flag, Id, Model, NonNegative, Number, PerUnit, Positive, Real, Text, Wiring
from app.domain.places import USUAL_STRAIGHT_LINE_FACTOR, Located, Road, StraightLineFactor
from app.domain.station import PeakPriced, Station

__all__ = ["Bus", "Grid", "Line", "Pcc", "Road", "Shunt", "Station", "Transformer"]

LinePhases = Literal["abc", "bca", "cab", "acb", "bac", "cba", "ab", "bc", "ca", "ba", "cb", "ac", "a", "b", "c"]
LoadWiring = Literal[Wiring, "a-b-c"]
"""As a charger's wiring, or `a-b-c` for a delta."""
Matrix = Annotated[list[Annotated[list[Number], Field(max_length=3)]], Field(min_length=1, max_length=3)]
"""A row and a column for each of a line's phases, in their order. Symmetric; the lower triangle is enough."""
UnbalancePercent = Annotated[Real, Field(gt=0, le=100)]


class Pcc(PeakPriced):
    """A point of common coupling: the source of one radial feeder."""

    bus: Id
    voltage_pu: Annotated[Real, Field(ge=0.5, le=1.5)] = 1.0
    max_kva: Positive | None = None
    r_ohm: NonNegative = 0.0
    """With `x_ohm`, the impedance of the grid upstream. `voltage_pu` is the voltage behind it."""
    x_ohm: NonNegative = 0.0
    r0_ohm: NonNegative | None = None
    """With `x0_ohm`, the same in the zero sequence; by default `r_ohm` and `x_ohm`."""
    x0_ohm: Number | None = None


class Shunt(Model):
    """A capacitor, reactor or other fixed impedance on some of a bus's phases."""

    phases: LoadWiring | None = None
    """By default all those of its bus, in equal parts."""
    kw: Number = 0.0
    """Drawn at 1 p.u., over all its phases."""
    kvar: Number = 0.0
    """The same; a capacitor is negative."""


class Bus(Located):
    """A node of the grid."""

    id: Id
    kv: Annotated[Real, Field(ge=0.01, le=1200)]
    """Nominal line-to-line voltage."""
    name: Text | None = None
    """For people to find it by."""
    v_min_pu: PerUnit | None = None
    v_max_pu: PerUnit | None = None
    max_load_kw: NonNegative | None = None
    """Limit on base load plus charging."""
    shunt_kw: Number = 0.0
    """Drawn at 1 p.u."""
    shunt_kvar: Number = 0.0
    """Drawn at 1 p.u.; a capacitor is negative."""
    shunts: list[Shunt] = []
    """Further shunts, each on its own phases."""
    max_unbalance_percent: UnbalancePercent | None = None


class Line(Model):
    """A line or cable as a pi section. Lines between the same two buses run in parallel."""

    id: Id
    from_bus: Id
    to_bus: Id
    r_ohm: NonNegative
    x_ohm: Number
    b_us: Number = 0.0
    """Total charging susceptance, half of it at each end."""
    max_current_a: Positive | None = None
    in_service: Flag = True
    phases: LinePhases | None = None
    """The phases that it carries; by default all those of the bus that feeds it."""
    r0_ohm: NonNegative | None = None
    """With `x0_ohm`, its zero-sequence impedance, the return path included."""
    x0_ohm: Number | None = None
    b0_us: Number | None = None
    """Total zero-sequence charging susceptance; by default `b_us`."""
    r_matrix_ohm: Matrix | None = None
    """With `x_matrix_ohm`, self and mutual impedances, the neutral reduced away. They replace the sequence values."""
    x_matrix_ohm: Matrix | None = None
    b_matrix_us: Matrix | None = None
    """Total charging susceptance as a nodal matrix. It replaces `b_us` and `b0_us`."""


class Transformer(Model):
    """A two-winding transformer: an ideal ratio on the high side, then its impedance. Either side may feed it."""

    id: Id
    hv_bus: Id
    lv_bus: Id
    rating_kva: Positive
    vk_percent: Annotated[Real, Field(ge=0, le=100)]
    vkr_percent: Annotated[Real, Field(ge=0, le=100)]
    tap_ratio: Annotated[Real, Field(ge=0.5, le=2)] = 1.0
    """At no load, v_lv = v_hv / tap_ratio in per-unit."""
    in_service: Flag = True
    vector_group: Id | None = None
    """Of a three-phase transformer, such as `Dyn5`, `YNyn0`, `Yzn11` or `Dd0`."""
    vk0_percent: Annotated[Real, Field(ge=0, le=1e5)] | None = None
    """Zero-sequence impedance, with three times that of any earthing of the neutral."""
    vkr0_percent: Annotated[Real, Field(ge=0, le=1e5)] | None = None
    """Its resistive part; by default the same share as in the positive sequence."""
    phases: Wiring | None = None
    """For single-phase units and regulators: a unit on each of these phases, or one between two, such as `a-b`.

    They share `rating_kva`. A bank with a tap for each phase is several transformers between the same buses.
    """
    lv_phases: Wiring | None = None
    """The units' low side, in the same order, where it is not as `phases`."""


class Grid(Model):
    """One or more radial feeders."""

    time_zone: Id | None = None
    """An IANA name, for local files, times of day and display. UTC where it is needed and not given."""
    pcc: Pcc | Annotated[list[Pcc], Field(min_length=1)]
    v_min_pu: PerUnit = 0.95
    v_max_pu: PerUnit = 1.05
    max_unbalance_percent: UnbalancePercent | None = None
    """Limit on negative- over positive-sequence voltage at each bus with three phases."""
    buses: Annotated[list[Bus], Field(min_length=1)]
    lines: list[Line] = []
    transformers: list[Transformer] = []
    stations: list[Station] = []
    roads: list[Road] = []
    straight_line_factor: StraightLineFactor = USUAL_STRAIGHT_LINE_FACTOR
    """With coordinates and no roads, a drive is this many times the straight line."""

    @property
    def pccs(self) -> list[Pcc]:
        return self.pcc if isinstance(self.pcc, list) else [self.pcc]
