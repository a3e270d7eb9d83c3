"""Places a table's dates, times of day and numbered periods in real time."""

import math
import re
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import shown
from app.formats.settings import DateOrder, PriceSettings
from app.formats.tables.by_cells import whole_numbers
from app.formats.tables.columns import Columns, present
from app.formats.tables.errors import CellError, row_fault
from app.formats.tables.sheets import Cell, cell_text
from app.formats.tables.times import (
    AmbiguousDateError,
    Stamp,
    evident_order,
    parse_stamp,
    spaced_intervals,
    unbroken_order,
)
from app.formats.tables.units import key
from app.formats.tables.zones import (
    StatedZone,
    in_repeated_hour,
    instants,
    meant_zone,
    parse_zone,
    split_zone,
    with_offset,
    zone_in_title,
)

Times = list[list[datetime] | None]
"""Each row's real time, or both where a local time repeats."""

_DAY = timedelta(days=1)
_HOUR = timedelta(hours=1)
_SECOND = timedelta(seconds=1)
_USUAL_PERIODS = (60, 30, 15, 5)
_HALF_HOURLY_ZONES = ("Europe/London", "Europe/Dublin", "Pacific/Auckland")
_HOURS = re.compile("hour|hr$|^he$|^h?ora$|stunde|^uur$|heure")
_PART_OF_HOUR = re.compile(
    "(?P<minute>minut[eo]s?)|(?P<quarter>deliveryinterval|quarter(hour)?|viertelstunde|kwartier)|interval|periodo?"
)
_HALF_HOURS = re.compile("settlement|trading|^sp$")


