"""A radial distribution grid with its charging stations and the roads between them."""

from typing import Annotated

from pydantic import Field

from app.domain.base import Flag, Id, Model, NonNegative, Number, PerUnit, Positive, Real, Text
from app.domain.places import Located, Road
from app.domain.station import PeakPriced, Station

__all__ = ["Bus", "Grid", "Line", "Pcc", "Road", "Station", "Transformer"]


class Pcc(PeakPriced):
    """A point of common coupling: the source of one radial feeder."""

    bus: Id
    voltage_pu: Annotated[Real, Field(ge=0.5, le=1.5)] = 1.0
    max_kva: Positive | None = None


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


class Grid(Model):
    """One or more radial feeders."""

    time_zone: Id | None = None
    """An IANA name, for local files, times of day and display. UTC where it is needed and not given."""
    pcc: Pcc | Annotated[list[Pcc], Field(min_length=1)]
    v_min_pu: PerUnit = 0.95
    v_max_pu: PerUnit = 1.05
    buses: Annotated[list[Bus], Field(min_length=1)]
    lines: list[Line] = []
    transformers: list[Transformer] = []
    stations: list[Station] = []
    roads: list[Road] = []

    @property
    def pccs(self) -> list[Pcc]:
        return self.pcc if isinstance(self.pcc, list) else [self.pcc]
