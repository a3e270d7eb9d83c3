"""A charging station and its plugs."""

from typing import Annotated

from pydantic import Field

from app.domain.base import Amperes, Id, Model, NonNegative, Real, VehicleAmount, WholeNumber, Wiring
from app.domain.places import Located


class PeakPriced(Model):
    """A meter whose highest slot mean may be billed: a PCC's whole load, or a station's charging."""

    peak_price_per_kw: NonNegative = 0.0
    """What each kW costs by which the highest slot mean exceeds `peak_so_far_kw`."""
    peak_so_far_kw: NonNegative = 0.0
    """The highest mean of this billing period before the plan, which is paid for already."""


class Plug(Model):
    """One of a station's chargers. What it leaves out is as the station says."""

    id: Id
    phases: Wiring | None = None
    charger_kw: VehicleAmount | None = None
    charger_a: Amperes | None = None
    min_current_a: Annotated[Real, Field(ge=0, le=1e4)] | None = None
    current_step_a: Annotated[Real, Field(ge=0.01, le=1e4)] | None = None


class Station(PeakPriced, Located):
    """A charging station."""

    id: Id
    bus: Id
    charger_kw: VehicleAmount
    chargers: Annotated[int, Field(strict=True, ge=0, le=1_000_000), WholeNumber] | None = None
    """How many vehicles it can hold at once. With `plugs`, their number."""
    max_kw: NonNegative | None = None
    min_kw: NonNegative = 0.1
    """A vehicle here draws nothing or at least this, and never less than 0.1 kW."""
    charger_a: Amperes | None = None
    """The most current on each phase. With it, the chargers are AC chargers and their setpoints are amperes."""
    min_current_a: Annotated[Real, Field(ge=0, le=1e4)] = 6.0
    current_step_a: Annotated[Real, Field(ge=0.01, le=1e4)] = 1.0
    phases: Wiring | None = None
    """The grid's phases on a charger's L1, L2 and L3, or two with a hyphen for a charger between them.

    By default, all those of its bus.
    """
    plugs: list[Plug] = []

    @property
    def plug_count(self) -> int | None:
        """How many vehicles it can hold at once; null for any number."""
        return len(self.plugs) or self.chargers
