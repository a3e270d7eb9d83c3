"""Files as the API's JSON documents, with no service."""

import io
import zipfile
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.common import errors
from app.cli.files import Output, faults_of, print_notes, print_table_notes, read_file, write_output
from app.cli.grid_files import read_grid_file
from app.cli.options import with_settings
from app.cli.scenario_files import Parts, ScenarioArgument, assemble, read_slot_prices
from app.formats.assembly import GridFile, TablesSettings
from app.formats.settings import ForecastSettings, GridSettings, PriceSettings, RoadSettings, TableSettings

commands = typer.Typer(help="Turn a grid file or a table into JSON.", no_args_is_help=True)

TableArgument = Annotated[Path, typer.Argument(help="A CSV, xlsx or JSON file.")]


@commands.command()
@with_settings
def grid(
    file: Annotated[
        Path,
        typer.Argument(
            help="A pandapower, MATPOWER, power-grid-model or OpenDSS file, a model's archive or folder, or tables."
        ),
    ],
    model: GridFile,
    how: GridSettings,
    more: Annotated[
        list[Path] | None, typer.Argument(help="Further tables of the same grid.", show_default=False)
    ] = None,
    output: Output = None,
) -> None:
    """A grid and its nominal loads."""
    from app.formats.any_grid import convert_grid
    from app.formats.tables import TableFile

    with faults_of(file):
        imported = convert_grid(TableFile(_archive([file, *more]) if more else read_grid_file(file)), how, model)
    print_notes(file, imported.warnings)
    found = imported.grid
    errors.print(
        f"{file}: {len(found.buses):,} buses, {len(found.lines):,} lines, {len(found.transformers):,} transformers "
        f"and {len(imported.loads):,} loads"
    )
    write_output(imported.model_dump_json(indent=2, exclude_unset=True).encode(), output)


def _archive(files: list[Path]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number, file in enumerate(files):
            archive.writestr(f"{number}/{file.name.removesuffix('.gz')}", read_file(file))
    return packed.getvalue()


def _read_table(name: str, file: Path, how: TableSettings) -> Any:
    from app.formats import tables

    with faults_of(file):
        result = getattr(tables, f"read_{name}")(tables.TableFile(read_file(file)), how)
    print_table_notes(file, result)
    return result


@commands.command()
@with_settings
def forecast(
    file: TableArgument,
    how: ForecastSettings,
    prices: Annotated[
        Path | None, typer.Option(help="Join these prices to it: an export, or what `import prices` made of one.")
    ] = None,
    output: Output = None,
) -> None:
    """A load forecast, averaged into the plan's slots."""
    result = _read_table("forecast", file, how)
    if prices:
        shared = TableSettings(time_zone=how.time_zone, date_order=how.date_order)
        priced = result.forecast.model_copy(
            update={"price_per_kwh": read_slot_prices(prices, shared, result.forecast, None)}
        )
        result = result.model_copy(update={"forecast": priced})
    write_output(result.to_json(), output)


@commands.command("prices")
@with_settings
def import_prices(file: TableArgument, how: PriceSettings, output: Output = None) -> None:
    """Energy prices, from a market's or supplier's export."""
    write_output(_read_table("prices", file, how).to_json(), output)


@commands.command()
@with_settings
def roads(file: TableArgument, how: RoadSettings, output: Output = None) -> None:
    """Roads between stations, or a matrix of drives as a table or as OSRM or Valhalla gives it."""
    write_output(_read_table("roads", file, how).to_json(), output)


def _add_table_command(name: str, summary: str) -> None:
    @commands.command(name, help=summary)
    @with_settings
    def command(file: TableArgument, how: TableSettings, output: Output = None) -> None:
        write_output(_read_table(name, file, how).to_json(), output)


_add_table_command("loads", "Nominal loads.")
_add_table_command("requests", "Charging requests.")
_add_table_command("history", "A charging log as past arrivals.")
_add_table_command("stations", "Charging stations.")


@commands.command("scenario")
@with_settings
def whole_scenario(parts: Parts, how: TablesSettings, scenario: ScenarioArgument = None, output: Output = None) -> None:
    """A whole scenario, checked and ready to post, from the files that `plan` and `submit` take."""
    write_output(assemble(scenario, parts, how).model_dump_json(exclude_unset=True).encode(), output)
