"""Gives a table a header and a row for each time or each phase, where its file has another shape."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import groupby, islice, pairwise

from app.formats.tables.by_cells import PERIOD_HEADER, has_date, stamp_in
from app.formats.tables.money import price_unit
from app.formats.tables.numbers import has_numbers
from app.formats.tables.sheets import MAX_CELLS, Cell, Row, Sheet, cell_text, first_rows, too_large
from app.formats.tables.table import is_total
from app.formats.tables.units import ANY_SERIES, POWER, inner_unit, key

Rows = Iterator[Row]
Reshape = Callable[[Rows], Rows]

_HEAD_ROWS = 40
_MOST_LEADING_COLUMNS = 12
_FEWEST_TIMES = 12
"""Across a header. With fewer, they may be the names of some other columns."""
_PERIODS_A_DAY = {23, 24, 25, 46, 48, 50, 92, 96, 100, 288}
_NUMBERED = re.compile(
    r"(?P<word>hour|he|hr?|hh|sp|p|period|stunde|hora|ora)?(?P<number>\d{1,3})[ab]?(?:q(?P<q>[1-4]))?"
)
_HOUR_WORDS = ("hour", "he", "h", "hr", "stunde", "hora", "ora")
_DATE_PARTS = (
    "year|jahr|jaar|år|an+o|año|année",
    "month|monat|maand|måned|mes|mese|mois",
    "day|tag|dag|d[ií]a|giorno|jour",
)
_OF_A_PHASE = re.compile("(?:[pq]|load|power)?(?:phase|ph)?(?P<phase>[abc]|l[123])(?P<unit>[km]?(?:w|var))")
_MOST_LOAD_COLUMNS = 60
_OMIE_HEADER: list[Cell] = [
    *("Year", "Month", "Day", "Periodo"),
    *(f"Precio marginal {system} (EUR/MWh)" for system in ("portugués", "español")),
]


def row_for_each_time(sheet: Sheet) -> Sheet:
    head = [cells for _, cells in first_rows(sheet, _HEAD_ROWS)]
    for find in (_typed_records, _omie_prices, _date_in_parts, _times_across):
        if head and (reshape := find(head)):
            sheet = _reshaped(sheet, reshape)
            head = [cells for _, cells in first_rows(sheet, _HEAD_ROWS)]
    return sheet


def row_for_each_phase(sheet: Sheet) -> Sheet:
    """Loads with columns such as `Pa (kW)`, `P L2 (kW)` and `q_c_kvar`, and none for the sum."""
    for position, (_, header) in enumerate(first_rows(sheet, _HEAD_ROWS)):
        texts = [cell_text(cell) for cell in header[:_MOST_LOAD_COLUMNS]]
        powers: dict[str, dict[str, int]] = {}
        for index, text in enumerate(texts):
            if found := _OF_A_PHASE.fullmatch(key(text)):
                phase = {"l1": "a", "l2": "b", "l3": "c"}.get(found["phase"], found["phase"])
                powers.setdefault(found["unit"], {})[phase] = index
        by_phase = {index for columns in powers.values() for index in columns.values()}
        has_sum = any(inner_unit(text, POWER) for index, text in enumerate(texts) if index not in by_phase)
        if powers and all(len(columns) == 3 for columns in powers.values()) and not has_sum:
            return _reshaped(sheet, partial(_by_phase, position=position, powers=powers))
    return sheet


def _by_phase(rows: Rows, position: int, powers: dict[str, dict[str, int]]) -> Rows:
    yield from islice(rows, position)
    number, header = next(rows)
    taken = {index for columns in powers.values() for index in columns.values()}
    others = [index for index, cell in enumerate(header) if index not in taken and key(cell_text(cell)) != "phases"]
    yield number, [*(header[index] for index in others), "phases", *powers]
    for number, cells in rows:
        padded = cells + [None] * (len(header) - len(cells))
        for phase in "abc":
            if (values := [padded[columns[phase]] for columns in powers.values()]) != [None] * len(powers):
                yield number, [*(padded[index] for index in others), phase, *values, *cells[len(header) :]]


def _reshaped(sheet: Sheet, reshape: Reshape) -> Sheet:
    return replace(sheet, rows=lambda: reshape(sheet.rows()))


def _typed_records(head: list[list[Cell]]) -> Reshape | None:
    """AEMO's and ISO New England's reports begin each row with its kind: comment, header, data or trailer."""
    kinds = {cell_text(cells[0]) for cells in head}
    if head[0][0] != "C" or not ({"I", "H"} & kinds and "D" in kinds and kinds <= set("CIHDT")):
        return None

    def reshape(rows: Rows) -> Rows:
        """Of several tables in one report, the one with prices."""
        tables: list[list[Row]] = []
        for is_data, run in groupby(
            (row for row in rows if row[1][0] in ("I", "H", "D")), lambda row: row[1][0] == "D"
        ):
            if not is_data:
                tables.append([next(run)])  # a second header gives the columns' types
            elif tables:
                tables[-1] += run
        yield from next((table for table in tables if "RRP" in table[0][1]), tables[0])

    return reshape


def _omie_prices(head: list[list[Cell]]) -> Reshape | None:
    """OMIE's file has its name in place of a header, and a star for its last row."""
    if head[0] not in (["MARGINALPDBC"], ["MARGINALPDBCPT"]):
        return None
    return lambda rows: (
        (number, _OMIE_HEADER if cells == head[0] else cells) for number, cells in rows if cells != ["*"]
    )


