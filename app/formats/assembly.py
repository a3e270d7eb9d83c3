"""Puts a scenario together from a grid file, tables and JSON documents, each read against those before it."""

import json
import math
from contextlib import AbstractContextManager
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol

from pydantic import Field

from app.domain.base import Model
from app.domain.errors import refusal
from app.domain.forecast import Forecast, Load
from app.domain.grid import Grid
from app.domain.prices import slot_prices
from app.domain.scenario import Scenario
from app.domain.validation import parse, parse_grid, parse_requests, parse_scenario
from app.domain.wording import listed
from app.formats.own_json import is_own_json
from app.formats.settings import ForecastSettings, GridSettings, PriceSettings, RoadSettings, TableSettings
from app.formats.text import looks_like_json

if TYPE_CHECKING:
    from app.formats.tables import TableFile, TableImport

Document = dict[str, Any]
Part = Literal["scenario", "grid", "stations", "roads", "loads", "forecast", "prices", "requests"]

_TABLES = "(grid|stations|roads|loads|forecast|prices|requests)"
_TablePair = Annotated[str, Field(pattern=rf"^{_TABLES}\.[a-z_]+=.+$")]
_SETTINGS: dict[str, type[TableSettings]] = {"roads": RoadSettings, "grid": GridSettings}
_DEFAULT_SLOT_MINUTES = 30
_LONGEST_DEFAULT_HORIZON = timedelta(days=2)


class AssemblyError(ValueError):
    """The files and settings do not go together. Its message has the names of both in backticks."""


class GridFile(Model):
    """How to read a grid file."""

    keep_phases: bool = False
    """Keep a pandapower or power-grid-model file's data by phase. OpenDSS models always do."""
    master: str | None = None
    """The file to start from, among several OpenDSS models."""


class Choices(GridFile):
    """How the parts of a scenario go together."""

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
        return parse(model, {name: value for name, value in (dict(self) | own).items() if name in model.model_fields})


class Files(Protocol):
    """The files of a scenario's parts, and whoever is told how they were read."""

    def has(self, part: Part) -> bool: ...

    def file(self, part: Part) -> "TableFile": ...

    def json(self, part: Part) -> Any: ...

    def converted_grid(self, how: TableSettings, model: GridFile) -> Document:
        """What a grid file of another tool holds: `grid`, `loads` and `warnings`."""

    def faults_of(self, part: Part) -> AbstractContextManager[None]:
        """Says of the faults found within which file has them."""

    def note(self, part: Part | None, text: str) -> None: ...

    def note_table(self, part: Part, result: "TableImport") -> None: ...


def assemble(files: Files, choices: Choices, how: TablesSettings) -> Scenario:
    document = _read_object(files, "scenario") if files.has("scenario") else {}
    nominal: list[Document] = []
    if files.has("grid"):
        document["grid"], nominal = _read_grid(files, how.of("grid"), choices)
    if not isinstance(document.get("grid"), dict):
        raise AssemblyError("There is no grid. Give a scenario that has one, or a grid file as `grid`.")
    if how.time_zone and not document["grid"].get("time_zone"):
        document["grid"]["time_zone"] = how.time_zone
    if files.has("stations"):
        document["grid"]["stations"] = _read_part(files, "stations", how, document)
    if files.has("roads"):
        document["grid"]["roads"] = _read_part(files, "roads", how, document)
    if files.has("requests"):
        document["requests"] = _read_part(files, "requests", how, document)
    if files.has("loads"):
        nominal = _read_part(files, "loads", how, document)
    if files.has("forecast"):
        document["forecast"] = _read_part(files, "forecast", how, document)
    elif "forecast" not in document:
        document["forecast"] = _plain_horizon(document, how, files)
    elif how.start or how.slots or how.slot_minutes:
        raise AssemblyError("`start`, `slots` and `slot_minutes` do not change the forecast of a scenario file.")
    if nominal:
        forecast = parse(Forecast, document["forecast"])
        checked = parse(Forecast, document["forecast"] | {"loads": nominal}).loads
        loads = [*forecast.loads, *_nominal_loads(forecast, checked, choices, files)]
        document["forecast"]["loads"] = [load.model_dump() for load in loads]
    if files.has("prices"):
        forecast, zone = parse(Forecast, document["forecast"]), parse_grid(document["grid"]).time_zone
        document["forecast"]["price_per_kwh"] = read_slot_prices(files, how.of("prices"), forecast, zone)
    if choices.option and isinstance(document.setdefault("options", {}), dict):
        document["options"].update(map(_option, choices.option))
    return parse_scenario(document)


