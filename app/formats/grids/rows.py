"""Checked access to the cells of one element of a grid file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from app.domain.wording import shown


class ElementError(Exception):
    """Why one element cannot be imported."""

    def __init__(self, message: str, code: str = "invalid_element") -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, slots=True)
class Row:
    """Null, NaN and a missing column all mean that a value is not given."""

    table: str
    id: str
    cells: Mapping[str, object]

    @property
    def label(self) -> str:
        return f"{self.table} {self.id}"

    def given(self, column: str) -> bool:
        value = self.cells.get(column)
        return value is not None and value == value

    def number(self, column: str, default: float | None = None) -> float:
        if not self.given(column):
            if default is None:
                raise ElementError(f"{column} is missing")
            return default
        value = self.cells[column]
        if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e300:
            raise ElementError(f"{column} must be a finite number; got {shown(value)}")
        return float(value)

    def numbers(self, column: str) -> list[float]:
        """A list of them, or one. What is not given is 0."""
        values = self.cells.get(column)
        cells = values if isinstance(values, list) else [values]
        return [Row(self.table, self.id, {column: value}).number(column, 0.0) for value in cells]

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise ElementError(f"{column} must be above 0; got {value:g}")
        return value

    def limit(self, column: str) -> float:
        """Infinite where it is not given, or is 0, which these formats use for no limit."""
        if self.cells.get(column) in (0, math.inf, "inf", "+inf"):
            return math.inf
        return self.positive(column, math.inf)

    def flag(self, column: str, default: bool | None = None) -> bool:
        value = self.cells.get(column)
        if isinstance(value, bool):
            return value
        if self.given(column) and value not in (0, 1):
            raise ElementError(f"{column} must be true, false, 1 or 0; got {shown(value)}")
        return bool(self.number(column, None if default is None else float(default)))

    def key(self, column: str) -> str:
        """A whole number that identifies an element."""
        if not (value := self.number(column)).is_integer():
            raise ElementError(f"{column} must be a whole number; got {value:g}")
        return str(self.cells[column] if isinstance(self.cells[column], int) else int(value))

    def text(self, column: str) -> str | None:
        value = self.cells.get(column)
        return value if isinstance(value, str) else None
