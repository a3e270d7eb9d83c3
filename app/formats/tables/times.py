"""Reads dates, times and durations as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache

from app.domain.base import FIRST_YEAR, LAST_YEAR
from app.domain.errors import refusal
from app.domain.wording import shown
from app.formats.settings import DateOrder
from app.formats.tables.errors import CellError
from app.formats.tables.sheets import Cell
from app.formats.tables.zones import StatedZone, parse_zone

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_OTHER_MONTHS = (  # how they begin in other languages of Europe, where that is not as in English
    "jän janv januar janvier januari ene enero gen gennaio", "fév févr février februar februari febrero febbraio",
    "mär märz mrz mrt maart mars marts marzo", "avr avril abr abril aprile", "mai mei maj mayo mag maggio",
    "juni juin junio giu giugno", "juli juil juillet julio lug luglio", "août ago agosto augustus augusti",
    "set septembre septiembre settembre", "okt oktober octobre octubre ott ottobre", "novembre noviembre",
    "dez dezember déc décembre des desember dic diciembre dicembre",
)  # fmt: skip
_IN_ENGLISH = {name: month for month, names in zip(_MONTHS, _OTHER_MONTHS, strict=True) for name in names.split()}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?:(?P<date>\d{8}|\w{1,9}(?:[-/.,] ?| )\w{1,9}(?:[-/.,] ?| )(?:\d{4}|\d{1,2}))(?:$|t|,? |_))?"
    r"(?:(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,5}|(?:utc|gmt)?[+-]\d{1,2}(?::?\d\d)?)?)?",
    re.ASCII,
)
_COMPACT = re.compile(r"^(\d{8})t?(\d\d)(\d\d)(\d\d)?(?=$|[z+-])")
_RESPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r" ?uhr$", ""),
        (r"(?<=\d) (?:at|um|à|om|kl\.?) (?=\d)", " "),
        (r"([+-]\d\d:?\d\d) [a-z]{3,5}$", r"\1"),  # Go
        (r"\b0?2a(:\d\d(?::\d\d)?)$", r"02\1 cest"),  # the repeated hour, as German law names it
        (r"\b0?2b(:\d\d(?::\d\d)?)$", r"02\1 cet"),
        (r"([+-]\d\d:?\d\d) ?[(\[].*[)\]]$", r"\1"),  # a zone's name after its offset: JavaScript, RFC 9557
        (r" ?\(([a-z]{3,5})\)$", r" \1"),  # 02:00 (CEST)
        (r"^((?:[a-z]{3} )?[a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r"\1 \3 \2"),  # asctime, Java
        (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1-\2-\3 "),
        (r"^(\d{4}-\d\d-\d\d[t ]\d\d|\d\d?[./]\d\d?[./]\d{4} \d\d)(z?)$", r"\1:00\2"),
        (r"^(\d\d?)([a-z]{3})(\d{4})(?::|\b)", r"\1 \2 \3 "),  # 15JAN2026:08:00
    )
]
_PLAIN_STAMP = re.compile(r"[-\d./]+[ t]\d+:[-+\d:.]+z?")  # nearly every time, read without respelling
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T](?!24)\d\d:\d\d(?::\d\d)?(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d)?", re.ASCII)
_HOUR_RANGE = re.compile(r"([01]?\d|2[0-3]) ?[-–] ?([01]?\d|2[0-4])")
_TIGHT_RANGE = re.compile(r"(?<![\d:])(\d\d?):(\d\d)([-–])(\d\d?):(\d\d)$")
_DURATION = re.compile(
    r"(?:p(?=\d+d|t))?(?:(\d{1,4}) ?d(?:ays?)?,? ?)?t?"
    r"(?:(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
    r"|(?:(\d{1,6}) ?h(?:rs?|ours?)?,? ?)?(?:(\d{1,6}) ?m(?:ins?|inutes?)?,? ?)?(?:(\d{1,6}) ?s(?:ecs?|econds?)?)?)",
    re.ASCII,
)
_DURATION_MINUTES = (1440, 60, 1, 1 / 60, 60, 1, 1 / 60)  # in one of each group
_DAY_AND_MONTH = re.compile(r"(?<![\d:.])(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d(?:\d\d)?)")
_DAY_ZERO = date(1899, 12, 30)  # of spreadsheets' serial numbers


@dataclass(frozen=True, slots=True)
class Stamp:
    """What one cell says about a time. Any part may be in another cell."""

    day: date | None
    clock: timedelta | None
    zone: StatedZone = None
    until: "Stamp | None" = None
    """The end of an interval."""


class AmbiguousDateError(Exception):
    """A date such as 01/02/2026."""


@lru_cache(maxsize=4096, typed=True)  # a table of many buses repeats its times
def parse_stamp(cell: Cell, order: DateOrder | None) -> Stamp:
    try:
        stamp = _parse_text(cell, order) if isinstance(cell, str) else _typed_stamp(cell)
    except (ValueError, OverflowError):
        stamp = None
    if stamp is None or (stamp.day and not FIRST_YEAR <= stamp.day.year <= LAST_YEAR):
        how = f" ({order.replace('_', ' ')})" if order else ""
        raise CellError("invalid_time", f"{shown(cell)} is not a date or time{how}; write it as 2026-01-31 14:30")
    return stamp


def evident_order(cells: Iterable[Cell]) -> DateOrder | None:
    """Day or month first, if some date can be read one way only. Dates with dots have the day first."""
    proofs: dict[DateOrder, str] = {}
    dotted = False
    for cell in cells:
        if isinstance(cell, str) and (parts := _DAY_AND_MONTH.search(cell[:60])):
            first, second = int(parts[1]), int(parts[3])
            dotted = dotted or parts[2] == "."
            if min(first, second) <= 12 < max(first, second) <= 31:
                proofs.setdefault("day_first" if first > 12 else "month_first", cell)
    if len(proofs) == 2:
        message = f"{shown(proofs['day_first'])} has the day first and {shown(proofs['month_first'])} the month"
        raise refusal("ambiguous_date", f"{message}; correct one, or set `date_order` to day_first or month_first")
    return next(iter(proofs), "day_first" if dotted else None)


def unbroken_order(cells: Iterable[Cell]) -> DateOrder | None:
    """Day or month first, if a series runs from each day into the next one way only."""
    dates = {parts for cell in set(cells) if isinstance(cell, str) for parts in _DAY_AND_MONTH.findall(cell[:100])}
    firsts, seconds, years = ({int(parts[index]) for parts in dates} for index in (0, 2, 3))
    for order, days, months in (("day_first", firsts, seconds), ("month_first", seconds, firsts)):
        if len(months) == len(years) == 1 and 1 < len(days) == max(days) - min(days) + 1:
            return "day_first" if order == "day_first" else "month_first"
    return None


def spaced_intervals(cells: list[Cell]) -> list[Cell]:
    """`08:00-08:15` may be a time with an offset. It is an interval if the second part moves on with the first."""
    found = [parts for cell in set(cells) if isinstance(cell, str) and (parts := _TIGHT_RANGE.search(cell))]
    starts, ends = ([int(parts[group]) * 60 + int(parts[group + 1]) for parts in found] for group in (1, 4))
    lengths = {(end - start) % 1440 for start, end in zip(starts, ends, strict=True)}
    if len(set(ends)) <= len(lengths) and len(set(ends)) <= 2:
        return cells
    return [_TIGHT_RANGE.sub(r"\1:\2 - \4:\5", cell) if isinstance(cell, str) else cell for cell in cells]


def spelt_minutes(cell: Cell) -> float | None:
    """A duration that needs no unit: `8:15`, `1h 30m`, `0 days 02:30:00` or `PT1H30M`."""
    if isinstance(cell, timedelta):
        return cell.total_seconds() / 60
    if isinstance(cell, time):
        return cell.hour * 60 + cell.minute + cell.second / 60
    parts = _DURATION.fullmatch(cell.casefold()) if isinstance(cell, str) else None
    if parts is None or not any(parts.groups()):
        return None
    return sum(float(part or 0) * minutes for part, minutes in zip(parts.groups(), _DURATION_MINUTES, strict=True))


def _typed_stamp(cell: float | date | time | timedelta | None) -> Stamp | None:
    if isinstance(cell, datetime):
        return Stamp(cell.date(), _since_midnight(cell.time()), cell.tzinfo)
    if isinstance(cell, date):
        return Stamp(cell, None)
    if isinstance(cell, time):
        return Stamp(None, _since_midnight(cell))
    if isinstance(cell, timedelta):
        return Stamp(None, cell) if timedelta() <= cell <= timedelta(days=1) else None
    return None if cell is None else _numeric_stamp(cell)


def _since_midnight(clock: time) -> timedelta:
    """To the second: workbooks store 08:00 as a fraction of a day that may come back as 07:59:59.997."""
    return timedelta(hours=clock.hour, minutes=clock.minute, seconds=round(clock.second + clock.microsecond / 1e6))


def _numeric_stamp(number: float) -> Stamp | None:
    """A spreadsheet's serial number or fraction of a day, 20260131, or Unix seconds or milliseconds."""
    if 0 <= number < 1 or 25_569 <= number < 110_000:
        day = _DAY_ZERO + timedelta(days=int(number)) if number >= 1 else None
        return Stamp(day, timedelta(seconds=round(number % 1 * 86_400)))
    if 1e9 <= number < 5e9 or 1e12 <= number < 5e12:
        moment = datetime.fromtimestamp(number if number < 5e9 else number / 1e3, UTC)
        return Stamp(moment.date(), _since_midnight(moment.time()), UTC)
    return _parse_clock_and_date(f"{number:.0f}", None) if number.is_integer() and number > 1e7 else None


