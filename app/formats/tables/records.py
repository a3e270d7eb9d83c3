"""Builds one document from each row of a table, and reports how the table was read."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from app.domain.base import Model
from app.domain.errors import InvalidInputError
from app.domain.grid import Grid
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings
from app.formats.tables.columns import Columns
from app.formats.tables.errors import CellError, refuse_rows
from app.formats.tables.fields import Layout
from app.formats.tables.ids import KnownIds
from app.formats.tables.sheets import TableFile
from app.formats.tables.table import find_table
from app.formats.tables.units import Quantity

M = TypeVar("M", bound=Model)
Values = dict[str, list[Any]]
"""By field, one value a row."""


class TableImport(Model):
    """How a table was read."""

    columns: dict[str, str]
    """By field, the header of the column that it came from."""
    warnings: list[str]

    def to_json(self) -> bytes:
        """Without the fields that the table did not give, so that a part of it can be posted as it is."""
        return self.model_dump_json(exclude_unset=True).encode()


def open_columns(file: TableFile, layout: Layout, settings: TableSettings, grid: Grid | None) -> Columns:
    return Columns(find_table(file, layout, settings), layout.fields, settings, grid)


def plain_values(columns: Columns) -> Values:
    """Every field that the table has, but for its times and lenient fields."""
    plain = (name for name, field in columns.fields.items() if field.kind != "time" and not field.lenient)
    return {name: _values(columns, name) for name in plain if columns.has(name)}


def _values(columns: Columns, name: str) -> list[Any]:
    kind = columns.fields[name].kind
    if isinstance(kind, Quantity):
        return columns.numbers(name, kind)
    return columns.flags(name) if kind == "flag" else columns.texts(name)


def lenient_values(
    columns: Columns, name: str, annotation: Any, respell: Callable[[Any], Any] | None = None
) -> list[Any] | None:
    """A lenient field. A cell that is no `annotation` rejects its row if a setting asked for the field.

    Otherwise the column means something else, and is left out with a warning.
    """
    if not columns.has(name):
        return None
    adapter: TypeAdapter[Any] = TypeAdapter(annotation)

    def checked(_: int, value: Any) -> Any:
        try:
            return adapter.validate_python(respell(value) if respell else value)
        except ValidationError as error:
            wanted = error.errors()[0]["msg"].lower()
            problem = "it should name phases, such as abc or L2" if "'abc'" in wanted else wanted
            raise CellError(f"invalid_{name}", f"{name} is {shown(value)}: {problem}") from None

    def read() -> list[Any]:
        return columns.each(_values(columns, name), columns.header(name), checked)

    if not columns.is_guess(name):
        return read()
    kept, columns.faults = columns.faults, {}
    try:
        values = read()
        refuse_rows(columns.all_faults()[:1])
    except InvalidInputError as error:
        columns.leave_out(name, error.faults[0].message)
        return None
    finally:
        columns.faults = kept
    return values


def model_values(columns: Columns, model: type[Model], **respell: Callable[[Any], Any]) -> Values:
    """`plain_values`, and the lenient fields that are the model's."""
    values = plain_values(columns)
    for name, info in model.model_fields.items():
        if name in columns.fields and columns.fields[name].lenient:
            found = lenient_values(columns, name, info.rebuild_annotation(), respell.get(name))
            values |= {} if found is None else {name: found}
    return values


def insist(columns: Columns, values: Values, name: str, problems: Iterable[tuple[int, str]]) -> None:
    """A rule between fields that some rows of a lenient one break."""
    for position, problem in problems if name in values else ():
        if columns.is_guess(name):
            columns.leave_out(name, f"in row {columns.table.rows[position][0]}, {problem}")
            del values[name]
            return
        columns.reject(position, f"invalid_{name}", problem, columns.header(name))


def reject_empty(columns: Columns, positions: Iterable[int], name: str, header: str) -> None:
    for position in positions:
        if position not in columns.faults:
            columns.reject(position, f"missing_{name}", f"the {name} is empty", header)


def documents(
    columns: Columns, values: Values, model: type[M], only: set[int] | None = None
) -> Iterator[tuple[int, M]]:
    """The rows that have no fault, each with its position. The others are rejected."""
    names = [name for name in model.model_fields if name in values]
    for position, row in enumerate(zip(*(values[name] for name in names), strict=True)):
        if position in columns.faults or (only is not None and position not in only):
            continue
        try:
            yield position, model(**{name: value for name, value in zip(names, row, strict=True) if value is not None})
        except ValidationError as error:
            for detail in error.errors():
                name = str(detail["loc"][0]) if detail["loc"] else "row"
                if detail["type"] == "missing":
                    columns.reject(position, f"missing_{name}", f"{name} is empty", columns.header(name))
                else:
                    problem = f"{name} is {shown(detail['input'])}: {detail['msg'].lower()}"
                    if (
                        detail["type"] == "less_than_equal"
                        and name in columns.fields
                        and columns.fields[name].usual_most
                    ):
                        problem += ". It is probably in Wh or W; see `unit`"
                    columns.reject(position, f"invalid_{name}", problem, columns.header(name))


def reject_repeats(columns: Columns, ids: list[str | None]) -> None:
    first_rows: dict[str, int] = {}
    for position, (name, (row, _)) in enumerate(zip(ids, columns.table.rows, strict=True)):
        if name is not None and first_rows.setdefault(name, row) != row:
            problem = f"id {shown(name)} is in row {first_rows[name]} too"
            columns.reject(position, "duplicate_id", problem, columns.header("id"))


def resolve_ids(
    columns: Columns, known: KnownIds, texts: list[str | None], field: str | None = None
) -> list[str | None]:
    """The grid's own ids. A row with another is rejected."""
    found = {text: known.find(text) for text in set(texts) if text is not None}
    problems = {text: known.unknown(text) for text, name in found.items() if name is None}
    for position, text in enumerate(texts):
        if text in problems:
            columns.reject(position, f"unknown_{known.kind}", problems[text], columns.header(field or known.kind))
    return [None if text is None else found[text] for text in texts]


def report(columns: Columns, also_used: Iterable[int] = ()) -> dict[str, Any]:
    """The fields of a `TableImport`."""
    table, warnings = columns.table, list(columns.warnings)
    used = {*table.columns.values(), *also_used}
    if unused := [header for index, header in enumerate(table.headers) if header and index not in used]:
        warnings.append(f"Columns not used: {listed(unused, most=12)}")
    for index, header in enumerate(table.headers):
        if table.rows and (index in table.columns.values() or not header):
            filled = any(index < len(cells) and cells[index] is not None for _, cells in table.rows)
            if filled != bool(header):
                warnings.append(f"Column {shown(header)} is empty" if header else f"Column {index + 1} has no header")
    if not table.rows:
        warnings.append("The table has no rows below its header")
    headers = {name: columns.header(name) for name in columns.fields if name in table.columns and columns.has(name)}
    return {"columns": headers, "warnings": warnings}
