"""Finds a table in a file: its sheet or delimiter, and the rows below its header."""

import math
import re
from dataclasses import dataclass, replace
from itertools import islice

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings, by_field
from app.formats.tables.by_cells import has_date
from app.formats.tables.fields import Layout
from app.formats.tables.header import Header, best_header, is_units_row, missing_column
from app.formats.tables.sheets import (
    MAX_CELLS,
    Cell,
    Row,
    Sheet,
    TableFile,
    cell_text,
    open_sheets,
    too_large,
)
from app.formats.tables.units import key

_TOTAL = re.compile(r"(grand)?(totals?|sum|summe|gesamt|totaal|totale)")


@dataclass(frozen=True, slots=True)
class Table:
    headers: list[str]
    columns: dict[str, int]
    """By field."""
    rows: list[Row]
    delimiter: str | None
    warnings: list[str]
    title: str = ""
    """The text above the header."""

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else None for _, cells in self.rows]


def find_table(file: TableFile, layout: Layout, settings: TableSettings) -> Table:
    check_field_names(layout.name, [field.name for field in layout.fields], settings)
    return table_among(open_sheets(file, settings), layout, settings)


def table_among(sheets: list[Sheet], layout: Layout, settings: TableSettings) -> Table:
    sheets = [layout.reshape(sheet) for sheet in sheets] if layout.reshape else sheets
    found = [header for sheet in sheets if (header := best_header(sheet, layout, settings))]
    if not found:
        if sheets:
            next(sheets[0].rows(), None)  # raises if the first row cannot be read
        raise refusal("empty_table", "The file is empty")
    found = [one for one in found if one.sheet.delimiter != " " or "," not in "".join(one.names)] or found
    best = max(
        found, key=lambda one: (not one.missing, key(one.sheet.name or "") == layout.name, one.sheet.items, one.score)
    )
    if best.missing and layout.by_cells and not any(islice(best.sheet.rows(), best.position + 1, None)):
        raise refusal("empty_table", "The table has no rows below its header")
    if best.missing:
        raise InvalidInputError(missing_column(field, best.names, settings) for field in best.missing)

    if (
        layout.index
        and layout.index in best.columns
        and not settings.column
        and has_date([best.names[best.columns[layout.index]]])
    ):
        raise refusal("missing_column", "The table has no header. Add a first row, such as: time,Price (EUR/MWh)")

    warnings = [best.sheet.warning] if best.sheet.warning else []
    rows = _rows_below(best)
    if joined := _continuations(best, found, rows, layout):
        warnings.append(
            f"{listed([best.sheet.name or '', *joined])} were read as one table, with its rows numbered through"
        )
        found = [one for one in found if one.sheet.name not in joined]
    others = (one.sheet for one in found if not one.missing and one.sheet.items >= best.sheet.items)
    rivals = list(dict.fromkeys(sheet.name for sheet in others if sheet.name and sheet.name != best.sheet.name))
    if rivals and key(best.sheet.name or "") != layout.name:
        warnings.append(f"Sheet {shown(best.sheet.name)} was read and not {listed(rivals)}; `sheet` picks another")
    table = Table(best.names, best.columns, rows, best.sheet.delimiter, warnings, best.title)
    table = _without_total(_with_units_row(table))
    for pair in settings.where:
        table = rows_where(table, *pair.split("=", 1))
    return _without_twins(table, layout)


def _rows_below(header: Header) -> list[Row]:
    (_, names), *rows = islice(header.sheet.rows(), header.position, None)
    return [row for row in rows if row[1] != names and not _is_rule(row[1])]  # joined files repeat the header


def _continuations(best: Header, found: list[Header], rows: list[Row], layout: Layout) -> list[str]:
    """Adds the rows of the files or lists that go on with a series at other times, and gives their names.

    A workbook's further sheets of loads are more often other cases than other days, so only those of prices count.
    """
    alike = [one for one in found if one.names == best.names and one.sheet.name != best.sheet.name]
    if not (alike and layout.index == "time" and (best.sheet.delimiter or layout.name == "prices")):
        return []
    timing = [at for name, at in best.columns.items() if name in ("time", "date", "period")]

    def times(some: list[Row]) -> set[tuple[Cell, ...]]:
        return {tuple(cells[at] for at in timing if at < len(cells)) for _, cells in some}

    seen, joined = times(rows), []
    for other in alike:
        more = _rows_below(other)
        if seen.isdisjoint(own := times(more)):
            last = rows[-1][0] if rows else 0
            rows += [(last + number, cells) for number, cells in more]
            seen |= own
            joined.append(other.sheet.name or "")
        if len(rows) * len(best.names) > MAX_CELLS:
            raise too_large()
    return joined


