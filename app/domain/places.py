"""Where stations and buses are, and the roads between them."""

from collections.abc import Iterable
from typing import Annotated, Protocol

from pydantic import Field

from app.domain.base import Flag, Id, Model, Real

EARTH_RADIUS_KM = 6371.0088
USUAL_STRAIGHT_LINE_FACTOR = 1.3

Minutes = Annotated[Real, Field(ge=0, le=100_000)]
StraightLineFactor = Annotated[Real, Field(ge=1, le=10)]
Position = tuple[float, float]
"""Latitude and longitude in degrees."""


class Located(Model):
    """Something that stands in one place."""

    lat: Real | None = None
    """Degrees north on WGS 84, from -90 to 90. It goes with `lon`."""
    lon: Real | None = None
    """Degrees east, from -180 to 180."""

    @property
    def position(self) -> Position | None:
        return None if self.lat is None or self.lon is None else (self.lat, self.lon)


class Road(Model):
    """A road between two nodes. A node that is no station is a junction."""

    from_node: Id
    to_node: Id
    km: Annotated[Real, Field(ge=0, le=40_000)]
    one_way: Flag = False
    direct: Flag = False
    """It is the whole drive between two stations, as a router's matrix gives it, and no leg of another."""
    minutes: Minutes | list[Minutes] | None = None
    """How long it takes, in place of `km` at `travel_kmh`: a number, or in a scenario one for each slot."""
    daily_minutes: Annotated[list[Minutes], Field(min_length=1, max_length=1440)] | None = None
    """The same by the grid's time of day: equal parts of every day from midnight on, such as 24 hours."""


class _Place(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def position(self) -> Position | None: ...


class _OnBus(_Place, Protocol):
    @property
    def bus(self) -> str: ...


def station_positions(stations: Iterable[_OnBus], buses: Iterable[_Place]) -> list[Position | None]:
    """Each station's own coordinates, or else those of its bus."""
    of_bus = {bus.id: bus.position for bus in buses}
    return [station.position or of_bus.get(station.bus) for station in stations]
