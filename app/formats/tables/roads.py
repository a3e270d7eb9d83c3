"""Roads from a list of them, from a matrix in a table, or from a router's answer."""

import math
import re
from datetime import timedelta

import numpy as np

from app.domain.errors import InvalidInputError, refusal
from app.domain.grid import Grid, Road
from app.domain.places import Minutes
from app.formats.settings import RoadSettings, TableSettings
from app.formats.tables import units
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field, Layout
from app.formats.tables.ids import KnownIds
from app.formats.tables.matrices import Matrix, matrix_in
from app.formats.tables.records import (
    TableImport,
    Values,
    documents,
    lenient_values,
    open_columns,
    plain_values,
    report,
)
from app.formats.tables.routers import is_router_answer, router_matrix
from app.formats.tables.sheets import TableFile, open_sheets

ROADS = Layout(
    "roads",
    (
        Field("from_node", "text", "from(station|node)?(id)? origin(id)? source(id)? inputid", required=True),
        Field("to_node", "text", "to(station|node)?(id)? destination(id)? target(id)?", required=True),
        Field("km", units.DISTANCE, "(road)?(distance|length)?", required=True),
        Field("one_way", "flag"),
        Field("minutes", units.DURATION, "(travel|drive|driving)?(time|duration)|min", lenient=True),
        Field("direct", "flag", lenient=True),
    ),
)
MOST_DRIVES = 200_000
_TIME_OF_DAY = re.compile(r"(?i)(?:min(?:utes)?)?[ _(]*([01]?\d|2[0-3]):([0-5]\d)(?::00)?[ _()]*(?:min(?:utes)?)?\)?")
_MINUTES_A_DAY = timedelta(days=1) // timedelta(minutes=1)


class RoadsImport(TableImport):
    """A grid's `roads`."""

    roads: list[Road]


def read_roads(file: TableFile, settings: TableSettings, grid: Grid | None = None) -> RoadsImport:
    how = settings if isinstance(settings, RoadSettings) else RoadSettings()
    if is_router_answer(file.raw):
        return _drives(router_matrix(file.raw, how, grid), how)
    if how.stations:
        raise refusal("unknown_field", "`stations` names the points of a router's answer, and this file is a table")
    try:
        columns = open_columns(file, ROADS, settings, grid)
    except InvalidInputError as error:
        if error.faults[0].code == "missing_column" and (
            found := matrix_in(open_sheets(file, settings), settings, grid)
        ):
            return _drives(found, how)
        raise
    roads, used = roads_in(columns)
    return RoadsImport(roads=roads, **report(columns, used))


def roads_in(columns: Columns) -> tuple[list[Road], list[int]]:
    """Also the columns that gave minutes by time of day."""
    values = plain_values(columns)
    if columns.grid is not None:  # a node that is no station is a junction, so none is unknown
        stations = KnownIds("station", columns.grid)
        for end in ("from_node", "to_node"):
            values[end] = [node and (stations.find(node) or node) for node in values[end]]
    for name, annotation in (("minutes", Minutes), ("direct", bool)):
        if (found := lenient_values(columns, name, annotation)) is not None:
            values[name] = found
    values["daily_minutes"], used = _daily_minutes(columns, values.get("minutes", columns.blank()))
    if "minutes" in values:
        values["minutes"] = [
            None if daily else one for one, daily in zip(values["minutes"], values["daily_minutes"], strict=True)
        ]
    if not columns.has("one_way"):
        values["one_way"] = _listed_each_way(columns, values)
    roads = [road for _, road in documents(columns, values, Road)]
    refuse_rows(columns.all_faults())
    return roads, used


