"""A grid from tables of its buses, lines and transformers: sheets of a workbook, or files in an archive."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

from app.domain.errors import Fault, InvalidInputError, refusal
from app.domain.forecast import Load
from app.domain.grid import Bus, Grid, Line, Pcc, Transformer
from app.domain.validation import parse_grid
from app.domain.validation.places import coordinate_warnings
from app.domain.wording import listed, shown
from app.formats.imported_grid import ImportedGrid
from app.formats.settings import GridSettings, by_field
from app.formats.tables import line_types, units
from app.formats.tables.branches import LINES, TRANSFORMERS, lines_in, transformers_in
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field, Layout
from app.formats.tables.network import (
    ACTIVE_HEADERS,
    COORDINATES,
    LOADS,
    NOMINAL_LOAD,
    PEAK_PRICES,
    STATIONS,
    add_power_factor,
    check_coordinates,
    loads_in,
    stations_in,
)
from app.formats.tables.records import Values, documents, model_values, reject_repeats, report
from app.formats.tables.roads import ROADS, roads_in
from app.formats.tables.sheets import Sheet, TableFile, cell_text, open_sheets
from app.formats.tables.table import check_field_names, table_among
from app.formats.tables.units import key
from app.formats.text import decode_text, looks_like_json

BUSES = Layout(
    "buses",
    (
        Field("id", "text", "(bus|node)(id|no|number|i)? index (bus|node)?name", required=True, or_else="name"),
        Field("kv", units.VOLTAGE, "(nominal|base|rated)?(voltage|v|u|vn|un|vnom|unom)?", required=True),
        Field("name", "text", "(bus|node)name"),
        Field("pcc", "text", "(is)?(slack|source|swing) (bus|node)?type"),
        Field("voltage_pu", units.COUNT, "vmpu|vsetpu"),
        Field("max_kva", units.APPARENT_POWER),
        Field("v_min_pu", units.COUNT, "minvmpu|vmin"),
        Field("v_max_pu", units.COUNT, "maxvmpu|vmax"),
        Field("max_load_kw", units.POWER, "maxload"),
        Field("p_kw", units.POWER, f"{ACTIVE_HEADERS} pd|pl"),
        *NOMINAL_LOAD,
        *PEAK_PRICES,
        *COORDINATES,
    ),
    index="id",
)
_SHEET_NAMES = (
    (LINES, "^(?!.*(code|type)).*(line|branch|cable|edge|leitung)"),
    (TRANSFORMERS, "transformer|trafo"),
    (STATIONS, "(?<!sub)station|charger"),
    (ROADS, "road"),
    (BUSES, "^(?!.*load).*(bus|node|knoten|point)"),
    (LOADS, "load|lasten"),
)
_HEAD_BYTES = 4096
_SOURCE = re.compile("true|yes|y|x|1|pcc|slack|source|swing|ref(erence)?|extgrid")


class _Tables:
    """The file's tables, each known by its name, or else by its columns."""

    def __init__(self, file: TableFile, settings: GridSettings) -> None:
        check_field_names("a grid", sorted({f.name for one, _ in _SHEET_NAMES for f in one.fields}), settings)
        self._settings, self.warnings = settings, list[str]()
        self._sheets: dict[str, list[Sheet]] = {}
        by_name: dict[str | None, list[Sheet]] = {}
        for sheet in open_sheets(file, settings):
            by_name.setdefault(sheet.name, []).append(sheet)
        if "ext_grid" in by_name:
            raise refusal(
                "unknown_format", "These are pandapower's own tables. Save the net with to_json, and give that"
            )
        types = next((name for name in by_name if re.search(line_types.TABLE_NAMES, key(name or ""))), None)
        catalogue = by_name.pop(types) if types and len(by_name) > 1 else None
        named = {
            name: next((one for one, words in _SHEET_NAMES if re.search(words, key(name or ""))), None)
            for name in by_name
        }
        for name in sorted(by_name, key=lambda name: named[name] is None):
            free = (one for one, _ in _SHEET_NAMES if one.name not in self._sheets and self._fits(by_name[name], one))
            layout = named[name] or next(free, None) or (LINES if len(by_name) == 1 else None)
            if layout is None or layout.name in self._sheets:
                self.warnings.append(f"Table {shown(name)} was not used")
            else:
                self._sheets[layout.name] = by_name[name]
        lines = self._sheets.get(LINES.name)
        if catalogue and lines and not self._fits(lines, LINES) and (typed := line_types.with_types(lines, catalogue)):
            self._sheets[LINES.name] = typed
        elif catalogue:
            self.warnings.append(f"Table {shown(types)} was not used")

    def _fits(self, sheets: list[Sheet], layout: Layout) -> bool:
        try:
            self._columns(sheets, layout, None)
        except InvalidInputError:
            return False
        return True

    def _columns(self, sheets: list[Sheet], layout: Layout, grid: Grid | None) -> Columns:
        """A setting applies to each table that has its field, and `column` only where the header is too."""
        fields = {field.name for field in layout.fields}
        own = {
            name: [pair for pair in getattr(self._settings, name) if pair.partition("=")[0] in fields]
            for name in ("column", "unit", "default")
        }
        own["column"] = [
            pair for pair in own["column"] if any(_has_header(one, pair.partition("=")[2]) for one in sheets)
        ]
        settings = self._settings.model_copy(update=own)
        return Columns(table_among(sheets, layout, settings), layout.fields, settings, grid)

    @contextmanager
    def reading(self, layout: Layout, grid: Grid | None = None) -> Iterator[Columns | None]:
        """Faults and warnings get the name of their table."""
        sheets = self._sheets.get(layout.name)
        label = f"{sheets[0].name}: " if sheets and sheets[0].name else ""
        try:
            columns = self._columns(sheets, layout, grid) if sheets else None
            yield columns
            refuse_rows(columns.all_faults() if columns else [])
        except InvalidInputError as error:
            raise InvalidInputError(replace(one, message=label + one.message) for one in error.faults) from None
        if columns:
            self.warnings += [label + warning for warning in report(columns)["warnings"]]


