"""Tables of what stands on a grid: stations and nominal loads."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator
from pydantic import Field as Limits

from app.domain.base import Id, Real
from app.domain.errors import refusal
from app.domain.forecast import Load
from app.domain.grid import Grid, Station
from app.domain.station import Plug
from app.domain.validation.places import coordinate_fault, coordinate_warnings
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings
from app.formats.tables import units
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field, Layout
from app.formats.tables.ids import KnownIds
from app.formats.tables.records import (
    TableImport,
    Values,
    documents,
    insist,
    lenient_values,
    model_values,
    open_columns,
    reject_repeats,
    report,
    resolve_ids,
)
from app.formats.tables.reshaping import row_for_each_phase
from app.formats.tables.sheets import TableFile, cell_text

BUS_HEADERS = "bus(id|name|no|number) (grid)?node(id)?"
ACTIVE_HEADERS = "(p|(active|real)?power|(base)?load|demand)?"
REACTIVE_HEADERS = "(q|reactive(power)?)?"
MOST_USUAL_KW = 4000.0
"""Above the largest chargers for lorries."""

COORDINATES = (
    Field("lat", units.DEGREES, "latitude|breite(ngrad)?|breedtegraad|latitud", lenient=True),
    Field("lon", units.DEGREES, "longitude|lng|long|längengrad|lengtegraad|longitud", lenient=True),
)
PEAK_PRICES = (
    Field("peak_price_per_kw", units.PRICE_OF_POWER, "peakprice.{0,3}|demandcharge.{0,3}", lenient=True),
    Field("peak_so_far_kw", units.POWER, "peaksofar", lenient=True),
)
POWER_FACTOR = Field("power_factor", units.SHARE_AS_FRACTION, "pf|cos(phi|φ|fi)", lenient=True)
LOAD_PHASES = Field("phases", "text", "phase|wiring", lenient=True)

STATIONS = Layout(
    "stations",
    (
        Field("id", "text", "station(id)? site(id)? (station|site)?name", required=True),
        Field("bus", "text", BUS_HEADERS, required=True),
        Field(
            "charger_kw",
            units.POWER,
            "(charger|connector|plug)(power|rating)? (rated)?power",
            required=True,
            or_else="charger_a",
            usual_most=MOST_USUAL_KW,
        ),
        Field("chargers", units.COUNT, "(n|no|num|number)?(of)?(chargers|plugs|connectors|evses|chargepoints)"),
        Field("max_kw", units.POWER, "max(imum)?(power)? (station|site|connection)?(limit|capacity)"),
        Field("min_kw", units.POWER, "min(imum)?power", lenient=True),
        Field(
            "charger_a",
            units.CURRENT,
            "(charger|connector|plug)(current|amps) amps|amperes?|amperage|ratedcurrent|currentrating",
            lenient=True,
        ),
        Field("min_current_a", units.CURRENT, "min(imum)?current", lenient=True),
        Field("current_step_a", units.CURRENT, "currentstep", lenient=True),
        Field("phases", "text", "wiring|phase(rotation|order)?", lenient=True),
        Field("plug", "text", "(plug|connector)(id|no|number)", lenient=True),
        *PEAK_PRICES,
        *COORDINATES,
    ),
)
NOMINAL_LOAD = (
    Field("q_kvar", units.REACTIVE_POWER, f"{REACTIVE_HEADERS} qd|ql"),
    Field("s_kva", units.APPARENT_POWER, "(s|apparent(power)?|load)?", lenient=True),
    POWER_FACTOR,
)
LOADS = Layout(
    "loads",
    (
        Field("bus", "text", BUS_HEADERS, required=True),
        Field("p_kw", units.POWER, ACTIVE_HEADERS, required=True, or_else="s_kva"),
        *NOMINAL_LOAD,
        Field("profile", "text", "(load)?(profile|shape)"),
        LOAD_PHASES,
    ),
    reshape=row_for_each_phase,
)
_USUAL_KV = 0.4


def _not_zero(factor: float) -> float:
    if abs(factor) < 0.01:
        raise ValueError("a power factor cannot be 0")
    return factor


PowerFactor = Annotated[Real, Limits(ge=-1, le=1), AfterValidator(_not_zero)]


class StationsImport(TableImport):
    """A grid's `stations`."""

    stations: list[Station]


class LoadsImport(TableImport):
    """A forecast's `loads`, each a nominal power that its profile scales."""

    loads: list[Load]