class Clock:
    """Reads the times of one table."""

    def __init__(self, columns: Columns, usual_order: DateOrder | None = None) -> None:
        """`usual_order` is that of the file's source, for dates that leave it open."""
        self._columns = columns
        self._usual_order = usual_order
        self._stamps: dict[str, list[Stamp | None]] = {}

    def times(self, name: str, after: Times | None = None, are_ends: bool = False) -> Times:
        """One with no date is the next such `after`. `are_ends` if each closes an interval."""
        columns = self._columns
        date_field, (stated, is_own) = columns.fields[name].date, self._stated_zones(name)
        if not columns.has(name) and date_field is not None:
            name, date_field = date_field, None
        header, stamps = columns.header(name), self.stamps(name)
        days = self.stamps(date_field) if date_field and columns.has(date_field) else columns.blank()
        if any(stamps) and not any(stamp.clock is not None for stamp in stamps if stamp):
            message = f"Column {shown(header)} has no times of day; name their column in `column`"
            raise refusal("missing_column", message)

        def place(position: int, stamp: Stamp) -> list[datetime]:
            dated, earlier, said = days[position], after[position] if after else None, stated[position]
            day = stamp.day or (dated and dated.day) or (earlier and earlier[0].date())
            if not day:
                cure = "name the date's column in `column`, or give the day in `default`"
                raise CellError("missing_date", f"the time has no date; {cure}")
            local = datetime.combine(day, time()) + (stamp.clock or timedelta())
            if earlier and not (stamp.day or dated) and local < earlier[0].replace(tzinfo=None):
                local += _DAY
            if isinstance(stamp.zone, tzinfo):
                return [local.replace(tzinfo=stamp.zone)]
            zone = self._zone(said, local, position, header, stamp.zone)
            found = _ends(local, zone) if are_ends and not stamp.zone else instants(local, zone, stamp.zone)
            return in_repeated_hour(found, zone, said) if is_own and isinstance(said, str) and found[1:] else found

        return columns.each(stamps, header, place)

    def periods(self, settings: PriceSettings, used: list[int]) -> tuple[Times, timedelta]:
        """When each row's period starts, and how long periods are. A day with a clock change has more or fewer."""
        columns, header = self._columns, self._columns.header("period")
        days = [stamp.day if stamp else None for stamp in self.stamps("date")]
        numbers = columns.each(present(columns.cells("period")), header, lambda _, cell: _period_number(cell))
        by_day: dict[date, list[int]] = {}
        for day, number in zip(days, numbers, strict=True):
            if day and number is not None:
                by_day.setdefault(day, []).append(number)
        length = timedelta(minutes=settings.period_minutes or _period_minutes(by_day, header, columns.zone))
        first, stated = _first_period(by_day, header, length, settings), self._stated_zones("time")[0]
        within, part_length = _parts_of_hours(columns, numbers, used) if length == _HOUR else (None, length)
        counts = {day: Counter(some) for day, some in by_day.items()}

        def place(position: int, number: int) -> list[datetime]:
            if not (day := days[position]):
                raise CellError("missing_date", "the period has no date")
            midnight, offset = datetime.combine(day, time()), (number - first) * length
            offset += within[position] if within else timedelta()
            zone = self._zone(stated[position], midnight, position, header)
            start, end = (edge.replace(tzinfo=zone).astimezone(UTC) for edge in (midnight, midnight + _DAY))
            if end - start != _DAY and _counts_real_time(counts[day], first, (end - start) // length, _DAY // length):
                return [with_offset((start + offset).astimezone(zone))]
            if offset >= _DAY:
                problem = f"{day} has {(end - start) // length} periods of {length.seconds // 60} minutes in {zone}"
                raise CellError("invalid_time", f"{problem}, not {number}; see `time_zone` and `period_minutes`")
            return instants(midnight + offset, zone)

        return columns.each(numbers, header, place), part_length

    def stamps(self, name: str) -> list[Stamp | None]:
        if name not in self._stamps:
            self._stamps[name] = self.stamps_in(self._columns.cells(name), self._columns.header(name))
        return self._stamps[name]

    def stamps_in(self, cells: list[Cell], header: str) -> list[Stamp | None]:
        def read(position: int, cell: Cell) -> Stamp:
            try:
                return parse_stamp(cell, self.date_order)
            except AmbiguousDateError:
                problem = (
                    f"{shown(cell)} may have the day or the month first; set `date_order` to day_first or month_first"
                )
                raise self._unsettled(position, "ambiguous_date", problem, header) from None

        is_series = "time" in self._columns.fields
        return self._columns.each(present(spaced_intervals(cells) if is_series else cells), header, read)

    @cached_property
    def date_order(self) -> DateOrder | None:
        columns = self._columns
        names = [name for name, field in columns.fields.items() if field.kind == "time" and columns.has(name)]
        cells = [cell for name in names for cell in columns.cells(name)]
        order = columns.settings.date_order or evident_order(cells)
        return order or (unbroken_order(cells) if "time" in columns.fields else None) or self._usual_order

    def _zone(self, said: StatedZone, local: datetime, position: int, header: str, own: StatedZone = None) -> tzinfo:
        """`said` is what the table says of the row, and `own` what the cell does."""
        zone = said if isinstance(said, tzinfo) else self._columns.zone
        if isinstance(said, str):
            if zone and not meant_zone(zone, said, local.year):
                problem = f"the table says {said.upper()}, which is not {zone}; set `time_zone` to the zone of the file"
                raise self._unsettled(position, "conflicting_time_zone", problem, header)
            zone = meant_zone(zone, said, local.year)
        elif isinstance(own, str):
            zone = meant_zone(zone, own, local.year) or zone
        if zone is None:
            problem = f"{local} has no offset; set `time_zone` to the zone of the file, such as Europe/Berlin or UTC"
            raise self._unsettled(position, "missing_time_zone", problem, header)
        return zone

    def _stated_zones(self, name: str) -> tuple[list[StatedZone], bool]:
        """What the table says of each row's zone: in a header of this time or of another, or in a column of zones.

        Also whether that is a column for this very time, which then tells the two readings of a repeated hour apart.
        """
        columns = self._columns
        headers = [columns.header(field) for field in (name, columns.fields[name].date) if field and columns.has(field)]
        others = [columns.header(other) for other, field in columns.fields.items() if field.kind == "time"]
        own, shared = (next(filter(None, (split_zone(one)[1] for one in some)), None) for some in (headers, others))
        if own or any("local" in key(header) for header in headers):
            return [own] * len(columns.table.rows), False
        column = f"{name}_time_zone" if columns.has(f"{name}_time_zone") else "time_zone"
        texts = [cell_text(cell) for cell in present(columns.cells(column))]
        if unknown := next((text for text in texts if text and parse_zone(text) is None), None):
            warning = (
                f"Column {shown(columns.header(column))} has {shown(unknown)}, which is no known zone; see `time_zone`"
            )
            if warning not in columns.warnings:
                columns.warnings.append(warning)
        is_own = column in columns.table.columns and (name != "departure" or column != "time_zone")
        shared = shared or zone_in_title(columns.table.title)
        return [parse_zone(text) or shared for text in texts], is_own

    def _unsettled(self, position: int, code: str, problem: str, header: str) -> InvalidInputError:
        """One message in place of one a row, since a setting cures them all."""
        return InvalidInputError([row_fault(self._columns.table.rows[position][0], code, problem, header)])


def _ends(local: datetime, zone: tzinfo) -> list[datetime]:
    """The interval before a clock change may end at the time that clocks show before it or after it."""
    found = set()
    for back in (timedelta(), _SECOND):
        try:
            found |= {with_offset((moment + back).astimezone(zone)) for moment in instants(local - back, zone)}
        except CellError:
            if back and not found:
                return instants(local, zone)
    return sorted(found)


def _period_number(cell: Cell) -> int:
    if not (numbers := whole_numbers([cell])):
        raise CellError("invalid_time", f"{shown(cell)} is not the number of a period")
    return numbers[0]


def _parts_of_hours(
    columns: Columns, hours: list[int | None], used: list[int]
) -> tuple[list[timedelta] | None, timedelta]:
    """How far into its hour each row starts and how long it lasts, from a column of minutes or of numbered parts."""
    table = columns.table
    for index, header in enumerate(table.headers):
        if index in table.columns.values() or not (kind := _PART_OF_HOUR.fullmatch(key(header))):
            continue
        if len(numbers := whole_numbers(table.cells(index))) < len(hours):
            continue
        most = max(Counter(hour for hour, _ in set(zip(hours, numbers, strict=True))).values())
        parts = 60 // math.gcd(60, *numbers) if kind["minute"] else max(most, 4 if kind["quarter"] else 1)
        if parts > 1 and 60 % parts == 0 and not (kind["minute"] and max(numbers) >= 60):
            used.append(index)
            length, first = _HOUR / parts, int(0 not in numbers)
            return [timedelta(minutes=n) if kind["minute"] else (n - first) % parts * length for n in numbers], length
    return None, _HOUR


def _period_minutes(by_day: dict[date, list[int]], header: str, zone: tzinfo | None) -> int:
    """By how many a whole day has, else by the header, else by the highest number, else by the country's custom."""

    def filling_a_day(highest: int) -> int | None:
        return next((each for each in _USUAL_PERIODS if 1320 <= highest * each <= 1500), None)

    if stated := re.search(r"\b(5|15|30|60) ?min", header):
        return int(stated[1])
    whole = [max(numbers) for day, numbers in by_day.items() if day + _DAY in by_day]
    highest = max((max(numbers) for numbers in by_day.values()), default=0)
    named = 60 if _HOURS.search(key(header)) else 30 if _HALF_HOURS.search(key(header)) else None
    if named and highest * named > 1500:
        named = None
    minutes = filling_a_day(max(whole, default=0)) or named or filling_a_day(highest)
    if str(zone) in _HALF_HOURLY_ZONES and not (whole or named) and highest <= 50:
        minutes = 30
    if minutes is None:
        raise refusal(
            "unknown_step", f"Column {shown(header)} does not show how long a period is; set `period_minutes`"
        )
    return minutes


def _first_period(by_day: dict[date, list[int]], header: str, length: timedelta, settings: PriceSettings) -> int:
    """Periods count from 1. Hours count from 0 if they are named by their start, and from 1 if by their end."""
    numbers = {number for some in by_day.values() for number in some}
    if 0 in numbers:
        return 0
    if length != timedelta(hours=1) or not _HOURS.search(key(header)):
        return 1
    if settings.time_marks or re.search("begin|start", key(header)):
        return int(settings.time_marks == "end")
    if numbers & {1, 24} or re.search("end|^he$", key(header)):
        return 1
    message = f"Column {shown(header)} may name each hour by its start or its end; set `time_marks` to start or end"
    raise refusal("ambiguous_time", message)


def _counts_real_time(numbers: Counter[int], first: int, real: int, usual: int) -> bool:
    """On a day with a clock change, periods either count on, or go by the clock and skip or repeat an hour."""
    highest = max(numbers) - first + 1
    if real < usual:
        return highest <= real and len(numbers) == max(numbers) - min(numbers) + 1
    repeats = len(set(numbers.values())) > 1
    return highest > usual or not (repeats or highest == usual)
