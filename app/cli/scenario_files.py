"""A scenario from the files that a command is given."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.common import errors
from app.cli.files import faults_of, print_notes, print_table_notes, read_file, read_json
from app.cli.grid_files import read_grid_file
from app.cli.options import with_flags
from app.domain.base import Model
from app.domain.forecast import Forecast
from app.domain.scenario import Scenario
from app.formats import assembly
from app.formats.assembly import Choices, Document, GridFile, Part, TablesSettings
from app.formats.settings import TableSettings
from app.settings import SetupError

if TYPE_CHECKING:
    from app.formats.tables import TableFile, TableImport

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(help="A scenario as JSON. Any of the files below replaces its part.", show_default=False),
]


class _Paths(Model):
    grid: Path | None = None
    """A pandapower, MATPOWER, power-grid-model or OpenDSS file, an archive, folder or workbook, or a grid as JSON."""
    stations: Path | None = None
    """Charging stations. This and the next five are CSV, xlsx or JSON."""
    roads: Path | None = None
    """Roads between the stations, or a matrix of drives. Default: straight lines, if stations have coordinates."""
    forecast: Path | None = None
    """Base load by bus, or profiles that scale the nominal loads. Default: the nominal loads throughout."""
    prices: Path | None = None
    """Energy prices, as a market exports them. They join the forecast by time, in place of its own."""
    loads: Path | None = None
    """Nominal loads. Default: those of the grid file."""
    requests: Path | None = None
    """Charging requests, or a charging log to plan again."""


class Parts(Choices, _Paths):
    """The parts of a scenario."""


class _Files:
    """On disk. With `is_one_of_many`, a fault names its table in the option that cures it."""

    def __init__(self, paths: dict[str, Path], is_one_of_many: bool = True) -> None:
        self._paths, self._is_one_of_many, self._read = paths, is_one_of_many, dict[str, bytes]()

    def has(self, part: Part) -> bool:
        return part in self._paths

    def _raw(self, part: Part) -> bytes:
        if part not in self._read:
            self._read[part] = (read_grid_file if part == "grid" else read_file)(self._paths[part])
        return self._read[part]

    def file(self, part: Part) -> "TableFile":
        from app.formats.tables import TableFile

        return TableFile(self._raw(part))

    def json(self, part: Part) -> Any:
        return read_json(self._paths[part], self._raw(part))

    def converted_grid(self, how: TableSettings, model: GridFile) -> Document:
        from app.formats.any_grid import convert_grid

        return convert_grid(self.file("grid"), how, model).model_dump(mode="json", exclude_unset=True)

    def faults_of(self, part: Part) -> AbstractContextManager[None]:
        return faults_of(self._paths[part], part if self._is_one_of_many else None)

    def note(self, part: Part | None, text: str) -> None:
        if part:
            print_notes(self._paths[part], [text])
        else:
            errors.print(with_flags(text))

    def note_table(self, part: Part, result: "TableImport") -> None:
        print_table_notes(self._paths[part], result)


def assemble(scenario: Path | None, parts: Parts, how: TablesSettings) -> Scenario:
    paths = {"scenario": scenario} | {name: getattr(parts, name) for name in _Paths.model_fields}
    try:
        return assembly.assemble(_Files({name: path for name, path in paths.items() if path}), parts, how)
    except assembly.AssemblyError as error:
        raise SetupError(with_flags(str(error))) from None


def read_slot_prices(path: Path, how: TableSettings, forecast: Forecast, time_zone: str | None) -> list[float]:
    return assembly.read_slot_prices(_Files({"prices": path}, is_one_of_many=False), how, forecast, time_zone)
