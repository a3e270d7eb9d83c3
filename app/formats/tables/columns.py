"""Turns a table's columns into values. What one cell leaves open is settled by the others, or by a setting."""

import math
import re
import statistics
import unicodedata
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from app.domain.errors import Fault, refusal
from app.domain.grid import Grid
from app.domain.wording import shown
from app.formats.settings import DecimalMark, TableSettings, by_field
from app.formats.tables import units
from app.formats.tables.errors import CellError, row_fault
from app.formats.tables.fields import Field
from app.formats.tables.ids import whole_ids
from app.formats.tables.money import without_money
from app.formats.tables.numbers import evident_mark, parse_number, plain_numbers, signed_degrees, signed_power_factor
from app.formats.tables.sheets import Cell, Percentage, cell_text
from app.formats.tables.table import Table
from app.formats.tables.times import spelt_minutes
from app.formats.tables.units import Quantity, Unit, key
from app.formats.tables.zones import named_zone

T = TypeVar("T")
V = TypeVar("V")

_LEAST_PERCENT = 20  # of a power factor
_NO_VALUE = frozenset({"na", "n/a", "n.a.", "nan", "n/e", "nat", "null", "none", "-", "--", "–"})
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z]+(/0)?[!?])")
_FLAGS = dict.fromkeys(["true", "yes", "y", "x", "1", "on"], True)
_FLAGS |= dict.fromkeys(["false", "no", "n", "0", "off"], False)
_SWITCH_STATES = {
    "in_service": {
        "closed": True,
        "open": False,
        "in service": True,
        "out of service": False,
        "active": True,
        "inactive": False,
    },
    "open": {"closed": False, "open": True},
}
_NEVER_IN_DOUBT = (units.DURATION, units.CURRENT, units.DEGREES, units.SHARE_AS_FRACTION, units.PERCENT)
_RESPELLINGS: dict[Quantity, Callable[[str], str]] = {
    units.PRICE: without_money,
    units.PRICE_OF_POWER: without_money,
    units.DEGREES: signed_degrees,
    units.SHARE_AS_FRACTION: signed_power_factor,
}
_FORCED_TEXT = re.compile(r'="(.+)"')  # how an export keeps a spreadsheet from dropping leading zeros


