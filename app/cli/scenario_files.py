"""Puts a scenario together from a grid file, tables and JSON documents."""

import json
import math
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import Field

from app.cli.common import errors
from app.cli.files import faults_of, print_notes, print_table_notes, read_file, read_json
from app.cli.grid_files import read_grid_file
from app.domain.base import Model
from app.domain.forecast import Forecast, Load
from app.domain.grid import Grid
from app.domain.prices import slot_prices
from app.domain.scenario import Scenario
from app.domain.validation import parse, parse_grid, parse_requests, parse_scenario
from app.domain.wording import listed
from app.formats.own_json import is_own_json
from app.formats.settings import ForecastSettings, GridSettings, PriceSettings, RoadSettings, TableSettings
from app.formats.text import looks_like_json
from app.settings import SetupError

if TYPE_CHECKING:
    from app.formats.grids import ImportedGrid
    from app.formats.tables import GridImport

Document = dict[str, Any]
ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(help="A scenario as JSON. Any of the files below replaces its part.", show_default=False),
]

_TABLES = "(grid|stations|roads|loads|forecast|prices|requests)"
_TablePair = Annotated[str, Field(pattern=rf"^{_TABLES}\.[a-z_]+=.+$")]
_SETTINGS: dict[str, type[TableSettings]] = {"roads": RoadSettings, "grid": GridSettings}
_DEFAULT_SLOT_MINUTES = 30
_LONGEST_DEFAULT_HORIZON = timedelta(days=2)


class GridFile(Model):
    """How to read a grid file."""

    keep_phases: bool = False
    """Keep a pandapower or power-grid-model file's data by phase. OpenDSS models always do."""
    master: str | None = None
    """The file to start from, among several OpenDSS models."""


class Parts(GridFile):
    """The parts of a scenario."""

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
    load_profile: str | None = None
    """The forecast's profile for nominal loads that name none. Default: its only one."""
    generation_profile: str | None = None
    """The same for nominal generation, which is else left out."""
    option: list[Annotated[str, Field(pattern=r"^\w+=.+$")]] = []
    """NAME=VALUE: one of the scenario's options, such as mode=greedy. May be repeated."""


class TablesSettings(ForecastSettings):
    """How to read the tables, and the horizon."""

    column: list[_TablePair] = []
    """TABLE.FIELD=HEADER, such as requests.station=Site. May be repeated."""
    unit: list[_TablePair] = []
    """TABLE.FIELD=UNIT, such as forecast.p_kw=MW. May be repeated."""
    default: list[_TablePair] = []
    """TABLE.FIELD=VALUE, for empty cells or a missing column. May be repeated."""
    where: list[Annotated[str, Field(pattern=rf"^{_TABLES}\.[^=]+=.+$")]] = []
    """TABLE.HEADER=VALUE: read only these rows, such as prices.PriceArea=DK1. May be repeated."""
    pcc: list[str] = []
    """The bus that feeds a grid of tables, where they do not mark it. May be repeated."""
    within_km: Annotated[float, Field(gt=0)] | None = None
    """Leave out the longer drives of a matrix."""

    def of(self, table: str) -> TableSettings:
        own = {
            name: [pair.removeprefix(f"{table}.") for pair in getattr(self, name) if pair.startswith(f"{table}.")]
            for name in ("column", "unit", "default", "where")
        }
        model = _SETTINGS.get(table, ForecastSettings)
        return model.model_validate(
            {name: value for name, value in (dict(self) | own).items() if name in model.model_fields}
        )


def assemble(scenario: Path | None, parts: Parts, how: TablesSettings) -> Scenario:
    document = _read_object(scenario, read_file(scenario)) if scenario else {}
    nominal: list[Document] = []
    if parts.grid:
        document["grid"], nominal = _read_grid(parts.grid, how.of("grid"), parts)
    if not isinstance(document.get("grid"), dict):
        raise SetupError("There is no grid. Give a scenario that has one, or a grid file as --grid.")
    if how.time_zone and not document["grid"].get("time_zone"):
        document["grid"]["time_zone"] = how.time_zone
    for name in ("stations", "roads"):
        if path := getattr(parts, name):
            document["grid"][name] = _read_part(name, path, how, document)
    if parts.requests:
        document["requests"] = _read_part("requests", parts.requests, how, document)
    if parts.loads:
        nominal = _read_part("loads", parts.loads, how, document)
    if parts.forecast:
        document["forecast"] = _read_part("forecast", parts.forecast, how, document)
    elif "forecast" not in document:
        document["forecast"] = _plain_horizon(document, how)
    elif how.start or how.slots or how.slot_minutes:
        raise SetupError("--start, --slots and --slot-minutes do not change the forecast of a scenario file.")
    if nominal:
        forecast = parse(Forecast, document["forecast"])
        checked = parse(Forecast, document["forecast"] | {"loads": nominal}).loads
        loads = [*forecast.loads, *_nominal_loads(forecast, checked, parts)]
        document["forecast"]["loads"] = [load.model_dump() for load in loads]
    if parts.prices:
        forecast = parse(Forecast, document["forecast"])
        document["forecast"]["price_per_kwh"] = read_slot_prices(
            parts.prices, how.of("prices"), forecast, document["grid"].get("time_zone"), "prices"
        )
    if parts.option and isinstance(document.setdefault("options", {}), dict):
        document["options"].update(map(_option, parts.option))
    return parse_scenario(document)