def _parse_text(text: str, order: DateOrder | None) -> Stamp | None:
    if _ISO_STAMP.fullmatch(text):
        return _typed_stamp(datetime.fromisoformat(text))
    if len(text) > 120:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if re.fullmatch(r"\d{5,}([.,]\d+)?|0[.,]\d{3,}", text):
        return _numeric_stamp(float(text.replace(",", ".")))
    if hours := _HOUR_RANGE.fullmatch(text):
        text = f"{hours[1]}:00 - {hours[2]}:00"
    parts = re.split(r" [-–] |(?<=[\dz])/(?=\d{4}-\d\d-\d\dt)", text, maxsplit=1)  # the slash is ISO 8601's
    first, *rest = (_parse_any_spelling(part, order) for part in parts)
    if not rest:
        return first
    if first is None or rest[0] is None or rest[0].clock is None:
        return None
    if first.clock is None:  # 31.01.2026 - 14:30
        return None if rest[0].day else replace(rest[0], day=first.day)
    return replace(first, zone=first.zone or _zone_of_both(rest[0]), until=rest[0])  # an interval stands for its start


def _zone_of_both(end: Stamp) -> StatedZone:
    """An abbreviation may be the end's alone, where clocks change in between."""
    return None if isinstance(end.zone, str) and end.day else end.zone


