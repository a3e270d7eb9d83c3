"""Puts a forecast table's rows in real time, and averages them into the plan's slots."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from app.domain.base import FIRST_YEAR, LAST_YEAR, MINUTES_A_YEAR
from app.domain.errors import refusal
from app.domain.wording import shown
from app.formats.settings import ForecastSettings
from app.formats.tables.columns import Columns
from app.formats.tables.errors import CellError
from app.formats.tables.timed_rows import TimedRows
from app.formats.tables.zones import instants, named_zone, with_offset

_MINUTE = timedelta(minutes=1)
_HOUR = timedelta(hours=1)
_DAY = timedelta(days=1)
_MARKET_STEPS = [timedelta(minutes=minutes) for minutes in (5, 15, 30, 60)]


@dataclass(frozen=True)
class Timeline:
    """The rows of one series, in order of time."""

    positions: list[int]
    starts: list[datetime]
    ends: list[datetime]

    @property
    def end(self) -> datetime:
        return self.ends[-1]

    @cached_property
    def edge_seconds(self) -> NDArray[np.float64]:
        """Of rows with no gap between them, in Unix time."""
        return np.array([time.timestamp() for time in (*self.starts, self.end)])

    @cached_property
    def lengths(self) -> list[timedelta]:
        return [end - start for start, end in zip(self.starts, self.ends, strict=True)]


@dataclass(frozen=True, slots=True)
class Horizon:
    start: datetime
    slot_minutes: int
    slots: int

    @property
    def end(self) -> datetime:
        return self.start + timedelta(minutes=self.slot_minutes * self.slots)


def timeline(
    positions: list[int], rows: TimedRows, lone_length: timedelta | None = None, steps_may_change: bool = False
) -> Timeline:
    """`lone_length` is that of a single row which does not say. A market may change its step."""
    placed = _in_order(positions, rows)
    stated = {time: rows.lengths[position] for time, position in (placed[::-1] if rows.are_ends else placed)}
    lengths = dict(zip(stated, _lengths(stated, lone_length, steps_may_change), strict=True))
    times, ordered = [time for time, _ in placed], [position for _, position in placed]
    if rows.are_ends:
        line = Timeline(ordered, [time - lengths[time] for time in times], times)
    else:
        line = Timeline(ordered, times, [time + lengths[time] for time in times])
    if line.starts[0].year < FIRST_YEAR or line.end.year > LAST_YEAR:
        raise refusal(
            "invalid_time", f"The table runs from {line.starts[0]} to {line.end}, beyond the years that can be planned"
        )
    return line


def _in_order(positions: list[int], rows: TimedRows) -> list[tuple[datetime, int]]:
    """Of two rows with the same local time in a repeated hour, the first in the file's direction is the earlier."""
    times = rows.times
    if times[positions[0]][0] > times[positions[-1]][0]:
        positions = positions[::-1]
    counts = Counter(times[position][0] for position in positions)
    seen: set[datetime] = set()
    placed = []
    for position in positions:
        earlier, later = times[position][0], times[position][-1]
        is_later = earlier in seen or (counts[earlier] == 1 and rows.columns.settings.repeated_hour == "second")
        placed.append((later if is_later else earlier, position))
        seen.update((earlier, placed[-1][0]))
    return sorted(placed)


def _lengths(
    stated: dict[datetime, timedelta | None], lone_length: timedelta | None, steps_may_change: bool
) -> Iterator[timedelta]:
    """A row lasts until the next if that is the usual step away; else as it says, or as long as the one before."""
    gaps = [abs(after - before) for before, after in pairwise(stated)]
    steps = Counter(gaps)
    usual = min(steps, key=lambda step: (-steps[step], step), default=None)
    length = usual or next(iter(stated.values())) or lone_length
    if length is None:
        raise refusal("unknown_step", "A single time does not tell how long it lasts; give its end, or `slot_minutes`")
    for index, said in enumerate(stated.values()):
        gap = gaps[index] if index < len(gaps) else None
        around = gaps[max(index - 1, 0) : index + 2]
        is_tariff = usual is not None and usual > _HOUR
        is_new_step = steps_may_change and not said and (is_tariff or (gap in _MARKET_STEPS and around.count(gap) > 1))
        if said and (gap or length) == length and (said - length) % _DAY in (_HOUR, _DAY - _HOUR) and said % _HOUR:
            said = length  # 01:45 - 03:00, as clocks change
        if gap and (gap == said or is_new_step or (gap == usual and not (said and said < gap and steps_may_change))):
            length = gap
        elif said:
            length = said
        yield length