def _date_in_parts(head: list[list[Cell]]) -> Reshape | None:
    """Columns of years, months and days become one of dates."""
    for position, (header, below) in enumerate(pairwise(head)):
        keys = [key(cell_text(cell)) for cell in header[:_MOST_LEADING_COLUMNS]]
        parts = [at for pattern in _DATE_PARTS for at, name in enumerate(keys) if re.fullmatch(pattern, name)]
        if len(parts) == len(_DATE_PARTS) and not has_date(below):
            return partial(_with_dates, position=position, parts=parts)
    return None


def _with_dates(rows: Rows, position: int, parts: list[int]) -> Rows:
    yield from islice(rows, position)
    header = None
    for number, cells in rows:
        header = header or cells
        texts = [_whole(cells[at]) for at in parts if at < len(cells) and cells[at]]
        day = "date" if cells == header else texts[0] if texts and is_total(texts[0]) else "-".join(texts)
        yield number, [day or None, *(cell for at, cell in enumerate(cells) if at not in parts)]


def _whole(cell: Cell) -> str:
    return re.sub(r"[.,]0$", "", cell_text(cell))


def _times_across(head: list[list[Cell]]) -> Reshape | None:
    """A header of times, over a row for each day or for each series."""
    for position, header in enumerate(head[:-1]):
        if len(header) <= _FEWEST_TIMES or not (found := _header_times(header)):
            continue
        first, names, times = found
        dated = [bool(re.search("dat[aeu]|day|tag", key(cell_text(cell)))) for cell in header[:first]]
        leading = [pair for cells in head[position + 1 :] for pair in zip(cells, dated, strict=False)]
        stamps = [(cell, stamp) for cell, is_dated in leading if (stamp := stamp_in(cell, True, serials_too=is_dated))]
        has_clocks = any(stamp.clock or (isinstance(cell, str) and ":" in cell) for cell, stamp in stamps)
        if has_clocks or any(PERIOD_HEADER.search(key(cell_text(cell))) for cell in header[:first]):
            return None  # each row has its own time, so the numbers in the header are buses
        days = [
            cell for cells in head[:position] for cell in cells if (one := stamp_in(cell)) and one.day and not one.clock
        ]
        if any(stamp.day for _, stamp in stamps):
            return partial(_stacked, position=position, first=first, names=names, times=times)
        if has_date(times[:1]) or days:
            day = None if has_date(times[:1]) else days[-1]
            return partial(_turned, position=position, first=first, name=names[0], times=times, day=day)
        return None
    return None