def _has_header(sheet: Sheet, header: str) -> bool:
    try:
        return any(key(cell_text(cell)) == key(header) for _, cells in islice(sheet.rows(), 40) for cell in cells)
    except InvalidInputError:
        return False


def holds_grid_tables(raw: bytes) -> bool:
    """Whether a grid file is for `read_grid`: a workbook, an archive of tables, GeoJSON, or a table of lines."""
    if raw.startswith(b"PK\x03\x04"):
        try:
            names = [name.casefold() for name in zipfile.ZipFile(io.BytesIO(raw)).namelist()]
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            return False
        is_model = any(name.endswith(".dss") for name in names)
        return "xl/workbook.xml" in names or (not is_model and any(name.endswith(".csv") for name in names))
    if looks_like_json(raw):
        return b'"FeatureCollection"' in raw[:_HEAD_BYTES].replace(b"\x00", b"")
    ends = Layout("lines", tuple(field for field in LINES.fields if field.name in ("from_bus", "to_bus")))
    try:
        head = decode_text(raw).text[:_HEAD_BYTES].rpartition("\n")[0]
        if re.search(r"(?im)^\s*(%|!|function\b|mpc\.|new\s|clear\b)", head):  # MATPOWER's and OpenDSS's text
            return False
        table_among(open_sheets(TableFile(head.encode()), GridSettings()), ends, GridSettings())
    except InvalidInputError:
        return False
    return True


def read_grid(file: TableFile, settings: GridSettings) -> ImportedGrid:
    tables = _Tables(file, settings)
    with tables.reading(BUSES) as columns:
        buses, pccs, loads = _buses_in(columns) if columns else ([], [], [])
    known = Grid.model_construct(pcc=pccs, buses=buses) if buses else None
    with tables.reading(LINES, known) as columns:
        kvs = {bus.id: bus.kv for bus in buses}
        lines = lines_in(columns, lambda bus: kvs.get(bus) or _default_kv(settings)) if columns else []
        loads += _loads_at(columns, [line.to_bus for line in lines]) if columns else []
    with tables.reading(TRANSFORMERS, known) as columns:
        transformers = transformers_in(columns) if columns else []
    buses = buses or _implied_buses(lines, transformers, settings)
    if settings.pcc or not pccs:
        marked = {pcc.bus: pcc for pcc in pccs}
        names = settings.pcc or _unfed_bus(buses, lines, transformers, tables.warnings)
        pccs = [marked.get(name) or Pcc(bus=name) for name in names]
    parts: dict[str, list[Any]] = {"pcc": pccs, "buses": buses, "lines": lines, "transformers": transformers}
    grid = _checked(parts, settings)
    with tables.reading(STATIONS, grid) as columns:
        grid = _checked(parts := parts | {"stations": stations_in(columns)}, settings) if columns else grid
    with tables.reading(ROADS, grid) as columns:
        grid = _checked(parts | {"roads": roads_in(columns)[0]}, settings) if columns else grid
    with tables.reading(LOADS, grid) as columns:
        loads += loads_in(columns) if columns else []
    if not any(bus.v_min_pu or bus.v_max_pu for bus in buses):
        tables.warnings.append("The tables give no voltage limits, so 0.95 to 1.05 p.u. was assumed")
    if unrated := [line.id for line in lines if line.max_current_a is None and line.in_service]:
        tables.warnings.append(f"Lines {listed(unrated)} have no max_current_a, so their current has no limit")
    return ImportedGrid(grid=grid, loads=loads, warnings=tables.warnings + coordinate_warnings(buses, grid.time_zone))