def read_stations(file: TableFile, settings: TableSettings, grid: Grid | None = None) -> StationsImport:
    columns = open_columns(file, STATIONS, settings, grid)
    return StationsImport(stations=stations_in(columns), **report(columns))


def read_loads(file: TableFile, settings: TableSettings, grid: Grid | None = None) -> LoadsImport:
    columns = open_columns(file, LOADS, settings, grid)
    return LoadsImport(loads=loads_in(columns), **report(columns))


def stations_in(columns: Columns) -> list[Station]:
    """A row is a station; or a plug, if rows name their plugs and stations have several."""
    values = _on_buses(columns, model_values(columns, Station, phases=wiring))
    check_coordinates(columns, values)
    insist(columns, values, "charger_a", _without_setpoints(values, len(values["id"])))
    insist(columns, values, "min_kw", rows_above(values, "min_kw", "charger_kw"))
    _add_charger_power(columns, values)
    repeats = len(set(values["id"])) < len(values["id"])
    plugs = lenient_values(columns, "plug", Id) if repeats or not columns.is_guess("plug") else None
    if plugs is None:
        reject_repeats(columns, values["id"])
        if columns.has("plug"):
            columns.leave_out("plug", "no station has several rows; set `column` for it if each has one plug")
    rows = list(documents(columns, values, Station))
    stations = [station for _, station in rows] if plugs is None else _with_plugs(columns, rows, plugs)
    refuse_rows(columns.all_faults())
    columns.warnings += [text.rstrip(".") for text in coordinate_warnings(stations, str(columns.zone))]
    return stations


def _without_setpoints(values: Values, rows: int) -> Iterator[tuple[int, str]]:
    least, step = (
        [Station.model_fields[name].default if one is None else one for one in values.get(name, [None] * rows)]
        for name in ("min_current_a", "current_step_a")
    )
    for position, most in enumerate(values["charger_a"]):
        if (
            most is not None
            and max(math.ceil(least[position] / step[position] - 1e-9), 1) * step[position] > most + 1e-9
        ):
            yield position, f"no step of {step[position]:g} A lies from {least[position]:g} to {most:g} A"


def _add_charger_power(columns: Columns, values: Values) -> None:
    """Where a row has only amperes: what they give at its bus's voltage."""
    kv = {bus.id: bus.kv for bus in columns.grid.buses} if columns.grid else {}
    powers, wirings = values.setdefault("charger_kw", columns.blank()), values.get("phases", columns.blank())
    lacking = [at for at, amperes in enumerate(values.get("charger_a", [])) if amperes and powers[at] is None]
    if lacking and "phases" in columns.left_out and set(map(cell_text, columns.cells("phases"))) - {"3", ""}:
        problem = f"Column {shown(columns.header('phases'))} does not name phases, so amperes do not tell the power"
        raise refusal("invalid_phases", f"{problem}. Write them as abc or L2")
    for position in lacking:
        phases = wirings[position] or "abc"
        factor = 1.0 if "-" in phases else len(phases) / math.sqrt(3)
        kw = factor * kv.get(values["bus"][position], _USUAL_KV) * values["charger_a"][position]
        powers[position] = math.ceil(100 * kw) / 100
    if lacking and not kv:
        columns.warnings.append("charger_kw was worked out from charger_a at 400 V; give it for another voltage")


def _with_plugs(columns: Columns, rows: list[tuple[int, Station]], plugs: list[str | None]) -> list[Station]:
    """A station is as its rows say together. What a plug has of its own is set on the plug."""
    shared: dict[str, dict[str, Any]] = {}
    plugs_of: dict[str, dict[str, Plug]] = {}
    for position, row in rows:
        given = row.model_dump(exclude_unset=True)
        station, plug = shared.setdefault(row.id, given), plugs[position]
        for name in given.keys() - Plug.model_fields.keys():
            if station.setdefault(name, given[name]) != given[name]:
                problem = f"an earlier row of this station has {shown(station[name])}"
                columns.reject(position, "conflicting_fields", problem, columns.header(name))
        own = {name: getattr(row, name) for name in Plug.model_fields if given.get(name) != station.get(name)}
        if "charger_a" in own and own["charger_a"] is None:
            columns.reject(
                position, "missing_charger_a", "this station's first row has one", columns.header("charger_a")
            )
        if plug in plugs_of.setdefault(row.id, {}) or (plug is None and given is not station):
            columns.reject(
                position, "duplicate_id", f"station {shown(row.id)} has this plug twice", columns.header("plug")
            )
        elif plug is not None:
            plugs_of[row.id][plug] = Plug(**own | {"id": plug})
    return [
        Station(**given | ({"plugs": list(plugs_of[name].values())} if plugs_of[name] else {}))
        for name, given in shared.items()
    ]


