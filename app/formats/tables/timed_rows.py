"""Opens a table of series, and tells when each of its rows is and how long it says that it lasts."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from itertools import takewhile

from app.domain.errors import refusal
from app.domain.grid import Grid
from app.domain.wording import shown
from app.formats.settings import PriceSettings, by_field
from app.formats.tables.by_cells import end_column, stamp_in, wall_clock
from app.formats.tables.columns import Columns, present
from app.formats.tables.fields import Field, Layout
from app.formats.tables.markets import Market, market_of
from app.formats.tables.numbers import has_numbers, is_number
from app.formats.tables.placing import Clock
from app.formats.tables.records import reject_empty
from app.formats.tables.sheets import Cell, TableFile, cell_text
from app.formats.tables.table import Table, find_table, is_total
from app.formats.tables.times import Stamp
from app.formats.tables.units import key
from app.formats.tables.zones import named_zone

TIME_FIELDS = (
    Field(
        "time",
        "time",
        "timestamp|datetime|dateandtime|datepertime|localtime (interval|slot|period)?start(time)?|from timeofday "
        "(interval|slot|period|hour)end(ing)?(time)?",
        required=True,
        date="date",
    ),
    Field("date", "time", "day"),
    Field("period", "text", lenient=True),
    Field("time_zone", "text", "tz"),
)
_MARKS_END = re.compile(
    r"(?:^|interval|slot|period|hour|time|delivery)end|^(?:to|until|validto|(?:datum|zeit)?bis|fin|tot|datehe)$"
)
_SUMMARY = re.compile("min(imum)?|max(imum)?|average|avg|mean|median|mittel(wert)?|(off)?peak(load)?[12]?|base(load)?")
_UNITS = re.compile("(price)?(units?|einheit|eenheid|uom|unitofmeasure)")
_SAMPLE_ROWS = 80


@dataclass(frozen=True, slots=True)
class TimedRows:
    columns: Columns
    times: list[list[datetime]]
    """Each row's real time, or both where a local time repeats."""
    lengths: list[timedelta | None]
    are_ends: bool
    market: Market | None
    unit_cell: str
    """What a column of units says in every row."""
    used: list[int]
    """Columns that are no field, and need not be listed as not used."""


def open_rows(file: TableFile, layout: Layout, settings: PriceSettings, grid: Grid | None) -> TimedRows:
    table = _without_footer(find_table(file, layout, settings))
    if not table.rows:
        raise refusal("empty_table", "The table has no rows below its header")
    market = market_of(table.headers)
    columns = Columns(table, layout.fields, settings, grid)
    if market and "time" not in by_field(settings.column):
        _follow(market, columns)
    clock, used = Clock(columns, market.date_order if market else None), list[int]()
    if "period" in table.columns and not columns.has("time") and not _has_clocks(clock):
        times, length = clock.periods(settings, used)
        lengths: list[timedelta | None] = [length] * len(times)
        are_ends = False
    else:
        says_end = _MARKS_END.search(key(columns.header("time"))) or (market and _marks_ends(market, clock))
        are_ends = settings.time_marks == "end" or (settings.time_marks is None and bool(says_end))
        if are_ends and settings.time_marks is None:
            columns.warnings.append("Each time was read as the end of its interval; `time_marks` changes that")
        times = clock.times("time", are_ends=are_ends)
        lengths = columns.blank() if are_ends else _stated_lengths(columns, clock, used)
    rows = _without_blank_rows(TimedRows(columns, [time or [] for time in times], lengths, are_ends, market, "", used))
    reject_empty(columns, (at for at, time in enumerate(rows.times) if not time), "time", columns.header("time"))
    return replace(rows, unit_cell=_unit_cell(columns.table, used))


def _without_footer(table: Table) -> Table:
    """Below the last time, exports put the day's least, most and mean, and a line of text on their source."""
    dated = [table.columns[name] for name in ("date", "time") if name in table.columns][:1]

    def is_footer(cells: list[Cell]) -> bool:
        if any(stamp_in(cells[at], numbers_too=True, serials_too=True) for at in dated if at < len(cells)):
            return False
        label, *rest = (cell_text(cell) for cell in cells if cell is not None)
        return bool(_SUMMARY.fullmatch(key(label)) or is_total(label)) or not (label[0].isdigit() or has_numbers(rest))

    footer = sum(1 for _ in takewhile(lambda row: is_footer(row[1]), reversed(table.rows)))
    if not 0 < footer < len(table.rows) or not dated:
        return table
    warning = f"The rows from {table.rows[-footer][0]} on have no time, and were left out"
    return replace(table, rows=table.rows[:-footer], warnings=[*table.warnings, warning])