def read_slot_prices(files: Files, how: TableSettings, forecast: Forecast, time_zone: str | None) -> list[float]:
    from app.formats.tables import read_prices

    settings = PriceSettings.model_validate(
        how.model_dump(include=set(PriceSettings.model_fields)) | {"time_zone": how.time_zone or time_zone}
    )
    file = files.file("prices")
    with files.faults_of("prices"):
        result = read_prices(file, settings)
        files.note_table("prices", result)
        return slot_prices(result.prices, forecast)


def _read_object(files: Files, part: Part) -> Document:
    document = files.json(part)
    if not isinstance(document, dict):
        with files.faults_of(part):
            raise refusal("wrong_type", "It should hold a JSON object.")
    return document


def _read_grid(files: Files, how: TableSettings, model: GridFile) -> tuple[Document, list[Document]]:
    """The grid and its nominal loads."""
    document = _read_object(files, "grid") if looks_like_json(files.file("grid").raw) else {}
    if "buses" in document:
        return document, []
    if "grid" not in document:
        with files.faults_of("grid"):
            document = files.converted_grid(how, model)
        for warning in document["warnings"]:
            files.note("grid", warning)
    return document["grid"], document.get("loads", [])


def _read_part(files: Files, part: Part, how: TablesSettings, document: Document) -> Any:
    """From a table, from what `import` made of one, or from the part itself as JSON."""
    from app.formats import tables

    file = files.file(part)
    if is_own_json(file.raw, part):
        if part == "forecast" and (how.start or how.slots or how.slot_minutes):
            raise AssemblyError("`start`, `slots` and `slot_minutes` do not change a forecast that is JSON.")
        data = files.json(part)
        return data.get(part, data) if isinstance(data, dict) else data
    grid = _grid_so_far(document, part)
    with files.faults_of(part):
        result = getattr(tables, f"read_{part}")(file, how.of(part), grid)
    files.note_table(part, result)
    return json.loads(result.to_json())[part]


def _grid_so_far(document: Document, reading: str) -> Grid:
    replaced = {"stations": ("stations", "roads"), "roads": ("roads",)}.get(reading, ())
    return parse_grid({name: part for name, part in document["grid"].items() if name not in replaced})


def _plain_horizon(document: Document, how: TablesSettings, files: Files) -> Document:
    """With no forecast, the horizon runs from the first arrival to the last departure."""
    from app.formats.tables import local_start

    grid = parse_grid(document["grid"])
    requests = parse_requests({"requests": document.get("requests", [])}, grid)
    minutes = how.slot_minutes or _DEFAULT_SLOT_MINUTES
    start = local_start(how, grid.time_zone)
    if start is None:
        if not requests:
            raise AssemblyError("There is no horizon. Give `forecast`, `requests` or `start`.")
        start = min(request.arrival for request in requests).replace(second=0, microsecond=0)
        start -= timedelta(minutes=(start.hour * 60 + start.minute) % minutes)
    span = min(max((request.departure for request in requests), default=start) - start, _LONGEST_DEFAULT_HORIZON)
    slots = how.slots or max(math.ceil(span / timedelta(minutes=minutes)), 1)
    files.note(None, f"There is no forecast: planning {slots} slots of {minutes} minutes from {start.isoformat()}.")
    return {"start": start.isoformat(), "slot_minutes": minutes, "slots": slots}


def _nominal_loads(forecast: Forecast, nominal: list[Load], choices: Choices, files: Files) -> list[Load]:
    """At the buses that the forecast has no load for. Generation that nothing forecasts cannot be counted on."""
    covered = {load.bus for load in forecast.loads}
    profiles = [name for name in forecast.profiles if name != choices.generation_profile]
    loads, steady, left_out = [], [], []
    for load in (load for load in nominal if load.bus not in covered):
        generates = isinstance(load.p_kw, float) and load.p_kw < 0
        profile = load.profile or (choices.generation_profile if generates else _load_profile(choices, profiles))
        if generates and profile is None:
            left_out.append(load.bus)
            continue
        if profile is None:
            steady.append(load.bus)
        loads.append(load.model_copy(update={"profile": profile}))
    if steady:
        files.note(None, f"The nominal load is taken throughout at buses {listed(steady)}.")
    if left_out:
        files.note(None, f"Generation at buses {listed(left_out)} is left out; `generation_profile` counts it.")
    return loads


def _load_profile(choices: Choices, profiles: list[str]) -> str | None:
    if choices.load_profile is None and len(profiles) > 1:
        raise AssemblyError(f"The forecast has the profiles {listed(profiles)}. Name one in `load_profile`.")
    return choices.load_profile or next(iter(profiles), None)


def _option(pair: str) -> tuple[str, Any]:
    name, _, text = pair.partition("=")
    try:
        return name, json.loads(text)
    except (ValueError, RecursionError):
        return name, text