class Columns:
    """Reads columns as lists with one value a row. A cell that cannot be read gives None and an entry in `faults`."""

    def __init__(self, table: Table, fields: tuple[Field, ...], settings: TableSettings, grid: Grid | None) -> None:
        self.table = table
        self.fields = {field.name: field for field in fields}
        self.settings = settings
        self.faults: dict[int, list[Fault]] = {}  # by the row's position
        self.warnings = list(table.warnings)
        self.zone = named_zone(settings.time_zone or (grid.time_zone if grid else None))
        self.home_zone = self.zone  # where the grid is; `zone` may become that of a market's times
        self.grid = grid
        self._defaults = by_field(settings.default)
        self.left_out: set[str] = set()  # lenient fields whose columns did not fit
        self.without_thousands: set[str] = set()  # headers of columns in which 7,125 is about seven
        self._check_row_lengths()

    def has(self, name: str | None) -> bool:
        return (name in self.table.columns or name in self._defaults) and name not in self.left_out

    def is_guess(self, name: str) -> bool:
        """Whether a lenient field is there only by its header, and no setting asks for it."""
        asked = by_field([*self.settings.column, *self.settings.unit, *self.settings.default])
        return self.fields[name].lenient and name not in asked

    def leave_out(self, name: str, why: str) -> None:
        self.left_out.add(name)
        self.warnings.append(f"Column {shown(self.header(name))} was not read as {name}: {why}")

    def header(self, name: str) -> str:
        return self.table.headers[self.table.columns[name]] if name in self.table.columns else name

    def reject(self, position: int, code: str, problem: str, header: str | None = None) -> None:
        self.faults.setdefault(position, []).append(row_fault(self.table.rows[position][0], code, problem, header))

    def all_faults(self) -> list[Fault]:
        return [fault for position in sorted(self.faults) for fault in self.faults[position]]

    def texts(self, name: str) -> list[str | None]:
        return whole_ids(self.each(self.cells(name), self.header(name), lambda _, cell: _read_text(cell)), self.grid)

    def flags(self, name: str) -> list[bool | None]:
        return self.each(self.cells(name), self.header(name), lambda _, cell: _read_flag(cell, name))

    def numbers(self, name: str, quantity: Quantity, unit: Unit | None = None) -> list[float | None]:
        """A field in the unit of the API. So is its default, unless that names its own. `unit` is the column's."""
        header, values = self.header(name), self.blank()
        if name in self.table.columns:
            cells = self.table.cells(self.table.columns[name])
            unit = unit or self.unit(name, quantity) or self._assumed_unit(name, cells, quantity)
            values = self.numbers_in(cells, header, quantity, unit)
            self._doubt_size(name, values, quantity)
        if name not in self._defaults:
            return values
        try:
            default = self._read_number(self._defaults[name], quantity, Unit(1), lambda _: "point")
        except CellError as error:
            raise refusal(error.reason, f"`default` for {name}: {error}") from None
        return [default if value is None else value for value in values]

    def numbers_in(self, cells: list[Cell], header: str, quantity: Quantity, unit: Unit) -> list[float | None]:
        marks: list[DecimalMark] = []

        def mark_for(text: str) -> DecimalMark:
            if quantity is units.DEGREES:  # they have no thousands
                return "comma" if "," in text else "point"
            if not marks:
                marks.append(evident_mark(cells) or self._table_mark or self._customary_mark(text, header))
            return marks[0]

        if quantity is not units.DURATION and (plain := plain_numbers(cells, self.settings.decimal, mark_for)):
            return [*plain] if unit.factor == 1 else [float(f"{value * unit.factor:.15g}") for value in plain]
        return self.each(present(cells), header, lambda _, cell: self._read_number(cell, quantity, unit, mark_for))

    def unit(self, name: str, quantity: Quantity) -> Unit | None:
        """A field's unit: from the settings, the header, or the first cell that has one."""
        if named := self.named_unit(name, quantity):
            return named
        header = self.header(name)
        match = self.fields[name].match(header)
        if unit := (match and match[1]) or units.trailing_unit(header, quantity):
            return unit
        if inner := units.inner_unit(header, quantity):
            return inner[1]
        if quantity.units and (bracket := re.search(r"[(\[]([^()\[\]\s:]{1,10})[)\]]$", header)):
            message = f"Column {shown(header)} is in {shown(bracket[1])}, which is no unit of {name}"
            raise refusal("unknown_unit", f"{message}; if that is not its unit, set `unit` to {name}={quantity.symbol}")
        return typed_unit(self.cells(name), quantity)

    def named_unit(self, name: str, quantity: Quantity) -> Unit | None:
        named = by_field(self.settings.unit).get(name)
        if named is not None and key(named) not in quantity.units:
            known = ", ".join(quantity.units) or "none"
            raise refusal("unknown_unit", f"`unit` for {name} is {shown(named)}; its units are {known}")
        return None if named is None else quantity.units[key(named)]

    @cached_property
    def _table_mark(self) -> DecimalMark | None:
        """From every column but those of ids and times, in which a dot is no decimal mark."""
        skipped = {index for name, index in self.table.columns.items() if isinstance(self.fields[name].kind, str)}
        return evident_mark(c for _, cells in self.table.rows for index, c in enumerate(cells) if index not in skipped)

    def _customary_mark(self, text: str, header: str) -> DecimalMark:
        if header in self.without_thousands:
            return "comma" if "," in text else "point"
        if self.table.delimiter == "," and "," not in text:
            return "point"  # where the comma is the decimal mark, it does not separate fields
        message = f"In column {shown(header)}, {shown(text)} may have a decimal mark or a thousands separator"
        raise refusal("ambiguous_number", f"{message}; set `decimal` to point or comma")

    def _read_number(self, cell: Cell, quantity: Quantity, unit: Unit, mark_for: Callable[[str], DecimalMark]) -> float:
        if quantity is units.DURATION and (minutes := spelt_minutes(cell)) is not None:
            return minutes
        if isinstance(cell, Percentage):
            return float(cell)
        if isinstance(cell, float):
            value, typed = cell, None
        elif not isinstance(cell, str):
            raise CellError("invalid_number", f"{shown(cell)} is a date or time and not a number")
        else:
            cell = respell(cell) if (respell := _RESPELLINGS.get(quantity)) else cell
            value, typed = parse_number(cell, self.settings.decimal, mark_for)
        own = unit if typed is None else quantity.units.get(key(typed))
        if own is None or (unit.measure and (own.measure, own.per_step) != (unit.measure, unit.per_step)):
            raise CellError("invalid_number", f"{shown(cell)} is not in a unit that this column can have")
        if not math.isfinite(value * own.factor):
            raise CellError("invalid_number", f"{shown(cell)} is too large")
        return value if own.factor == 1 else float(f"{value * own.factor:.15g}")  # 35 % is 0.35, with no noise

    def _assumed_unit(self, name: str, cells: list[Cell], quantity: Quantity) -> Unit:
        header, symbol, unit = self.header(name), quantity.symbol, Unit(1)
        if quantity is units.DURATION and any(c is not None and spelt_minutes(c) is None for c in present(cells)):
            raise refusal("missing_unit", f"Column {shown(header)} has no unit; set `unit` to {name}=min, h or s")
        if quantity is units.VOLTAGE and any(re.fullmatch(r"[2-9]\d\d(?:[.,]0*)?|\d{4,}", cell_text(c)) for c in cells):
            raise refusal(
                "missing_unit", f"Column {shown(header)} has no unit and may be in V; set `unit` to {name}=V or kV"
            )
        if quantity in (units.SHARE, units.SHARE_AS_FRACTION):
            numbers = [float(whole[0]) for cell in cells if (whole := re.match(r"\d{1,3}", cell_text(cell), re.ASCII))]
            if not numbers or statistics.median_low(numbers) <= (1 if quantity is units.SHARE else _LEAST_PERCENT):
                return unit
            symbol, unit = "percent", quantity.units["percent"]
        if quantity.units and (quantity not in _NEVER_IN_DOUBT or unit.factor != 1):
            self.warnings.append(f"Column {shown(header)} has no unit and was read as {symbol}; `unit` changes that")
        return unit

    def _doubt_size(self, name: str, values: list[float | None], quantity: Quantity) -> None:
        most = self.fields[name].usual_most
        if most and (largest := max(filter(None, values), default=0.0)) > most:
            smaller = quantity.symbol.removeprefix("k")
            self.warnings.append(
                f"Column {shown(self.header(name))} goes up to {largest:,.0f} {quantity.symbol}, which no vehicle "
                f"takes. It is probably in {smaller}; if so, set `unit` to {name}={smaller}"
            )

    def each(self, cells: list[T | None], header: str, read: Callable[[int, T], V]) -> list[V | None]:
        values: list[V | None] = []
        for position, cell in enumerate(cells):
            try:
                values.append(None if cell is None else read(position, cell))
            except CellError as error:
                values.append(None)
                self.reject(position, error.reason, str(error), header)
        return values

    def cells(self, name: str) -> list[Cell]:
        cells = self.table.cells(self.table.columns[name]) if name in self.table.columns else self.blank()
        return [self._defaults[name] if cell is None else cell for cell in cells] if name in self._defaults else cells

    def blank(self) -> list[Any]:
        return [None] * len(self.table.rows)

    def _check_row_lengths(self) -> None:
        width = len(self.table.headers)
        for position, (_, cells) in enumerate(self.table.rows):
            if self.table.delimiter and len(cells) > width:
                problem = (
                    f"{len(cells)} cells under {width} headers; a {self.table.delimiter!r} in a value needs quotes"
                )
                self.reject(position, "too_many_cells", problem)