def read_slot_prices(
    path: Path, how: TableSettings, forecast: Forecast, time_zone: str | None, table: str | None = None
) -> list[float]:
    from app.formats.tables import TableFile, read_prices

    settings = PriceSettings.model_validate(
        how.model_dump(include=set(PriceSettings.model_fields)) | {"time_zone": how.time_zone or time_zone}
    )
    with faults_of(path, table):
        result = read_prices(TableFile(read_file(path)), settings)
        print_table_notes(path, result)
        return slot_prices(result.prices, forecast)


def _read_object(path: Path, raw: bytes) -> Document:
    document = read_json(path, raw)
    if not isinstance(document, dict):
        raise SetupError(f"{path} should hold a JSON object.")
    return document


def convert_grid(raw: bytes, how: TableSettings, model: GridFile) -> "ImportedGrid | GridImport":
    from app.formats.grids import import_grid
    from app.formats.tables import TableFile, holds_grid_tables, read_grid

    if holds_grid_tables(raw):
        return read_grid(TableFile(raw), GridSettings(**dict(how)))
    return import_grid(raw, keep_phases=model.keep_phases, master=model.master)


def _read_grid(path: Path, how: TableSettings, model: GridFile) -> tuple[Document, list[Document]]:
    """The grid and its nominal loads."""
    raw = read_grid_file(path)
    document = _read_object(path, raw) if looks_like_json(raw) else {}
    if "buses" in document:
        return document, []
    if "grid" not in document:
        with faults_of(path, "grid"):
            document = convert_grid(raw, how, model).model_dump(mode="json", exclude_unset=True)
        print_notes(path, document["warnings"])
    return document["grid"], document.get("loads", [])


def _read_part(name: str, path: Path, how: TablesSettings, document: Document) -> Any:
    """From a table, from what `import` made of one, or from the part itself as JSON."""
    from app.formats import tables

    raw = read_file(path)
    if is_own_json(raw, name):
        if name == "forecast" and (how.start or how.slots or how.slot_minutes):
            raise SetupError("--start, --slots and --slot-minutes do not change a forecast that is JSON.")
        data = read_json(path, raw)
        return data.get(name, data) if isinstance(data, dict) else data
    grid = _grid_so_far(document, name)
    with faults_of(path, name):
        result = getattr(tables, f"read_{name}")(tables.TableFile(raw), how.of(name), grid)
    print_table_notes(path, result)
    return json.loads(result.to_json())[name]


def _grid_so_far(document: Document, reading: str) -> Grid:
    replaced = {"stations": ("stations", "roads"), "roads": ("roads",)}.get(reading, ())
    return parse_grid({name: part for name, part in document["grid"].items() if name not in replaced})


def _plain_horizon(document: Document, how: TablesSettings) -> Document:
    """With no forecast, the horizon runs from the first arrival to the last departure."""
    from app.formats.tables import local_start

    grid = parse_grid(document["grid"])
    requests = parse_requests({"requests": document.get("requests", [])}, grid)
    minutes = how.slot_minutes or _DEFAULT_SLOT_MINUTES
    start = local_start(how, grid.time_zone)
    if start is None:
        if not requests:
            raise SetupError("There is no horizon. Give --forecast, --requests or --start.")
        start = min(request.arrival for request in requests).replace(second=0, microsecond=0)
        start -= timedelta(minutes=(start.hour * 60 + start.minute) % minutes)
    span = min(max((request.departure for request in requests), default=start) - start, _LONGEST_DEFAULT_HORIZON)
    slots = how.slots or max(math.ceil(span / timedelta(minutes=minutes)), 1)
    errors.print(f"There is no forecast: planning {slots} slots of {minutes} minutes from {start.isoformat()}.")
    return {"start": start.isoformat(), "slot_minutes": minutes, "slots": slots}


def _nominal_loads(forecast: Forecast, nominal: list[Load], parts: Parts) -> list[Load]:
    """At the buses that the forecast has no load for. Generation that nothing forecasts cannot be counted on."""
    covered = {load.bus for load in forecast.loads}
    profiles = [name for name in forecast.profiles if name != parts.generation_profile]
    loads, steady, left_out = [], [], []
    for load in (load for load in nominal if load.bus not in covered):
        generates = isinstance(load.p_kw, float) and load.p_kw < 0
        profile = load.profile or (parts.generation_profile if generates else _load_profile(parts, profiles))
        if generates and profile is None:
            left_out.append(load.bus)
            continue
        if profile is None:
            steady.append(load.bus)
        loads.append(load.model_copy(update={"profile": profile}))
    if steady:
        errors.print(f"The nominal load is taken throughout at buses {listed(steady)}.")
    if left_out:
        errors.print(f"Generation at buses {listed(left_out)} is left out; --generation-profile counts it.")
    return loads


def _load_profile(parts: Parts, profiles: list[str]) -> str | None:
    if parts.load_profile is None and len(profiles) > 1:
        raise SetupError(f"The forecast has the profiles {listed(profiles)}. Name one in --load-profile.")
    return parts.load_profile or next(iter(profiles), None)


def _option(pair: str) -> tuple[str, Any]:
    name, _, text = pair.partition("=")
    try:
        return name, json.loads(text)
    except ValueError:
        return name, text
