"""Finds the series of load in a forecast table: whose each is, and in which unit."""

import re
from dataclasses import dataclass

from app.domain.errors import refusal
from app.domain.grid import LoadWiring
from app.domain.wording import listed, shown
from app.formats.tables import units
from app.formats.tables.columns import Columns, typed_unit
from app.formats.tables.ids import KnownIds, whole_ids
from app.formats.tables.money import price_unit
from app.formats.tables.network import wiring
from app.formats.tables.numbers import has_numbers
from app.formats.tables.records import lenient_values, reject_empty, resolve_ids
from app.formats.tables.timed_rows import TimedRows
from app.formats.tables.units import Unit, key

RowsByBus = dict[str | None, list[int]]
"""Under None, all rows of a table that has a column for each bus."""

_BRACKETED_UNIT = re.compile(r"(.*?)[\s_]*[(\[（]([^()\[\]]{1,12})[)\]）]")
_TRAILING_UNIT = re.compile(r"(.*?)(?:^|[\s_.:]+)([a-zA-Z.%]{1,6})")
_POWER_FACTOR_OF = re.compile(r"(?i)(.{1,200}?)[ _.:(\[]+(?:pf|power[ _]?factor|cos[ _]?(?:phi|φ))[)\]]?")
_PLAINLY_LOAD = re.compile("load|demand|consum|verbrauch|verbruik|forbru[gk]|netzlast|leistung")


@dataclass(frozen=True, slots=True)
class Series:
    name: str
    """The bus or profile."""
    unit: Unit
    header: str
    values: list[float | None]
    """One for every row of the table."""
    rows: str | None = None
    """The key of the rows that it has, if not all."""
    phases: str | None = None


def load_series(rows: TimedRows) -> tuple[RowsByBus, list[Series]]:
    grid = rows.columns.grid
    buses = KnownIds("bus", grid) if grid else None
    return _by_row(rows, buses) if rows.columns.has("bus") else _by_column(rows, buses)


def _by_row(rows: TimedRows, buses: KnownIds | None) -> tuple[RowsByBus, list[Series]]:
    columns, table = rows.columns, rows.columns.table
    if "p_kw" not in table.columns:
        found = [index for index in _free_columns(rows) if units.inner_unit(table.headers[index], units.ACTIVE_SERIES)]
        if len(found) > 1:
            message = f"Columns {listed([table.headers[index] for index in found])} may each be the load"
            raise refusal("missing_column", f"{message}. Set `column` to p_kw=HEADER")
        if not found:
            _refuse_apparent([table.headers[index] for index in _free_columns(rows)])
            _check_unitless(rows, [table.headers[index] for index in _free_columns(rows)], has_loads=False)
            return {}, []
        table.columns["p_kw"] = found[0]
    names = columns.texts("bus")
    by_bus: RowsByBus = {}
    for position, bus in enumerate(resolve_ids(columns, buses, names) if buses else names):
        by_bus.setdefault(bus, []).append(position)
    reject_empty(columns, by_bus.pop(None, []), "bus", columns.header("bus"))
    loads = _by_phase(by_bus, columns)
    by_bus = {label: positions for label, (_, _, positions) in loads.items()}
    series = []
    for name, quantity in (("p_kw", units.ACTIVE_SERIES), ("q_kvar", units.REACTIVE_SERIES)):
        if name in table.columns:
            header = columns.header(name)
            unit = _required(columns.unit(name, quantity) or quantity.units.get(key(rows.unit_cell)), header, name)
            values = columns.numbers_in(table.cells(table.columns[name]), header, quantity, unit)
            series += [
                Series(_checked_name(bus), unit, header, values, label, phases)
                for label, (bus, phases, _) in loads.items()
            ]
    others = [table.headers[index] for index in _free_columns(rows)]
    if unread := [header for header in others if units.inner_unit(header, units.ACTIVE_SERIES)]:
        columns.warnings.append(f"The load is {shown(columns.header('p_kw'))}, and not {listed(unread)}; see `column`")
    return by_bus, series


