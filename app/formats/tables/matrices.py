"""Tables with a row and a column for each station, and in each cell the drive from the one to the other."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from app.domain.errors import InvalidInputError, refusal
from app.domain.grid import Grid
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings
from app.formats.tables import units
from app.formats.tables.columns import Columns
from app.formats.tables.errors import refuse_rows
from app.formats.tables.fields import Field
from app.formats.tables.ids import KnownIds, whole_ids
from app.formats.tables.numbers import has_numbers
from app.formats.tables.sheets import Cell, Sheet, cell_text
from app.formats.tables.table import Table, is_total
from app.formats.tables.units import Quantity, Unit

MOST_KM, MOST_MINUTES = 40_000, 100_000
_FIELDS = (Field("from_node", "text"), Field("km", units.DISTANCE), Field("minutes", units.DURATION))
_SEARCH_ROWS = 40
_NO_DRIVE = ("inf", "infinity", "∞", "x")
_PROSE = re.compile(r"['’]s\b|\b(?:Ft|M|S|H)\b\.? (?=[A-Z])")
"""Letters in a title that are no unit: `Mary's`, `Ft Collins`."""
_LONGEST_USUAL_KM = 200.0
_SAME_PLACE_KM = 0.1


@dataclass(frozen=True, slots=True)
class Matrix:
    origins: list[str]
    destinations: list[str]
    km: NDArray[np.float64]
    """Origins x destinations, like `minutes`. NaN where there is none."""
    minutes: NDArray[np.float64]
    warnings: list[str] = field(default_factory=list)
    is_triangle: bool = False
    """Each entry stands for both ways."""
    is_direct: bool = True


def matrix_in(sheets: list[Sheet], settings: TableSettings, grid: Grid | None) -> Matrix | None:
    """A workbook or archive may have a second matrix, which says in its name or corner that it holds times."""
    tables = [table for sheet in sheets if (table := _square_table(sheet))]
    timed = [
        table for table in tables if _stated_unit(table, units.DURATION) and not _stated_unit(table, units.DISTANCE)
    ]
    if not tables:
        return None
    if len(timed) == len(tables):
        raise refusal("missing_column", "The matrix holds travel times only. A driver's range needs distances too")
    columns = Columns(next(table for table in tables if table not in timed), _FIELDS, settings, grid)
    unit = columns.named_unit("km", units.DISTANCE) or _stated_unit(columns.table, units.DISTANCE)
    origins, destinations, km = _entries(columns, units.DISTANCE, unit or Unit(1), MOST_KM)
    warnings, minutes = columns.warnings, np.full(km.shape, np.nan)
    if one_sided := sorted(set(origins) ^ set(destinations)):
        warnings.append(f"Stations {listed(one_sided)} have only a row or only a column in the matrix")
    if unit is None:
        is_long = (km > _LONGEST_USUAL_KM).sum() > (km > 0).sum() / 2
        warnings.append(f"The matrix has no unit and was read as km; {'for metres, ' * int(is_long)}see `unit`")
    for table in timed[:1]:
        times = Columns(table, _FIELDS, settings, grid)
        unit = times.named_unit("minutes", units.DURATION) or _stated_unit(table, units.DURATION) or Unit(1)
        *places, minutes = _entries(times, units.DURATION, unit, MOST_MINUTES)
        if places != [origins, destinations]:
            raise refusal("wrong_length", "The matrices of distances and of times differ in their rows or columns")
    return _judged(Matrix(origins, destinations, km, minutes, warnings))


def _square_table(sheet: Sheet) -> Table | None:
    """Its header is the first row of full width, and has most of the names in the first or last column below it."""
    try:
        first = [cells for _, cells in islice(sheet.rows(), _SEARCH_ROWS)]
    except InvalidInputError:
        return None
    filled = [sum(cell is not None for cell in cells) for cells in first]
    position = next((index for index, count in enumerate(filled[:-1]) if count >= max(max(filled) - 1, 2)), None)
    if position is None:
        return None
    header, below = first[position], first[position + 1 :]
    left = min(map(_first_filled, below))
    for at in (left, len(header) - 1):
        labels = {_label(cells[at]) for cells in below if at < len(cells)}
        names = [cell_text(cell) for cell in _label_first(header, at, left)]
        if at == left and _label(names[0]) in labels - set(map(_label, names[1:])):
            names.insert(0, "")  # as R writes it, with no corner
        if len(names) > 2 and 2 * len(labels & set(map(_label, names[1:]))) > len(labels):
            rows = [
                (number, _label_first(cells, at, left)) for number, cells in islice(sheet.rows(), position + 1, None)
            ]
            title = " ".join([sheet.name or "", *(cell_text(cell) for cells in first[:position] for cell in cells)])
            warnings = [sheet.warning] if sheet.warning else []
            return _without_extras(Table(names, {"from_node": 0}, rows, sheet.delimiter, warnings, title))
    return None


def _label_first(cells: list[Cell], at: int, left: int) -> list[Cell]:
    return [cells[at] if at < len(cells) else None, *cells[left:at], *cells[at + 1 :]]


def _without_extras(table: Table) -> Table:
    """Leave out a total and a column of notes, which stand on one side only."""
    across, down = set(map(_label, table.headers[1:])), {_label(cells[0]) for _, cells in table.rows if cells}
    rows = [row for row in table.rows if row[1] and not (_label(row[1][0]) not in across and is_total(row[1][0]))]
    extra = [
        index
        for index, header in enumerate(table.headers)
        if index and _label(header) not in down and (is_total(header) or not has_numbers(table.cells(index)))
    ]
    if extra:
        table.warnings.append(f"Columns not used: {listed([table.headers[index] for index in extra])}")
        rows = [(number, [cell for index, cell in enumerate(cells) if index not in extra]) for number, cells in rows]
    return replace(table, headers=[name for index, name in enumerate(table.headers) if index not in extra], rows=rows)


def _first_filled(cells: list[Cell]) -> int:
    return next(index for index, cell in enumerate(cells) if cell is not None)


def _label(cell: Cell) -> str:
    return cell_text(cell).casefold().removesuffix(".0")


def _stated_unit(table: Table, quantity: Quantity) -> Unit | None:
    words = [*units.words(table.headers[0]), *units.words(_PROSE.sub("", table.title))]
    return next((quantity.units[word] for word in words if word in quantity.units), None)


def _entries(
    columns: Columns, quantity: Quantity, unit: Unit, most: float
) -> tuple[list[str], list[str], NDArray[np.float64]]:
    table = columns.table
    origins, destinations = (
        _stations(names, columns.grid)
        for names in (columns.texts("from_node"), whole_ids([*table.headers[1:]], columns.grid))
    )
    spelling = {name.casefold(): name for name in origins}
    destinations = [name if name in origins else spelling.get(name.casefold(), name) for name in destinations]
    entries = np.empty((len(origins), len(destinations)))
    for index, header in enumerate(table.headers[1:]):
        cells = [
            None if isinstance(cell, str) and cell.casefold() in _NO_DRIVE else cell for cell in table.cells(index + 1)
        ]
        entries[:, index] = np.array(columns.numbers_in(cells, header, quantity, unit), float)
    for row, column in np.argwhere((entries < 0) | (entries > most))[:100]:
        problem = (
            f"{entries[row, column]:g} {quantity.symbol} is no drive; leave the cell empty for none, or see `unit`"
        )
        columns.reject(row, "invalid_number", problem, destinations[column])
    refuse_rows(columns.all_faults())
    return origins, destinations, entries


def _stations(names: list[str | None], grid: Grid | None) -> list[str]:
    for name in names:
        if not name or len(name) > 200 or "\x00" in name:
            message = f"Each row and column of the matrix needs a station's id, and one has {shown(name or '')}"
            raise refusal("invalid_id", message)
    return station_ids([name or "" for name in names], grid)


def station_ids(names: list[str], grid: Grid | None) -> list[str]:
    """As the grid spells them. Each must be there once."""
    if grid is not None:
        known = KnownIds("station", grid)
        if unknown := next((name for name in names if known.find(name) is None), None):
            raise refusal("unknown_station", f"In the matrix, {known.unknown(unknown)}")
        names = [known.find(name) or name for name in names]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise refusal("duplicate_id", f"The matrix has {listed(twice)} twice")
    return names


def _judged(matrix: Matrix) -> Matrix:
    """Tell a half-filled matrix, and one in which 0 stands for no road."""
    km, place = matrix.km, {name: index for index, name in enumerate(matrix.origins)}
    row_of = np.array([place.get(name, -1) for name in matrix.destinations])
    side = np.where(row_of < 0, 0, np.sign(row_of - np.arange(len(km))[:, None]))  # above or below the diagonal
    filled = [bool((km[side == half] > 0).any()) for half in (1, -1)]
    is_triangle = filled[0] != filled[1] and len(km) > 1 and (row_of >= 0).sum() >= len(km) - 1
    if is_triangle:
        km[side == (-1 if filled[0] else 1)] = np.nan
    zeros = np.argwhere((km == 0) & (side != 0))
    apart = (not _same_place(km[row], km[row_of[column]]) for row, column in zeros)
    if not any(apart):
        return Matrix(matrix.origins, matrix.destinations, km, matrix.minutes, matrix.warnings, is_triangle)
    km[km == 0] = np.nan
    warning = "A 0 between two stations was read as no road, and the other entries as roads that a drive may join up"
    return Matrix(
        matrix.origins, matrix.destinations, km, matrix.minutes, [*matrix.warnings, warning], is_triangle, False
    )


def _same_place(one: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    """Two stations in one place are as far from each of the others."""
    return not (np.abs(one - other) > _SAME_PLACE_KM).any()