def rows_where(table: Table, header: str, value: str) -> Table:
    index = next((index for index, name in enumerate(table.headers) if key(name) == key(header)), None)
    if index is None:
        headers = listed([name for name in table.headers if name], most=20)
        raise refusal("missing_column", f"`where` names {shown(header)}, but the columns are {headers}")
    texts = [cell_text(cell) for cell in table.cells(index)]
    rows = [row for row, text in zip(table.rows, texts, strict=True) if text.casefold() == value.strip().casefold()]
    if not rows:
        message = f"No row has {shown(value)} in column {shown(header)}, which has {listed(sorted(set(texts)), 12)}"
        raise refusal("empty_table", message)
    return replace(table, rows=rows)


def check_field_names(kind: str, names: list[str], settings: TableSettings) -> None:
    for setting, pairs in (("column", settings.column), ("unit", settings.unit), ("default", settings.default)):
        for name in by_field(pairs):
            if name not in names:
                message = f"`{setting}` names {shown(name)}, but the fields of {kind} are {', '.join(names)}"
                raise refusal("unknown_field", message)


def _is_rule(cells: list[Cell]) -> bool:
    if (last := cells[-1]) is not None and (not isinstance(last, str) or last[-1] not in "-–=:"):
        return False
    return all(cell is None or (isinstance(cell, str) and not cell.strip("-–=:")) for cell in cells)


def _with_units_row(table: Table) -> Table:
    """Units in a row of their own, below the header, become part of it."""
    if not table.rows or not is_units_row(table.rows[0][1]):
        return table
    units = [cell_text(cell).strip("()[] ") for cell in table.rows[0][1]]
    headers = list(table.headers)
    for index, unit in enumerate(units[: len(headers)]):
        if key(unit) and not key(headers[index]).endswith(key(unit)):
            headers[index] += f" ({unit})"
    return replace(table, headers=headers, rows=table.rows[1:])


def is_total(label: Cell) -> bool:
    return _TOTAL.fullmatch(key(cell_text(label))) is not None


def _without_total(table: Table) -> Table:
    """Leave out a last row that is labelled as a total and has no other text, unless it is a station called Total."""
    number, cells = table.rows[-1] if len(table.rows) > 1 else (0, [])
    labels = [index for index, cell in enumerate(cells) if isinstance(cell, str) and cell[0].isalpha()]
    if len(labels) != 1 or not is_total(cells[labels[0]]):
        return table
    sparse = sum(cell is not None for cell in cells) < sum(cell is not None for cell in table.rows[-2][1])
    adds_up = all(_adds_up(table.cells(index)) for index in range(len(cells)) if index not in labels)
    if not (sparse or adds_up or labels[0] in (table.columns.get("time"), table.columns.get("date"))):
        return table
    return replace(table, rows=table.rows[:-1], warnings=[*table.warnings, f"Row {number} is a total and was left out"])


def _adds_up(column: list[Cell]) -> bool:
    try:
        *parts, last = (float(cell_text(cell).replace(",", ".") or 0) for cell in column)
    except ValueError:
        return False
    return math.isclose(sum(parts), last, rel_tol=1e-3)


def _without_twins(table: Table, layout: Layout) -> Table:
    """Of two columns with one header, neither is read."""
    twins = {
        name for name, at in table.columns.items() if table.headers[at] and table.headers.count(table.headers[at]) > 1
    }
    for field in layout.fields:
        if field.name in twins and not field.lenient:
            header = table.headers[table.columns[field.name]]
            raise refusal("duplicate_column", f"Two columns are headed {shown(header)}; rename one")
    return replace(table, columns={name: index for name, index in table.columns.items() if name not in twins})