def _by_phase(by_bus: RowsByBus, columns: Columns) -> dict[str, tuple[str, str | None, list[int]]]:
    """Each load's bus, phases and rows. A bus with rows for several phases has a load on each."""
    wirings = lenient_values(columns, "phases", LoadWiring, wiring)
    loads: dict[str, tuple[str, str | None, list[int]]] = {}
    for bus, positions in ((bus, positions) for bus, positions in by_bus.items() if bus):
        named = list(dict.fromkeys(filter(None, (wirings[at] for at in positions)))) if wirings else []
        if wirings and len(named) > 1:
            for position in positions:
                phases = wirings[position]
                loads.setdefault(f"{bus} ({phases or 'no phase'})", (bus, phases, []))[2].append(position)
        else:
            loads[bus] = bus, next(iter(named), None), positions
    return loads


def _free_columns(rows: TimedRows) -> list[int]:
    """Those with numbers that are no time, no price, and no volume traded at a price."""
    table = rows.columns.table
    taken, is_priced = {*table.columns.values(), *rows.used}, "price_per_kwh" in table.columns
    return [
        index
        for index, header in enumerate(table.headers)
        if header
        and index not in taken
        and not price_unit(header)
        and not (is_priced and re.search("(?i)volume|menge", header))
        and (has_numbers(table.cells(index)) or _split_header(header, None)[1])
    ]


def _by_column(rows: TimedRows, buses: KnownIds | None) -> tuple[RowsByBus, list[Series]]:
    columns, table = rows.columns, rows.columns.table
    for name in sorted(table.columns.keys() & {"p_kw", "q_kvar"}):
        message = f"Column {shown(columns.header(name))} is of no bus"
        raise refusal("missing_column", f"{message}. Set `column` to bus=HEADER, or `default` to bus=ID")
    named_unit = columns.named_unit("p_kw", units.ANY_SERIES)
    found: dict[tuple[str, str], Series] = {}
    unitless = []
    split = [_split_header(header, buses) for header in table.headers]
    names = [name for name, _ in split] if buses else whole_ids([name for name, _ in split], None)
    for index in _free_columns(rows):
        header, cells, name, unit = table.headers[index], table.cells(index), names[index] or "", split[index][1]
        if unit is None and not (buses and buses.find(header)) and (inner := _inner(header, buses)):
            name, unit = inner
        if _POWER_FACTOR_OF.fullmatch(header):
            continue
        unit = unit or typed_unit(cells, units.ANY_SERIES) or named_unit
        if unit is None:
            unitless.append(header)
            continue
        if buses and unit.measure != "factor":
            name = _known_bus(name, header, buses)
        if (name, unit.measure) in found:
            raise refusal("duplicate_column", f"Two columns are for {shown(name)}; add them up or remove one")
        values = columns.numbers_in(cells, header, units.ANY_SERIES, unit)
        found[name, unit.measure] = Series(_checked_name(name), unit, header, values)
    for header in unitless:
        if buses and buses.find(header):
            _required(None, header, "p_kw")
        if parts := _BRACKETED_UNIT.fullmatch(header):
            bus = buses.find(parts[1]) if buses else parts[1] if key(parts[2]) in ("va", "kva", "mva") else None
            if bus and (bus, "p") not in found:
                raise refusal("unknown_unit", f"Column {shown(header)} is in no unit of active power, such as kW")
    _check_unitless(rows, unitless, has_loads=bool(found))
    if only_reactive := [name for name, measure in found if measure == "q" and (name, "p") not in found]:
        columns.warnings.append(f"Buses {listed(only_reactive)} have reactive power only, and are given 0 kW")
    return {None: list(range(len(table.rows)))}, list(found.values())


