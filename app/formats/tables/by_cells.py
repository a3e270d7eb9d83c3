"""Finds the columns of times by what they hold, where their headers are not known."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from itertools import groupby, pairwise

from app.formats.tables.errors import CellError
from app.formats.tables.numbers import is_number
from app.formats.tables.sheets import Cell, cell_text
from app.formats.tables.times import Stamp, parse_stamp
from app.formats.tables.units import ENERGY, inner_unit, key
from app.formats.tables.zones import parse_zone, split_zone

_COLUMNS_TRIED = 40
_START = re.compile("start|begin|from|von|anfang|debut|début|inicio|inizio|fra$|van$")
_END = re.compile("end|stop|depart|out|disconnect|bis|fin")
_WHEN = re.compile("dat[aeu]|day$|time|zeit|tijd|start")
"""Under such a header, a number may be a spreadsheet's serial date."""
_BOOKKEEPING = re.compile("publish|creat|updat|modif|issued|done")
_NOT_CHARGED = re.compile("batt|akku|accu|[ck]apa[cz]|meter|zähler|start|stop|end|min|max|price|preis|cost")
_ZONE_HEADER = re.compile("zon[ae]|tz|offset|fuseau|huso")
_PLAIN_ZONE = re.compile(
    r"(?i)(?!east$|west$)(?:(?:utc|gmt)(?: ?[+-].+)?|[+-]\d\d:?\d\d|\w+/[\w/+-]+|[a-z]{1,2}[sde]t|mes?z)"
)
"""East and West are a market's zones more often than the clocks'."""
PERIOD_HEADER = re.compile("period|^sp$|^he$|hour|hr$|^h?ora$|stunde|^uur$|heure|^isp$|^ptu$|^pte$")


@dataclass(frozen=True, slots=True)
class _Times:
    """A column that holds mostly times."""

    index: int
    header: str
    stamps: list[Stamp]

    @property
    def has_days(self) -> bool:
        return 2 * sum(stamp.day is not None for stamp in self.stamps) > len(self.stamps)

    @property
    def has_clocks(self) -> bool:
        """A workbook's dates are times at midnight."""
        return any(stamp.clock or stamp.until or stamp.zone for stamp in self.stamps)

    @property
    def is_absolute(self) -> bool:
        return isinstance(self.stamps[0].zone or split_zone(self.header)[1], tzinfo)


def stamp_in(cell: Cell, numbers_too: bool = False, serials_too: bool = False) -> Stamp | None:
    """What a cell says if it can be nothing but a time; with `numbers_too`, also Unix time and 20260131."""
    text = cell_text(cell)
    digits = r"\d{8,14}|\d{5}([.,]\d+)?" if serials_too else r"\d{8,14}"
    if cell is None or (is_number(text) and not (numbers_too and re.fullmatch(digits, text))):
        return None
    try:
        return parse_stamp(cell, "day_first")
    except CellError:
        try:
            return parse_stamp(cell, "month_first")
        except CellError:
            return None


def has_date(cells: list[Cell], numbers_too: bool = False) -> bool:
    return any((stamp := stamp_in(cell, numbers_too)) and stamp.day for cell in cells[:_COLUMNS_TRIED])


def first_dated_row(rows: list[list[Cell]]) -> int | None:
    """Where the longest run of rows with a date begins; of two as long, the later."""
    dated = [has_date(cells, numbers_too=True) for cells in rows]
    runs = [list(run) for is_dated, run in groupby(range(len(rows)), dated.__getitem__) if is_dated]
    return max(runs, key=lambda run: (len(run), run[0]))[0] if runs else None


def _column(rows: list[list[Cell]], index: int) -> list[Cell]:
    return [cells[index] for cells in rows if index < len(cells) and cells[index] is not None]


def _time_columns(headers: list[str], rows: list[list[Cell]], numbers_too: bool = False) -> list[_Times]:
    found = []
    for index, header in enumerate(headers[:_COLUMNS_TRIED]):
        cells = _column(rows, index)
        stamps = [stamp for cell in cells if (stamp := stamp_in(cell, numbers_too, bool(_WHEN.search(key(header)))))]
        if cells and 2 * len(stamps) >= len(cells) and stamps and not _BOOKKEEPING.search(key(header)):
            found.append(_Times(index, header, stamps))
    return found


def whole_numbers(cells: list[Cell]) -> list[int]:
    """All of them, if they can be the numbers of a day's periods, but for a row of units or totals."""
    numbers = [
        int(found[1])
        for cell in cells
        if (found := re.fullmatch(r"[Hh]?(\d{1,3})(?:[.,]0)?", cell_text(cell), re.ASCII))
    ]
    return numbers if len(numbers) >= len(cells) - 2 and 2 * len(numbers) > len(cells) else []


def _zone_columns(headers: list[str], rows: list[list[Cell]], columns: dict[str, int]) -> list[int]:
    """Those not yet known that hold time zones. Their headers alone could be a market's or a car park's zones."""
    return [
        index
        for index, header in enumerate(headers[:_COLUMNS_TRIED])
        if index not in columns.values()
        and _ZONE_HEADER.search(key(header))
        and (texts := [cell_text(cell) for cell in _column(rows, index)])
        and 2 * sum(bool(_PLAIN_ZONE.fullmatch(text) and parse_zone(text)) for text in texts) >= len(texts)
    ]