def typed_unit(cells: list[Cell], quantity: Quantity) -> Unit | None:
    """The unit typed beside a column's first number."""
    first = next((cell for cell in present(cells) if cell is not None), None)
    if isinstance(first, Percentage):
        return quantity.units.get("percent")
    typed = re.search(r"\d\s*([^\d\s.,:].*)$", first[:80]) if isinstance(first, str) else None
    return quantity.units.get(key(typed[1])) if typed else None


def present(cells: list[Cell]) -> list[Cell]:
    return [None if isinstance(cell, str) and len(cell) < 5 and cell.lower() in _NO_VALUE else cell for cell in cells]


def _read_text(cell: Cell) -> str:
    if isinstance(cell, str) and cell.isalnum() and cell.isascii():  # nearly every id
        return cell
    text = unicodedata.normalize("NFC", cell_text(cell))
    if "\x00" in text:
        raise CellError("invalid_text", f"{shown(text)} has a NUL character in it")
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise CellError("invalid_text", f"{text} is a spreadsheet's error")
    return forced[1] if (forced := _FORCED_TEXT.fullmatch(text)) else text


def _read_flag(cell: Cell, name: str) -> bool:
    flag = (_FLAGS | _SWITCH_STATES.get(name, {})).get(cell_text(cell).casefold())
    if flag is None:
        raise CellError("invalid_flag", f"{shown(cell)} is neither yes nor no")
    return flag
