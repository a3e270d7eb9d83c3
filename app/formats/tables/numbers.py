"""Reads numbers with either decimal mark, thousands separators, and a unit typed beside them."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from app.domain.wording import shown
from app.formats.settings import DecimalMark
from app.formats.tables.errors import CellError
from app.formats.tables.sheets import Cell, cell_text

_NUMBER = re.compile(r"([+-]?)([\d.,]\d*(?:[.,' ’]\d+){0,6}\.?)(e[+-]?\d{1,3})?\s*([^\d\s.,:+-].{0,20})?", re.I | re.A)
_PLAIN = re.compile(r"-?\d{1,15}(?:([.,])\d{1,20})?", re.ASCII)
_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_AMBIGUOUS_IN_COLUMN = re.compile(f";({_AMBIGUOUS.pattern});")
_PLAIN_COLUMNS = {
    name: re.compile(rf"(?:-?\d{{1,15}}(?:[{mark}]\d{{1,20}})?;)*+", re.ASCII)
    for name, mark in (("point", "."), ("comma", ","))
}
_DEGREES = re.compile(
    r"(?P<side>[-NSEW])? ?(?P<d>\d{1,3}(?:[.,]\d+)?) ?°? ?(?:(?P<m>\d\d?(?:[.,]\d+)?) ?['′] ?)?"
    r"(?:(?P<s>\d\d?(?:[.,]\d+)?) ?(?:\"|″|'') ?)?(?P<after>[NSEW])?",
    re.ASCII,
)
_ONE_DIGIT = str.maketrans("23456789", "1" * 8)  # which marks a number allows depends on its zeros only
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ’]\d{3})+)(?:\.(\d*))?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ’]\d{3})+)(?:,(\d*))?"),
}


def parse_number(text: str, mark: DecimalMark | None, settle: Callable[[str], DecimalMark]) -> tuple[float, str | None]:
    """The value, and the unit that follows it. With no `mark`, `settle` gives that of a number such as 1,234."""
    if plain := _PLAIN.fullmatch(text):  # nearly every number, read several times as fast
        if plain[1] is None:
            return float(text), None
        own: DecimalMark = "point" if plain[1] == "." else "comma"
        if own == (mark or (settle(text) if _AMBIGUOUS.fullmatch(text) else own)):
            return float(text.replace(",", ".")), None
    readings, unit = _readings(text)
    if mark is None and readings:
        mark = settle(text) if len(set(readings.values())) > 1 else next(iter(readings))
    if mark not in readings:
        form = f" with a decimal {mark}" if readings else ""
        raise CellError("invalid_number", f"{shown(text)} is not a number{form}")
    return readings[mark], unit


def plain_numbers(
    cells: list[Cell], mark: DecimalMark | None, settle: Callable[[str], DecimalMark]
) -> list[float] | None:
    """What `parse_number` gives, for a whole column at once if it has only digits and one decimal mark."""
    try:
        text = ";".join(cells) + ";"  # type: ignore[arg-type]
    except TypeError:
        return None
    own: DecimalMark = "comma" if "," in text else "point"
    if not _PLAIN_COLUMNS[own].fullmatch(text) or text.count(";") != len(cells):
        return None
    if mark is None and (doubtful := _AMBIGUOUS_IN_COLUMN.search(f";{text}")):
        mark = settle(doubtful[1])
    return list(map(float, text.replace(",", ".").split(";")[:-1])) if mark in (None, own) else None


def is_number(text: str) -> bool:
    """With either decimal mark, and with no unit."""
    if _PLAIN.fullmatch(text):
        return True
    readings, unit = _readings(text)
    return bool(readings) and unit is None


def signed_degrees(text: str) -> str:
    """`4.9°W` as `-4.9`, and `52°30'N` as `52.5`."""
    parts = _DEGREES.fullmatch(text)
    if parts is None or not (parts["side"] or parts["after"] or "°" in text):
        return text
    sizes = (float((parts[name] or "0").replace(",", ".")) / 60**power for power, name in enumerate(("d", "m", "s")))
    return f"{'-' * ((parts['side'] or parts['after'] or '').upper() in ('-', 'S', 'W'))}{sum(sizes):.9f}"


def signed_power_factor(text: str) -> str:
    """`0.9 lag` as `0.9`, and `0.9 lead` or `0.9 cap` as `-0.9`."""
    parts = re.fullmatch(r"(?i)([\d.,]+ ?%?) ?(?:(lead(?:ing)?|[ck]ap\w*)|lag(?:ging)?|ind\w*)\.?", text)
    return f"{'-' * bool(parts[2])}{parts[1].strip()}" if parts else text


def has_numbers(cells: Iterable[Cell]) -> bool:
    """Whether any begins as a number does, and is no time of day."""
    return any(re.match(r"[-+−(.,€$£]{0,2}\d(?!.*\d:\d\d)(?!:\d\d)", cell_text(cell)) for cell in cells)


def evident_mark(cells: Iterable[Cell]) -> DecimalMark | None:
    """The decimal mark, if some cells can be read with one only and none with the other only."""
    shapes = {cell.translate(_ONE_DIGIT) for cell in cells if isinstance(cell, str)}
    marks = {mark for shape in shapes if len(readings := _readings(shape)[0]) == 1 for mark in readings}
    return marks.pop() if len(marks) == 1 else None


def _readings(text: str) -> tuple[dict[DecimalMark, float], str | None]:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if text[:1] + text[-1:] == "()" or text.endswith("-"):  # an accountant's (3.5) or 3.5-
        text = "-" + text.removeprefix("(")[:-1]
    number = _NUMBER.fullmatch(text) if len(text) <= 80 else None
    if number is None:
        return {}, None
    sign, digits, exponent, unit = number.groups()
    readings = {}
    for mark, form in _FORMS.items():
        if (parts := form.fullmatch(digits)) and any(parts.groups()):
            whole = parts[1] if parts[1].isdigit() else re.sub(r"\D", "", parts[1])
            if not (exponent and whole != parts[1]):  # 1.234e3 has no thousands
                readings[mark] = float(f"{sign}{whole}.{parts[2] or 0}{exponent or ''}")
    return readings, unit