def _listed_each_way(columns: Columns, values: Values) -> list[bool | None]:
    """A router's list has each pair both ways. As two-way roads, the shorter of the two would serve for both."""
    ends = list(zip(values["from_node"], values["to_node"], strict=True))
    drives = list(zip(values["km"], values.get("minutes", columns.blank()), values["daily_minutes"], strict=True))
    by_ends = dict(zip(ends, drives, strict=True))
    if any(pair[::-1] not in by_ends for pair in ends):
        return columns.blank()
    differs: list[bool | None] = [
        by_ends[pair[::-1]] != drive or None for pair, drive in zip(ends, drives, strict=True)
    ]
    if any(differs):
        columns.warnings.append("Every pair is listed both ways, so those that differ were read as one-way roads")
    return differs


def _daily_minutes(columns: Columns, usual: list[float | None]) -> tuple[list[list[float] | None], list[int]]:
    """A column headed `07:00` holds from then until the next such, round the clock. An empty cell is as `minutes`."""
    table = columns.table
    headed = ((index, _TIME_OF_DAY.fullmatch(header)) for index, header in enumerate(table.headers))
    begins = dict(sorted((int(found[1]) * 60 + int(found[2]), index) for index, found in headed if found))
    if len(begins) < 2:
        return columns.blank(), []
    kept, columns.faults = columns.faults, {}
    read = [
        columns.numbers_in(table.cells(at), table.headers[at], units.DURATION, units.Unit(1)) for at in begins.values()
    ]
    in_force = np.searchsorted(list(begins), np.arange(0, _MINUTES_A_DAY, math.gcd(60, *begins)), side="right") - 1
    daily: list[list[float] | None] = []
    for position, row in enumerate(zip(*read, strict=True)):
        known = [minutes for cell in row if (minutes := usual[position] if cell is None else cell) is not None]
        is_timed = any(cell is not None for cell in row)
        if is_timed and len(known) < len(row):
            columns.reject(position, "missing_minutes", "some times of day have no minutes; fill them, or give minutes")
        daily.append([known[index] for index in in_force] if is_timed and len(known) == len(row) else None)
    faults, columns.faults = columns.all_faults(), kept
    if faults:
        columns.warnings.append(f"The columns for times of day were not read as minutes: {faults[0].message}")
    return columns.blank() if faults else daily, list(begins.values())


def _drives(matrix: Matrix, settings: RoadSettings) -> RoadsImport:
    """One road for both ways where they are alike. Of very many, each station keeps its nearest."""
    km, warnings = matrix.km.copy(), list(matrix.warnings)
    number = {name: index for index, name in enumerate(dict.fromkeys([*matrix.origins, *matrix.destinations]))}
    names = list(number)
    starts, ends = (np.array([number[name] for name in some]) for some in (matrix.origins, matrix.destinations))
    km[(starts[:, None] == ends) | np.isnan(km) | (km > (settings.within_km or np.inf))] = np.inf
    if np.isfinite(km).sum() > MOST_DRIVES:
        most = max(MOST_DRIVES // len(starts), 1)
        np.put_along_axis(km, np.argpartition(km, most, axis=1)[:, most:], np.inf, axis=1)
        warnings.append(f"The matrix is large, so each station keeps its {most} shortest drives; see `within_km`")
    rows, places = np.nonzero(np.isfinite(km))
    minutes = [None if math.isnan(one) else one for one in np.round(matrix.minutes[rows, places], 2).tolist()]
    pairs = zip(starts[rows].tolist(), ends[places].tolist(), strict=True)
    drives = dict(zip(pairs, zip(np.round(km[rows, places], 4).tolist(), minutes, strict=True), strict=True))
    roads = []
    for (start, end), drive in drives.items():
        both_ways = matrix.is_triangle or drives.get((end, start)) == drive
        if not (both_ways and end < start and (end, start) in drives):
            more = {"one_way": not both_ways, "direct": matrix.is_direct, "minutes": drive[1]}
            given = {name: value for name, value in more.items() if value is not None and value is not False}
            roads.append(Road(from_node=names[start], to_node=names[end], km=drive[0], **given))
    if not roads:
        warnings.append("The matrix has no drive between two stations")
    return RoadsImport(roads=roads, columns={}, warnings=warnings)
