"""The fields that a kind of table has, and the headers by which they are known."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from app.formats.tables.sheets import Cell, Sheet
from app.formats.tables.units import Quantity, Unit, inner_unit, key
from app.formats.tables.zones import split_zone

_LOCAL = "(?:local|localtime)?"
_CLOCK_FORMAT = re.compile(r"[(\[]h+:mm(:ss)?[)\]]", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    kind: Literal["text", "flag", "time"] | Quantity
    headers: str = ""
    """Other headers, best first: patterns separated by spaces, in lower case, without punctuation or unit."""
    required: bool = False
    date: str | None = None
    """Of a time: the field that may hold its date."""
    or_else: str | None = None
    """Of a required field: another from which it can be worked out."""
    lenient: bool = False
    """Logs use its headers for other things too, so a column that does not fit is left out with a warning."""
    usual_most: float | None = None
    """Above this, a value is probably in a unit a thousand times smaller."""

    def match(self, header: str) -> tuple[int, Unit | None] | None:
        """If the header names this field: how good a name it is (0 is best), and the unit that it gives."""
        header = _CLOCK_FORMAT.sub("", header)
        text = key(split_zone(header)[0] if self.kind == "time" else header)
        readings: list[tuple[str, Unit | None]] = []
        if isinstance(self.kind, Quantity):
            for name, unit in sorted(self.kind.units.items(), key=lambda item: -len(item[0])):
                if text.endswith(name):
                    readings.append((text.removesuffix(name), unit))
                elif text.startswith(name) and len(name) > 2:
                    readings.append((text.removeprefix(name), unit))
            if not readings and (inner := inner_unit(header, self.kind)):
                readings.append((key(inner[0] + inner[2]), inner[1]))
        if text == key(self.name):
            return 0, readings[0][1] if readings else None
        if not 0 < len(text) <= 60:
            return None
        suffix = _LOCAL if self.kind == "time" else ""
        for rank, pattern in enumerate([key(self.name), *self.headers.split()], start=1):
            for stem, given in [*readings, (text, None)]:
                if re.fullmatch(f"(?:{pattern}){suffix}", stem):
                    return rank, given
        return None


@dataclass(frozen=True, slots=True)
class Layout:
    """A kind of table."""

    name: str
    fields: tuple[Field, ...]
    index: str | None = None
    """The field of a first column with no header, which is how a data frame saves its index."""
    by_cells: Callable[[list[str], list[list[Cell]], dict[str, int]], dict[str, int]] | None = None
    """From the headers, the first rows and the columns known by header, those and the ones that their cells show."""
    reshape: Callable[[Sheet], Sheet] | None = None
    """Gives a sheet a row for each time or load, where it has them side by side."""