def series_times(headers: list[str], rows: list[list[Cell]], columns: dict[str, int]) -> dict[str, int]:
    """A `time`, or a `date` with a `time` of day or the number of a `period`; and their `time_zone`."""
    for index in _zone_columns(headers, rows, columns)[:1]:
        columns.setdefault("time_zone", index)
    if "period" in columns and not whole_numbers(_column(rows, columns["period"])):
        del columns["period"]
    if "time" in columns and whole_numbers(_column(rows, columns["time"])) and any(_column(rows, columns["time"])):
        columns["period"] = columns.pop("time")
    if "time" in columns and ("date" in columns or has_date(_column(rows, columns["time"])[:3], numbers_too=True)):
        return columns
    found = _time_columns(headers, rows)
    if not any(column.has_days for column in found):
        found = _time_columns(headers, rows, numbers_too=True)
    moments = [column for column in found if column.has_days and column.has_clocks]
    if any(column.index == columns.get("date") for column in moments):
        return columns
    if moments and "time" not in columns:
        most = max(len(set(column.stamps)) for column in moments)
        varied = [column for column in moments if 2 * len(set(column.stamps)) > most]
        best = max(varied, key=lambda column: (column.is_absolute, _START.search(key(column.header)) is not None))
        return {name: index for name, index in columns.items() if name != "date"} | {"time": best.index}
    day = columns.get("date", next((column.index for column in found if column.has_days), None))
    clock = columns.get("time", next((column.index for column in found if not column.has_days), None))
    if day is None or clock is not None:
        return columns | {name: index for name, index in (("date", day), ("time", clock)) if index is not None}
    period = columns.get("period", _period_column(headers, rows, {day, *columns.values()}))
    return columns | {"date": day} | ({} if period is None else {"period": period})


def _period_column(headers: list[str], rows: list[list[Cell]], taken: set[int]) -> int | None:
    """One that is headed like it, or else counts up from 0 or 1 through most of a day."""
    tried = [index for index in range(min(len(headers), _COLUMNS_TRIED)) if index not in taken]
    counts = {index: numbers for index in tried if (numbers := whole_numbers(_column(rows, index)))}
    named = (index for index in counts if PERIOD_HEADER.search(key(headers[index])))
    counting = (index for index, numbers in counts.items() if set(numbers) >= set(range(1, 23)))
    return next(named, next(counting, None))


def end_column(headers: list[str], rows: list[list[Cell]], start: int) -> int | None:
    """The column in which each row's interval ends: where most others start."""
    found = {column.index: column for column in _time_columns(headers, rows, numbers_too=True)}
    own = found.pop(start, None)
    for column in found.values() if own else ():
        if own and (column.has_days, column.is_absolute) == (own.has_days, own.is_absolute):
            starts, ends = (list(map(wall_clock, each.stamps)) for each in (own, column))
            joined = sum(end in starts or end + timedelta(minutes=1) in starts for end in set(ends))
            if starts != ends and ends[0] >= starts[0] and 2 * joined >= len(set(ends)) - 1:
                return column.index
    return None


def wall_clock(stamp: Stamp) -> datetime:
    """To the minute. With no date, on some day."""
    since_midnight = timedelta(minutes=(stamp.clock or timedelta()) // timedelta(minutes=1))
    return datetime.combine(stamp.day or datetime.min.date(), time()) + since_midnight  # noqa: DTZ901


def session_times(headers: list[str], rows: list[list[Cell]], columns: dict[str, int]) -> dict[str, int]:
    """The `arrival` and `departure` of a log that names neither, and the one column in kWh as its energy."""
    for index in _zone_columns(headers, rows, columns):
        is_second = "time_zone" in columns or _END.search(key(headers[index]))
        columns.setdefault("departure_time_zone" if is_second else "time_zone", index)
    if not {"arrival", "arrival_date"} & columns.keys():
        free = [column for column in _time_columns(headers, rows) if column.index not in columns.values()]
        moments = [column for column in free if column.has_days and column.has_clocks]
        days = [column for column in free if column.has_days and not column.has_clocks]
        clocks = [column for column in free if not column.has_days]
        wanted = ["arrival"] if {"departure", "departure_date"} & columns.keys() else ["arrival", "departure"]
        if moments and len(moments) <= len(wanted):
            for one, other in pairwise(list(moments)):
                pairs = list(zip(one.stamps, other.stamps, strict=False))
                if all(wall_clock(first) > wall_clock(second) for first, second in pairs):
                    moments.reverse()
            columns |= {name: column.index for name, column in zip(wanted, moments, strict=False)}
        elif not moments and 0 < len(days) <= len(clocks) <= len(wanted):
            columns |= {name: column.index for name, column in zip(wanted, clocks, strict=False)}
            columns |= {f"{name}_date": column.index for name, column in zip(wanted, days, strict=False)}
    in_kwh = [at for at, header in enumerate(headers) if at not in columns.values() and inner_unit(header, ENERGY)]
    if "energy_kwh" not in columns and len(in_kwh) == 1 and not _NOT_CHARGED.search(key(headers[in_kwh[0]])):
        columns["energy_kwh"] = in_kwh[0]
    return columns
