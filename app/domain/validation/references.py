"""What the parts of a scenario may refer to, and the rules for ids and references."""

from collections.abc import Container, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

from pydantic import BaseModel

from app.domain.grid import Bus, Grid
from app.domain.phases import Supply, bus_supplies, grid_says_phases
from app.domain.station import Station
from app.domain.validation.report import Report, if_readable
from app.domain.wording import quoted

E = TypeVar("E", bound=BaseModel)


class Places:
    """What the rest of a scenario may refer to. A list that could not be read raises `AttributeError`."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def buses(self) -> dict[str, Bus]:
        return {bus.id: bus for bus in reversed(self._grid.buses) if hasattr(bus, "id")}

    @cached_property
    def stations(self) -> set[str]:
        return {station.id for station in self._grid.stations if hasattr(station, "id")}

    @cached_property
    def pccs(self) -> set[str]:
        return {pcc.bus for pcc in self._grid.pccs if hasattr(pcc, "bus")}

    @cached_property
    def station_by_id(self) -> dict[str, Station]:
        return {station.id: station for station in reversed(self._grid.stations) if hasattr(station, "id")}

    @cached_property
    def is_balanced(self) -> bool:
        """Whether the grid surely says nothing of phases."""
        with if_readable:
            return not grid_says_phases(self._grid)
        return False

    @cached_property
    def supplies(self) -> dict[str, Supply]:
        """Empty where there is nothing to hold against anything: in a balanced grid, or one that cannot be traced."""
        with if_readable:
            if not self.is_balanced:
                return bus_supplies(self._grid)
        return {}

    def check_bus(self, element: BaseModel, field: str, report: Report) -> None:
        with if_readable:
            check_known(element, field, self.buses, "bus", report)

    def check_station(self, element: BaseModel, field: str, report: Report) -> None:
        with if_readable:
            check_known(element, field, self.stations, "station", report)


def check_known(element: BaseModel, field: str, known: Container[str], noun: str, report: Report) -> None:
    name = getattr(element, field)
    if name is not None and name not in known:
        report.add(f"unknown_{noun.lower()}", f"there is no {noun} {quoted(name)}.", field)


def placed(field: str, elements: Iterable[E], report: Report) -> Iterator[tuple[E, Report]]:
    """Each element of a list with its place in the document."""
    return ((element, report.at(field, index, element=element)) for index, element in enumerate(elements))


def check_unique_ids(elements: Iterable[tuple[Any, Report]]) -> None:
    first: dict[str, Report] = {}
    for element, here in elements:
        with if_readable:
            if (earlier := first.setdefault(element.id, here)) is not here:
                here.add("duplicate_id", f"{earlier.path[-2]}[{earlier.path[-1]}] already has this id.", "id")


def given(element: BaseModel, field: str) -> bool:
    """A faulty field was given too."""
    return getattr(element, field, True) is not None


def check_together(element: BaseModel, fields: tuple[str, ...], report: Report) -> None:
    missing = [field for field in fields if not given(element, field)]
    if len(missing) < len(fields):
        for field in missing:
            together = f"{', '.join(fields[:-1])} and {fields[-1]}"
            report.add("missing_field", f"{field} is missing: {together} come together.", field)
