"""Tables of charging sessions: requests to plan for, and past arrivals to learn from."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count

from app.domain.base import Model
from app.domain.errors import refusal
from app.domain.grid import Grid
from app.domain.history import Arrival
from app.domain.request import BATTERY_FIELDS, TYPICAL_CONSUMPTION_KWH_PER_KM, Request
from app.domain.wording import shown
from app.formats.settings import TableSettings
from app.formats.tables import units
from app.formats.tables.by_cells import session_times
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field, Layout
from app.formats.tables.ids import KnownIds
from app.formats.tables.network import MOST_USUAL_KW, rows_above
from app.formats.tables.placing import Clock
from app.formats.tables.records import (
    TableImport,
    Values,
    documents,
    insist,
    model_values,
    open_columns,
    reject_repeats,
    report,
    resolve_ids,
)
from app.formats.tables.sheets import TableFile

_OF = "(session|charge|charging|transaction)?"
_ARRIVAL = f"{_OF}(arrival|arrived?|start(ed)?|begin|plug(ged)?in|connect(ed|ion)?){{1,2}}"
_DEPARTURE = f"{_OF}(departure|depart(ed)?|end(ed)?|stop(ped)?|plug(ged)?out|unplug(ged)?|disconnect(ed|ion)?){{1,2}}"
_WHEN = "(at|time|datetime|timestamp)?"
_AT_ARRIVAL = "(at|on)?(arrival|start|initial)"
_SOC = "(soc|stateofcharge)"
_DRAW = {"phases", "max_current_a", "min_current_a"}
_MAX_STAY_MINUTES = 10 * 366 * 1440
_LISTED_ROWS = 5

_ID = Field("id", "text", "(request|session|transaction|(charging)?event)(id|no|number)? (vehicle|ev|car)(id)?")
_ENERGY = Field(
    "energy_kwh",
    units.ENERGY,
    "(energy)?(need(ed)?|request(ed)?|demand)(energy)? (total|el|charged|delivered)?(energy)?(charged|delivered)?",
    usual_most=2000,
)
_SESSION = (
    Field(
        "station",
        "text",
        "(home|charging)?station(id|name)? (site|location|garage)(id|name)? (chargepoint|cp|charger|evse)(id)?",
        required=True,
    ),
    Field("arrival", "time", f"{_ARRIVAL}{_WHEN} time|datetime|timestamp", required=True, date="arrival_date"),
    Field("arrival_date", "time", f"{_ARRIVAL}(date|day) date"),
    Field("departure", "time", f"{_DEPARTURE}{_WHEN}", date="departure_date"),
    Field("departure_date", "time", f"{_DEPARTURE}(date|day)"),
    Field("time_zone", "text", f"tz {_ARRIVAL}timezone"),
    Field("departure_time_zone", "text", f"{_DEPARTURE}timezone"),
    Field("stay_minutes", units.DURATION, "stay|dwell(time)? (session|parking|connection|total)?duration"),
    Field("max_kw", units.POWER, "max(imum)?(power|rate)?|pmax", usual_most=MOST_USUAL_KW),
    Field("soc", units.SHARE, f"{_SOC}({_AT_ARRIVAL})?|{_AT_ARRIVAL}{_SOC}"),
    Field("soc_min", units.SHARE, f"min(imum)?{_SOC}|{_SOC}min(imum)?"),
    Field("battery_kwh", units.ENERGY, "battery(capacity|size)? (energy)?capacity", usual_most=2000),
    Field("consumption_kwh_per_km", units.CONSUMPTION, "consumption"),
    Field("max_detour_km", units.DISTANCE, "(max(imum)?)?detour"),
)
_WISHES = (
    Field("priority", units.COUNT, "prio", lenient=True),
    Field("min_kwh", units.ENERGY, "min(imum)?(energy|need)?", lenient=True),
    Field("plug", "text", "plug(id|no|number)", lenient=True),
    Field("phases", units.COUNT, "(n|no|num|number)?(of)?phases|phasecount", lenient=True),
    Field("max_current_a", units.CURRENT, "max(imum)?current|imax", lenient=True),
    Field("min_current_a", units.CURRENT, "min(imum)?current|imin", lenient=True),
)
REQUESTS = Layout("requests", (_ID, replace(_ENERGY, required=True), *_SESSION, *_WISHES), by_cells=session_times)
HISTORY = Layout("history", (_ENERGY, *_SESSION, Field("range_km", units.DISTANCE, "range")), by_cells=session_times)


class RequestsImport(TableImport):
    """A batch of `requests`."""

    requests: list[Request]


class SkippedRows(Model):
    """Rows of a history table that were left out for one reason."""

    reason: str
    count: int
    first_rows: list[int]
    example: str


class HistoryImport(TableImport):
    """A batch of past `arrivals`."""

    arrivals: list[Arrival]
    skipped: list[SkippedRows]


def read_requests(file: TableFile, settings: TableSettings, grid: Grid | None = None) -> RequestsImport:
    """Any row that cannot be used refuses the table, since a vehicle left out would not be charged."""
    columns = open_columns(file, REQUESTS, settings, grid)
    if not any(map(columns.has, ("departure", "departure_date", "stay_minutes"))):
        message = "No column was found for departure or stay_minutes. Set `column` to departure=HEADER"
        raise refusal("missing_column", message)
    values = _sessions(columns, grid)
    if "id" in values:
        reject_repeats(columns, values["id"])
    else:
        values["id"] = _made_up_ids(values)
    insist(columns, values, "min_kwh", rows_above(values, "min_kwh", "energy_kwh"))
    insist(columns, values, "min_current_a", rows_above(values, "min_current_a", "max_current_a"))
    insist(columns, values, "plug", _impossible_plugs(values, grid))
    if "plug" in values and columns.is_guess("plug") and not (grid or values.keys() & _DRAW):
        columns.leave_out("plug", "that needs stations which list their plugs; if they do, name it in `column`")
        del values["plug"]
    requests = [request for _, request in documents(columns, values, Request)]
    refuse_rows(columns.all_faults())
    return RequestsImport(requests=requests, **report(columns))


def read_history(file: TableFile, settings: TableSettings, grid: Grid | None = None) -> HistoryImport:
    """Rows that cannot be used are skipped, and counted by their first fault. A table of only such rows is refused."""
    columns = open_columns(file, HISTORY, settings, grid)
    values = _sessions(columns, grid)
    if "soc" in values or "max_detour_km" in values:
        values["range_km"] = _ranges(columns, values)
    arrivals = [arrival for _, arrival in documents(columns, values, Arrival)]
    if not arrivals:
        refuse_rows(columns.all_faults())
    return HistoryImport(arrivals=arrivals, skipped=_skipped(columns), **report(columns))


def _sessions(columns: Columns, grid: Grid | None) -> Values:
    values = model_values(columns, Request)
    if grid is not None:
        values["station"] = resolve_ids(columns, KnownIds("station", grid), values["station"])
    _add_stays(columns, values)
    _complete_batteries(columns, values)
    return values


def _impossible_plugs(values: Values, grid: Grid | None) -> Iterator[tuple[int, str]]:
    plugs = {station.id: {plug.id for plug in station.plugs} for station in grid.stations} if grid else {}
    free_from: dict[tuple[str, str], datetime] = {}
    stays = zip(values["arrival"], values["departure"], values["station"], values["plug"], count())
    for arrival, departure, station, plug, position in sorted(stay for stay in stays if None not in stay):
        if station in plugs and plug not in plugs[station]:
            yield position, f"station {shown(station)} lists no plug {shown(plug)}"
        elif arrival < free_from.get((station, plug), arrival):
            yield position, f"another vehicle is at plug {shown(plug)} at the same time"
        free_from[station, plug] = departure


def _add_stays(columns: Columns, values: Values) -> None:
    """Give each row its arrival, and its departure and stay from whichever of the two it has."""
    clock = Clock(columns)
    arrivals = clock.times("arrival")
    departures = clock.times("departure", after=arrivals)
    stays = values.get("stay_minutes", [None] * len(arrivals))
    values.update(arrival=[], departure=[], stay_minutes=[])
    for position, (arrives, departs, stay) in enumerate(zip(arrivals, departures, stays, strict=True)):
        if arrives and departs:  # within a repeated hour, only one reading may put the two in order
            arrives = [time for time in arrives if time <= departs[-1]] or arrives[:1]
            departs = [time for time in departs if time >= arrives[0]] or departs[:1]
        arrival, departure = _one(columns, position, "arrival", arrives), _one(columns, position, "departure", departs)
        if arrival and departure:
            stay = (departure - arrival).total_seconds() / 60
        elif arrival and stay is not None and abs(stay) < _MAX_STAY_MINUTES:
            departure = arrival + timedelta(seconds=round(stay * 60))
        if arrival and departure and departure < arrival:
            problem = f"departure at {departure} is before arrival at {arrival}"
            columns.reject(position, "departure_before_arrival", problem)
        for name, value in (("arrival", arrival), ("departure", departure), ("stay_minutes", stay)):
            values[name].append(value)


def _one(columns: Columns, position: int, name: str, times: list[datetime] | None) -> datetime | None:
    if times and len(times) > 1 and columns.settings.repeated_hour is None:
        problem = f"clocks go back and show {times[0]:%Y-%m-%d %H:%M} twice; set `repeated_hour` to first or second"
        columns.reject(position, "ambiguous_time", problem, columns.header(name))
    return times[-1 if columns.settings.repeated_hour == "second" else 0] if times else None


def _complete_batteries(columns: Columns, values: Values) -> None:
    """A state of charge tells a range only with a battery's size and a consumption. Logs seldom have the last."""
    if not any(name in values for name in BATTERY_FIELDS):
        return
    socs, sizes, consumptions = (values.setdefault(name, [None] * len(values["arrival"])) for name in BATTERY_FIELDS)
    assumed = dropped = 0
    for position, (soc, size, consumption) in enumerate(zip(socs, sizes, consumptions, strict=True)):
        if soc is not None and soc > 1:
            problem = f"soc {soc:g} is above 1; if the column is in percent, set `unit` to soc=percent"
            columns.reject(position, "invalid_soc", problem, columns.header("soc"))
        elif soc is None or size is None:
            dropped += soc is not None
            socs[position] = sizes[position] = consumptions[position] = None
        elif consumption is None:
            assumed += 1
            consumptions[position] = TYPICAL_CONSUMPTION_KWH_PER_KM
    if assumed:
        columns.warnings.append(
            f"{assumed} rows have no consumption_kwh_per_km, so {TYPICAL_CONSUMPTION_KWH_PER_KM} was assumed; "
            "`default` sets another"
        )
    if dropped:
        columns.warnings.append(f"{dropped} rows have soc but no battery_kwh, so soc was left out; `default` sets one")