def loads_in(columns: Columns) -> list[Load]:
    values = _on_buses(columns, model_values(columns, Load, phases=wiring))
    add_power_factor(columns, values)
    loads = [load for _, load in documents(columns, values, Load)]
    refuse_rows(columns.all_faults())
    return loads


def add_power_factor(columns: Columns, values: Values) -> None:
    """With a power factor, kVA give the kW that a row lacks, and kW the kvar."""
    factors = lenient_values(columns, "power_factor", PowerFactor) or columns.blank()
    active, reactive = (values.setdefault(name, columns.blank()) for name in ("p_kw", "q_kvar"))
    for position, (kva, factor) in enumerate(
        zip(lenient_values(columns, "s_kva", Real) or columns.blank(), factors, strict=True)
    ):
        if active[position] is None and kva is not None:
            if factor is None:
                problem = "kVA need a power factor; give a column, or set `default` to power_factor=0.95"
                columns.reject(position, "missing_power_factor", problem, columns.header("s_kva"))
            active[position] = round(kva * abs(factor or 0), 6)
        if reactive[position] is None and factor is not None:
            reactive[position] = reactive_kvar(active[position], factor)


def reactive_kvar(p_kw: float | None, power_factor: float | None) -> float | None:
    """Q = P tan(phi). A negative factor is a leading one."""
    if p_kw is None or power_factor is None:
        return None
    return round(p_kw * math.sqrt(1 - power_factor**2) / power_factor, 6) + 0.0


def wiring(text: str) -> str:
    """`L2 L3 L1`, `STR` and `BCAN` are all `bca`; `L1-L2` is between two, and `delta` between all three."""
    text = re.sub(r"(?<=.)[-+ ]?n$", "", text.casefold())
    if text in ("delta", "d"):
        return "a-b-c"
    for names in (("l1", "l2", "l3"), ("r", "s", "t"), ("a", "b", "c")):
        found = re.findall("|".join(names), text)
        if found and not re.sub("|".join(names) + "|[-+,/ ]", "", text):
            return ("-" if (len(found) == 2 and "-" in text) or text == "a-b-c" else "").join(
                "abc"[names.index(name)] for name in found
            )
    return text


def check_coordinates(columns: Columns, values: Values) -> None:
    """Faulty ones refuse their rows if a setting asked for them. Otherwise they are named and left out."""
    if "lat" not in values and "lon" not in values:
        return
    lats, lons = (values.setdefault(name, columns.blank()) for name in ("lat", "lon"))
    if unplaced := [at for at, pair in enumerate(zip(lats, lons, strict=True)) if pair == (0, 0)]:
        columns.warnings.append(
            f"Coordinates of 0, 0 were read as none: {listed([values['id'][at] or '' for at in unplaced])}"
        )
        for position in unplaced:
            lats[position] = lons[position] = None
    faults = {at: fault for at, pair in enumerate(zip(lats, lons, strict=True)) if (fault := coordinate_fault(*pair))}
    for position, (code, message, field) in faults.items():
        lats[position] = lons[position] = None
        if not (columns.is_guess("lat") and columns.is_guess("lon")):
            columns.reject(position, code, message.rstrip("."), columns.header(field))
    for position in list(faults)[:3]:
        place = f"Row {columns.table.rows[position][0]}, {shown(values['id'][position])}"
        columns.warnings.append(f"{place}: {faults[position][1]} Its coordinates were left out")
    if len(faults) > 3:
        columns.warnings.append(f"The coordinates of {len(faults) - 3:,} more rows are faulty too, and were left out")


def rows_above(values: Values, least: str, most: str) -> Iterator[tuple[int, str]]:
    for position, (low, high) in enumerate(zip(values[least], values.get(most, []), strict=False)):
        if low is not None and high is not None and low > high:
            yield position, f"{least} ({low:g}) is above {most} ({high:g})"


def _on_buses(columns: Columns, values: Values) -> Values:
    if columns.grid is not None:
        values["bus"] = resolve_ids(columns, KnownIds("bus", columns.grid), values["bus"])
    return values