def _follow(market: Market, columns: Columns) -> None:
    if market.own_zone and columns.zone and str(columns.zone) != market.own_zone:
        zone = {"Etc/GMT-10": "UTC+10", "Etc/GMT+5": "UTC-5"}.get(market.own_zone, market.own_zone)
        columns.warnings.append(
            f"Times were read in {market.name}'s own zone, {zone}; `column` for time turns that off"
        )
    columns.zone = named_zone(market.own_zone) or columns.zone or named_zone(market.usual_zone)


def _marks_ends(market: Market, clock: Clock) -> bool:
    if market.marks_ends == "within the hour":
        return any(stamp and stamp.clock and stamp.clock % timedelta(hours=1) for stamp in clock.stamps("time"))
    return market.marks_ends == "always"


def _has_clocks(clock: Clock) -> bool:
    return any(stamp.clock for stamp in clock.stamps("date") if stamp)


def _stated_lengths(columns: Columns, clock: Clock, used: list[int]) -> list[timedelta | None]:
    """From an interval in one cell, or from a column of ends."""
    table, name = columns.table, "time" if "time" in columns.table.columns else "date"
    if name not in table.columns:
        return columns.blank()
    starts = clock.stamps(name)
    ends = [start and start.until for start in starts]
    sample = [cells for _, cells in table.rows[:_SAMPLE_ROWS]]
    if not any(ends) and (index := end_column(table.headers, sample, table.columns[name])) is not None:
        kept, columns.faults = columns.faults, {}  # a row can do without its end
        ends = clock.stamps_in(table.cells(index), table.headers[index])
        columns.faults = kept
        used.append(index)
    return [_length(start, end) if start and end else None for start, end in zip(starts, ends, strict=True)]


def _length(start: Stamp, end: Stamp) -> timedelta | None:
    """By the clock, so it may be an hour off across a clock change."""
    begins = wall_clock(start)
    length = wall_clock(replace(end, day=end.day if start.day and end.day else start.day)) - begins
    if not (start.day and end.day):
        length %= timedelta(days=1)
    if length % timedelta(minutes=5) == timedelta(minutes=4):  # 08:00 - 08:14
        length += timedelta(minutes=1)
    return length if length > timedelta() else None


def _without_blank_rows(rows: TimedRows) -> TimedRows:
    """Exports keep a row with no values for the hour that clocks skip, and for times that are still to come."""
    columns, table = rows.columns, rows.columns.table
    timing = {table.columns.get(name) for name in ("time", "date", "period", "bus")} | set(rows.used)

    sample = replace(table, rows=table.rows[:: len(table.rows) // _SAMPLE_ROWS + 1])

    @cache
    def holds_values(index: int) -> bool:
        return has_numbers(cell for cell in sample.cells(index) if not stamp_in(cell))

    def is_blank(position: int) -> bool:
        filled = ((at, cell) for at, cell in enumerate(present(table.rows[position][1])) if cell is not None)
        return not any(at not in timing and (holds_values(at) or is_number(cell_text(cell))) for at, cell in filled)

    skipped = {at for at, faults in columns.faults.items() if faults[0].code == "nonexistent_time" and is_blank(at)}
    end = len(table.rows)
    while end and end - 1 not in columns.faults and is_blank(end - 1) and not by_field(columns.settings.default):
        end -= 1
    if 0 < end < len(table.rows):
        columns.warnings.append(f"The rows from {table.rows[end][0]} on have no values, and were left out")
    kept = [position for position in range(end or len(table.rows)) if position not in skipped]
    if not kept:
        raise refusal("empty_table", f"The table has no values beside {shown(columns.header('time'))}")
    columns.table = replace(table, rows=[table.rows[position] for position in kept])
    columns.faults = {new: columns.faults[old] for new, old in enumerate(kept) if old in columns.faults}
    return replace(rows, times=[rows.times[at] for at in kept], lengths=[rows.lengths[at] for at in kept])


def unit_column(table: Table) -> int | None:
    return next((index for index, header in enumerate(table.headers[:100]) if _UNITS.fullmatch(key(header))), None)


def _unit_cell(table: Table, used: list[int]) -> str:
    index = unit_column(table)
    if index is None or len(texts := {cell_text(cell) for cell in table.cells(index)} - {""}) != 1:
        return ""
    used.append(index)
    return texts.pop()