def _header_times(header: list[Cell]) -> tuple[int, list[str], list[Cell]] | None:
    """The first column of a run of times, the headers for them and for their values, and the times."""
    for first in range(1, min(_MOST_LEADING_COLUMNS, len(header) - _FEWEST_TIMES) + 1):
        unit = inner_unit(cell_text(header[first]), ANY_SERIES)
        stated = (
            cell_text(header[first]).removeprefix(unit[0]).removesuffix(unit[2]).strip(" _.:,-()[]") if unit else ""
        )
        labels = [cell_text(cell).replace(stated, "").strip(" _()[]") if unit else cell for cell in header[first:]]
        if found := _numbered_periods(labels) or _clock_times(labels):
            return first, [found[0], f"value ({stated})" if unit else "value"], found[1]
    return None


def _numbered_periods(labels: list[Cell]) -> tuple[str, list[Cell]] | None:
    """Such as `1`, `HE 24`, `Hour 3B` and `H1Q4`. They must count through a day."""
    run = []
    for label in labels[: max(_PERIODS_A_DAY) + 1]:
        if (found := _NUMBERED.fullmatch(key(_whole(label)))) is None:
            break
        run.append(found)
    numbers = [4 * (int(one["number"]) - 1) + int(one["q"]) if one["q"] else int(one["number"]) for one in run]
    if len(run) not in _PERIODS_A_DAY or numbers[0] > 1 or set(numbers) != set(range(numbers[0], numbers[-1] + 1)):
        return None
    is_hourly = run[0]["word"] in _HOUR_WORDS and len(run) <= 25
    return "Period (15 min)" if run[0]["q"] else "Hour" if is_hourly else "Period", [*map(str, numbers)]


def _clock_times(labels: list[Cell]) -> tuple[str, list[Cell]] | None:
    """A day that runs from 00:30 to midnight names the ends of its intervals."""
    count = next(
        (at for at, label in enumerate(labels) if not ((one := stamp_in(label)) and one.clock is not None)), None
    )
    times = labels[:count]
    if len(times) < _FEWEST_TIMES:
        return None
    first, last = stamp_in(times[0]), stamp_in(times[-1])
    if (
        first
        and last
        and first.clock
        and not (last.day or last.until)
        and last.clock in (timedelta(), timedelta(days=1))
    ):
        return "Interval end", [*times[:-1], "24:00"]
    return "time", times


def _stacked(rows: Rows, position: int, first: int, names: list[str], times: list[Cell]) -> Rows:
    """Each keeps the number of its day's row. An empty cell is no row, as a day may have fewer periods than columns."""
    yield from islice(rows, position)
    number, header = next(rows)
    yield number, [*header[:first], *names]
    made = 0
    for number, cells in rows:
        if not made and len(cells) > first and not has_numbers(cells):  # a row of units
            if price_unit(unit := cell_text(cells[first])) or key(unit) in ANY_SERIES.units:
                yield number, [*[None] * (first + 1), unit]
            continue
        if (made := made + len(times) * (first + 2)) > MAX_CELLS:
            raise too_large()
        for time, value in zip(times, cells[first:] if cells != header else [], strict=False):
            if value is not None:
                yield number, [*cells[:first], time, value]


def _turned(rows: Rows, position: int, first: int, name: str, times: list[Cell], day: Cell) -> Rows:
    """Rows become columns, headed by their labels. Each new row has the number of the column that it was."""
    yield from islice(rows, position)
    number, _ = next(rows)
    series = [cells for _, cells in rows if len(cells) > first]
    if len(series) * len(times) > MAX_CELLS:
        raise too_large()
    labels = (" ".join(cell_text(cell) for cell in cells[:first] if cell is not None) for cells in series)
    yield number, [*(["date in the title"] if day else []), name, *labels]
    for at, time in enumerate(times, start=first):
        yield at + 1, [*([day] if day else []), time, *(cells[at] if at < len(cells) else None for cells in series)]