def _parse_any_spelling(text: str, order: DateOrder | None) -> Stamp | None:
    if _PLAIN_STAMP.fullmatch(text):
        return _parse_clock_and_date(text, order)
    for pattern, plain in _RESPELLINGS:
        text = pattern.sub(plain, text).strip()
    return _parse_clock_and_date(re.sub(r"[^\W\d_]{3,}", lambda word: _IN_ENGLISH.get(word[0], word[0]), text), order)


def _parse_clock_and_date(text: str, order: DateOrder | None) -> Stamp | None:
    text = _COMPACT.sub(lambda parts: f"{parts[1]} {parts[2]}:{parts[3]}:{parts[4] or '00'}", text)
    parts = _STAMP.fullmatch(text)
    if parts is None or not (parts["date"] or parts["hour"]):
        return None
    day = _parse_day(parts["date"], order) if parts["date"] else None
    if parts["hour"] is None:
        return Stamp(day, None)
    hour, minute, second = (
        int(parts["hour"]),
        int(parts["minute"] or 0),
        float((parts["second"] or "0").replace(",", ".")),
    )
    if parts["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute >= 60 or second >= 60 or clock > timedelta(days=1):  # 24:00 ends a day
        return None
    zone = parse_zone(parts["zone"]) if parts["zone"] else None
    return None if parts["zone"] and zone is None else Stamp(day, clock, zone)


@lru_cache(maxsize=1024)
def _parse_day(text: str, order: DateOrder | None) -> date:
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"[a-z]+|\d+", text)
    first, second, third = parts
    if first.isalpha():
        year, month, day = third, first, second
    elif len(first) == 4 or (order == "year_first" and len(third) < 4):
        year, month, day = parts
    elif second.isalpha() or order == "day_first" or int(first) == int(second):
        year, month, day = third, second, first
    elif order == "month_first":
        year, month, day = third, first, second
    elif order is None and max(int(first), int(second)) <= 12:
        raise AmbiguousDateError(text)
    else:
        raise ValueError(text)
    if month.isalpha():
        (month,) = [str(number) for number, name in enumerate(_MONTHS, start=1) if name.startswith(month)]
    return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