def own_power_factors(rows: TimedRows, series: list[Series]) -> dict[str, list[float | None]]:
    """By bus, from columns such as `7 pf` beside `7 (kW)`."""
    columns, table, found = rows.columns, rows.columns.table, {}
    buses, loaded = KnownIds("bus", columns.grid) if columns.grid else None, {one.name for one in series}
    for index, header in enumerate(table.headers):
        parts = _POWER_FACTOR_OF.fullmatch(header)
        if parts and (bus := (buses and buses.find(parts[1])) or parts[1]) in loaded and not columns.has("bus"):
            found[bus] = columns.numbers_in(table.cells(index), header, units.SHARE_AS_FRACTION, Unit(1))
            rows.used.append(index)
            for position, factor in enumerate(found[bus]):
                if factor is not None and not 0 < abs(factor) <= 1:
                    columns.reject(position, "invalid_power_factor", f"{factor:g} is no power factor", header)
                    found[bus][position] = None
    return found


def _refuse_apparent(headers: list[str]) -> None:
    for header in headers:
        if units.trailing_unit(header, units.APPARENT_POWER):
            raise refusal("unknown_unit", f"Column {shown(header)} is in no unit of active power, such as kW")


def _check_unitless(rows: TimedRows, headers: list[str], has_loads: bool) -> None:
    """Beside loads or prices, a column with no unit is a note, such as a temperature, unless it is plainly a load."""
    is_priced = "price_per_kwh" in rows.columns.table.columns
    for header in headers:
        is_load = _PLAINLY_LOAD.search(key(header)) is not None
        if not has_loads and (not is_priced or (is_load and not rows.market)):
            _required(None, header, "p_kw")
        if not is_load and not is_priced and re.search("tarif|tarief|spot|dayahead", key(header)):
            cure = "if it is one, set `column` to price_per_kwh=HEADER"
            rows.columns.warnings.append(
                f"Column {shown(header)} names no currency and was not read as a price; {cure}"
            )
            rows.used.append(rows.columns.table.headers.index(header))
        if is_load:
            why = f"it is {rows.market.name}'s for a whole region" if rows.market else "it has no unit; see `unit`"
            rows.columns.warnings.append(f"Column {shown(header)} was not read as a load: {why}")
            rows.used.append(rows.columns.table.headers.index(header))


def _split_header(header: str, buses: KnownIds | None) -> tuple[str, Unit | None]:
    """The bus or profile and the unit of `7 (kW)`, `7_q_kvar` or `homes_factor`."""
    if len(header) > 300 or (buses and buses.find(header)):
        return header, None
    parts = _BRACKETED_UNIT.fullmatch(header) or _TRAILING_UNIT.fullmatch(header)
    unit = units.ANY_SERIES.units.get(key(parts[2])) if parts else None
    if parts is None or unit is None:
        return header, None
    name = parts[1] or header
    return name if buses and buses.find(name) else re.sub(rf"(?i)[\s_.:]{unit.measure}$", "", name), unit


def _inner(header: str, buses: KnownIds | None) -> tuple[str, Unit] | None:
    """The same of `Load [MW] - North`, where the bus is the text on one side of the unit, or on both."""
    if (inner := units.inner_unit(header, units.ANY_SERIES)) is None:
        return None
    before, unit, after = inner
    both = f"{before} {after}".strip()
    return next((name for name in (both, before, after) if buses and buses.find(name)), both), unit


def _known_bus(name: str, header: str, buses: KnownIds) -> str:
    bus = buses.find(name)
    if bus is None:
        cure = "To read it alone, set `column` to p_kw=HEADER and `default` to bus=ID"
        raise refusal("unknown_bus", f"Column {shown(header)}: {buses.unknown(name)}. {cure}")
    return bus


def _checked_name(name: str) -> str:
    if not 0 < len(name) <= 200 or "\x00" in name:
        raise refusal("invalid_bus", f"{shown(name)} is no id of 1 to 200 characters without NUL")
    return name


def _required(unit: Unit | None, header: str, field: str) -> Unit:
    """Never assumed: megawatts read as kilowatts would hide the base load and make an unsafe plan look safe."""
    if unit is None:
        choices = "kW, MW, kWh (in each step) or factor" if field == "p_kw" else "kvar or Mvar"
        raise refusal("missing_unit", f"Column {shown(header)} has no unit; set `unit` to {field}={choices}")
    return unit