def _made_up_ids(values: Values) -> list[str]:
    """From station and arrival, so that a table sent twice replaces its own requests and no others."""
    seen: Counter[str] = Counter()
    ids = []
    for station, arrival in zip(values["station"], values["arrival"], strict=True):
        name = f"{station[:160]}-{arrival.astimezone(UTC):%Y%m%dT%H%M%SZ}" if station and arrival else "unusable"
        seen[name] += 1
        ids.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    return ids


def _ranges(columns: Columns, values: Values) -> list[float | None]:
    """Eq. (7) for the rows that do not state their range, as a request with the same fields would have it."""
    rows = len(values["arrival"])
    ranges: list[float | None] = values.get("range_km", [None] * rows)
    as_requests = values | {"id": ["row"] * rows, "departure": values["arrival"], "energy_kwh": [0] * rows}
    for position, request in documents(columns, as_requests, Request):
        if ranges[position] is None and (request.soc is not None or request.max_detour_km is not None):
            ranges[position] = request.range_km
    return ranges


def _skipped(columns: Columns) -> list[SkippedRows]:
    positions: dict[str, list[int]] = {}
    for position in sorted(columns.faults):
        positions.setdefault(columns.faults[position][0].code, []).append(position)
    return [
        SkippedRows(
            reason=reason,
            count=len(found),
            first_rows=[columns.table.rows[position][0] for position in found[:_LISTED_ROWS]],
            example=columns.faults[found[0]][0].message,
        )
        for reason, found in sorted(positions.items(), key=lambda item: -len(item[1]))
    ]
