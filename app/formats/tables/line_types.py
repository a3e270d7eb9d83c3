"""Lines that name a type, whose impedance and rating are in a table of types."""

from collections.abc import Iterator
from dataclasses import replace

from app.domain.errors import InvalidInputError
from app.domain.wording import listed, shown
from app.formats.tables.errors import row_fault
from app.formats.tables.sheets import Cell, Row, Sheet, cell_text, first_rows
from app.formats.tables.units import key

TABLE_NAMES = "^(?!.*(?:trafo|transformer|load|station|charger|bus|node)).*(?:code|type)s?$"

_HEAD_ROWS = 40


def with_types(lines: list[Sheet], types: list[Sheet]) -> list[Sheet] | None:
    """The lines with their types' columns added. None if no column of theirs has the names in the types' first."""
    (sheet, position, head), (catalogue, start, (names, *_)) = _widest(lines), _widest(types)
    by_name = {_name(cells[0]): cells for _, cells in list(catalogue.rows())[start + 1 :] if cells[0] is not None}
    header = head[0]
    typed = (index for index, name in enumerate(header) if _is_type(name))
    column = next((index for index in typed if any(_name(_at(cells, index)) in by_name for cells in head[1:])), None)
    if column is None:
        return None
    own = {key(cell_text(cell)) for cell in header} | {"id", "name"}
    added = [index for index, name in enumerate(names) if index and key(cell_text(name)) not in own]

    def rows() -> Iterator[Row]:
        for at, (number, cells) in enumerate(sheet.rows()):
            name = _at(cells, column)
            if at > position and name is not None and _name(name) not in by_name:
                known = listed([cell_text(row[0]) for row in by_name.values()])
                problem = f"{catalogue.name} has no type {shown(name)}, only {known}"
                raise InvalidInputError([row_fault(number, "unknown_line_type", problem, cell_text(header[column]))])
            source = names if at == position else by_name.get(_name(name), [])
            kept = [_at(cells, index) for index in range(len(header)) if index != column]
            if at >= position:
                yield number, [*kept, *(_at(source, index) for index in added), *cells[len(header) :]]

    return [replace(sheet, rows=rows)]


def _widest(sheets: list[Sheet]) -> tuple[Sheet, int, list[list[Cell]]]:
    """Of one table's readings, that with the most columns, the position of its header, and its rows from there."""
    heads = [(sheet, [cells for _, cells in first_rows(sheet, _HEAD_ROWS)] or [[]]) for sheet in sheets]
    sheet, head = max(heads, key=lambda pair: max(map(len, pair[1])))
    position = max(range(len(head)), key=lambda at: len(head[at]))
    return sheet, position, head[position:]


def _is_type(header: Cell) -> bool:
    return key(cell_text(header)).endswith(("type", "code", "cable", "conductor", "config", "typ"))


def _at(cells: list[Cell], index: int) -> Cell:
    return cells[index] if index < len(cells) else None


def _name(cell: Cell) -> str:
    return cell_text(cell).casefold()