def _buses_in(columns: Columns) -> tuple[list[Bus], list[Pcc], list[Load]]:
    values = model_values(columns, Bus) | model_values(columns, Pcc)
    if "id" not in values:
        values["id"] = values.pop("name")
    columns.warnings[:] = dict.fromkeys(columns.warnings)
    check_coordinates(columns, values)
    reject_repeats(columns, values["id"])
    buses = [bus for _, bus in documents(columns, values, Bus)]
    source = "3" if "type" in key(columns.header("pcc")) else "1"  # the slack is of type 3, and 1 is a load
    marks = [key(mark or "") for mark in values.get("pcc", [])]
    marked = {at for at, mark in enumerate(marks) if (mark == source if mark.isdigit() else _SOURCE.fullmatch(mark))}
    pccs = [pcc for at, pcc in documents(columns, values | {"bus": values["id"]}, Pcc, marked)]
    return buses, pccs, _loads_at(columns, values["id"], values)


def _loads_at(columns: Columns, buses: list[Any], values: Values | None = None) -> list[Load]:
    """A table of buses may give each one's load, and a table of lines the load at each one's end."""
    if columns.faults:
        return []
    if values is None:
        kinds = (("p_kw", units.POWER), ("q_kvar", units.REACTIVE_POWER))
        values = {name: columns.numbers(name, kind) for name, kind in kinds if columns.has(name)}
    powers = {name: values[name] for name in ("p_kw", "q_kvar") if name in values} | {"bus": buses}
    add_power_factor(columns, powers)
    loaded = {at for at, pair in enumerate(zip(powers["p_kw"], powers["q_kvar"], strict=True)) if any(pair)}
    powers["p_kw"] = [kw or 0.0 for kw in powers["p_kw"]]
    return [load for _, load in documents(columns, powers, Load, loaded)]


def _implied_buses(lines: list[Line], transformers: list[Transformer], settings: GridSettings) -> list[Bus]:
    """With lines alone, the buses are their ends, all at one voltage."""
    if transformers or not lines:
        message = "No table of buses was found. Give a workbook or ZIP archive with tables named buses and lines"
        raise refusal("missing_column", message)
    names = dict.fromkeys(bus for line in lines for bus in (line.from_bus, line.to_bus))
    return [Bus.model_construct(id=name, kv=_default_kv(settings)) for name in names]


def _default_kv(settings: GridSettings) -> float:
    given = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(k?v)?", by_field(settings.default).get("kv", "").casefold())
    if given is None:
        raise refusal(
            "missing_column", "The lines' voltage is not known. Add a table of buses, or set `default` to kv=0.4"
        )
    return float(given[1].replace(",", ".")) * units.VOLTAGE.units[given[2] or "kv"].factor


def _unfed_bus(buses: list[Bus], lines: list[Line], transformers: list[Transformer], warnings: list[str]) -> list[str]:
    fed = {line.to_bus for line in lines if line.in_service} | {one.lv_bus for one in transformers if one.in_service}
    highest_kv = max(bus.kv for bus in buses)
    unfed = [bus.id for bus in buses if bus.id not in fed and bus.kv == highest_kv]
    if len(unfed) != 1:
        perhaps = f", perhaps one of {listed(unfed)}" if unfed else ""
        raise refusal(
            "missing_pcc", f"No bus is marked as the source. Set `pcc` to the bus that feeds the grid{perhaps}"
        )
    warnings.append(f"Bus {shown(unfed[0])} is taken for the source, as no line leads to it; `pcc` names another")
    return unfed


def _checked(parts: dict[str, list[Any]], settings: GridSettings) -> Grid:
    document: dict[str, Any] = {
        name: [one.model_dump(exclude_unset=True) for one in some] for name, some in parts.items()
    }
    document["pcc"] = document["pcc"][0] if len(document["pcc"]) == 1 else document["pcc"]
    try:
        return parse_grid(document | ({"time_zone": settings.time_zone} if settings.time_zone else {}))
    except InvalidInputError as error:  # pointers into a document that the user never saw would mislead
        raise InvalidInputError(Fault(one.code, "", one.message) for one in error.faults) from None