def horizon(timelines: list[Timeline], settings: ForecastSettings, time_zone: str | None) -> Horizon:
    """The horizon that the settings ask for; by default, all that the table spans at its finest step."""
    start = local_start(settings, time_zone) or min(line.starts[0] for line in timelines)
    minutes = settings.slot_minutes or min(min(line.lengths) for line in timelines) / _MINUTE
    if minutes != int(minutes) or minutes > 1440:
        raise refusal("unknown_step", f"The table's step of {minutes:g} minutes cannot be a slot; set `slot_minutes`")
    filled = (max(line.end for line in timelines) - start) // timedelta(minutes=minutes)
    if (slots := settings.slots or max(filled, 1)) > MINUTES_A_YEAR:
        raise refusal("table_too_large", f"{slots:,} slots are too many; set `slots` or `slot_minutes`")
    return Horizon(start, int(minutes), slots)


def local_start(settings: ForecastSettings, time_zone: str | None) -> datetime | None:
    """The setting `start`, with an offset. `time_zone` is the grid's."""
    start, zone = settings.start, named_zone(settings.time_zone or time_zone)
    if start is not None and not FIRST_YEAR <= start.year <= LAST_YEAR:
        raise refusal("invalid_time", f"`start` is in the year {start.year}")
    if start is None or start.tzinfo is not None:
        return start and with_offset(start)
    if zone is None:
        raise refusal("missing_time_zone", "`start` has no offset; give it one, or set `time_zone`")
    try:
        return instants(start, zone)[-1 if settings.repeated_hour == "second" else 0]
    except CellError as error:
        raise refusal(error.reason, f"`start`: {error}") from None


def within(line: Timeline, span: Horizon, columns: Columns) -> Timeline:
    """The rows that overlap the horizon. They must cover it, with no gap and no time twice."""
    kept = slice(bisect_right(line.ends, span.start), bisect_left(line.starts, span.end))
    part = Timeline(line.positions[kept], line.starts[kept], line.ends[kept])
    if not part.starts or part.starts[0] > span.start or part.end < span.end:
        columns.reject(
            line.positions[0],
            "horizon_not_covered",
            f"this series runs from {line.starts[0]} to {line.end}, with no rows for some of {span.start} to "
            f"{span.end}; add them, or change `start` or `slots`",
        )
    reject_uneven(part, columns)
    return part


def reject_uneven(line: Timeline, columns: Columns, gaps_too: bool = True) -> None:
    for index, (after, position) in enumerate(zip(line.starts[1:], line.positions[1:], strict=True)):
        before, end, row = line.starts[index], line.ends[index], columns.table.rows[line.positions[index]][0]
        if after == before:
            hint = _why_twice(line.positions[index], position, columns)
            columns.reject(position, "duplicate_time", f"{after} is in row {row} too; {hint}")
        elif after < end or (gaps_too and after > end):
            gap, step = (after - before) / _MINUTE, (end - before) / _MINUTE
            changing = _clocks_change(before, columns)
            hint = "; clocks change here, so see `time_zone` and `repeated_hour`" if changing else ""
            problem = f"{after} is {gap:g} minutes after row {row}, but the table's step is {step:g}{hint}"
            columns.reject(position, "uneven_step", problem)


def _why_twice(one: int, other: int, columns: Columns) -> str:
    table = columns.table
    pairs = enumerate(zip(table.headers, table.rows[one][1], table.rows[other][1], strict=False))
    for index, (header, first, second) in pairs:
        is_label = isinstance(second, str) and second[0].isalpha()
        if first != second and is_label and index not in table.columns.values():
            return f"the two differ in {shown(header)}, by which `where` picks rows"
    return "remove one, or if clocks go back then, check `time_zone`"


def _clocks_change(near: datetime, columns: Columns) -> bool:
    around = (near + timedelta(hours=hours) for hours in (-2, 2))
    return len({time.astimezone(columns.zone or UTC).utcoffset() for time in around}) > 1


def slot_means(values: NDArray[np.float64], line: Timeline, span: Horizon) -> list[float]:
    """Each slot's mean of the rows that overlap it, which keeps the energy whichever step is the longer."""
    seconds = line.edge_seconds - span.start.timestamp()
    edges = 60 * span.slot_minutes * np.arange(span.slots + 1)
    if np.array_equal(seconds, edges):
        means = values
    else:
        running = np.concatenate([[0.0], np.cumsum(values * np.diff(seconds))])
        means = np.diff(np.interp(edges, seconds, running)) / edges[1]
    rounded: list[float] = (np.round(means, 6) + 0.0).tolist()  # to a milliwatt, which drops the noise of the sums
    return rounded
