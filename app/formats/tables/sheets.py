"""Gets rows of cells out of CSV, an xlsx workbook, JSON or a ZIP archive of such files, told apart by content."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import PurePosixPath
from typing import Any

import openpyxl

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import listed, shown
from app.formats.settings import TableSettings
from app.formats.tables.trees import entsoe_prices, json_lists
from app.formats.text import decode_text, looks_like_json

MAX_CELLS = 10_000_000
MAX_COLUMNS = 50_000
_MAX_SHEETS = 400  # a file for each day of a year
_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".geojson", ".xml")
_DELIMITERS = ",;\t|"
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: ?[(\[][^()\[\]]{1,30}[)\]])?')
_SPACED_CELL_OR_TIME = re.compile(rf"\d+[-./]\d+[-./]\d+ \d+:\S+|{_SPACED_CELL.pattern}")
_LONGEST_SPACED_ROW = 1 << 20
_MAX_PACKING_RATIO = 100  # ordinary workbooks pack 5 to 20 times
_SMALL_WORKBOOK_BYTES = 4 << 20


class Percentage(float):
    """A workbook's number that is shown as a percentage, and so stored as a fraction."""


Cell = str | float | datetime | date | time | timedelta | None
Row = tuple[int, list[Cell]]
"""A row's number in the file, and its cells up to the last that is not empty."""


@dataclass(frozen=True, slots=True)
class TableFile:
    """A CSV file, a workbook, JSON with a list in it, or a ZIP archive of CSV or JSON files."""

    raw: bytes
    max_unpacked_bytes: int = 128 << 20


@dataclass(frozen=True, slots=True)
class Sheet:
    """One place where the table may be: a workbook's sheet, or a text file split by one delimiter."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    delimiter: str | None = None
    warning: str | None = None
    items: int = 0
    """Of a list in JSON: its length. The longest list is the data, and the others describe it."""


def first_rows(sheet: Sheet, count: int) -> Iterator[Row]:
    """Quotes are in the wrong places for every delimiter but the right one, which reports them when read in full."""
    try:
        yield from islice(sheet.rows(), count)
    except InvalidInputError as error:
        if sheet.delimiter is None or error.faults[0].code != "unreadable_table":
            raise


def open_sheets(file: TableFile, settings: TableSettings) -> list[Sheet]:
    if file.raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal("unreadable_table", "The file is an old .xls workbook or has a password; save it as xlsx or CSV")
    if not file.raw.startswith(b"PK\x03\x04"):
        sheets = _text_sheets(file.raw, settings.encoding)
        return _wanted(sheets, settings.sheet) if any(sheet.name for sheet in sheets) else sheets
    if (members := _archived_tables(file)) is None:
        return _workbook_sheets(file, settings.sheet)
    parts = [(name, _text_sheets(raw, settings.encoding)) for name, raw in members.items()]
    return _wanted([replace(sheet, name=name) for name, sheets in parts for sheet in sheets], settings.sheet)


def _wanted(sheets: list[Sheet], wanted: str | None) -> list[Sheet]:
    chosen = [sheet for sheet in sheets if wanted is None or (sheet.name or "").casefold() == wanted.strip().casefold()]
    if wanted is not None and not chosen:
        names = list(dict.fromkeys(sheet.name or "" for sheet in sheets))
        raise refusal("unknown_sheet", f"The file has no table {shown(wanted)}, only {listed(names)}")
    return chosen


def _archived_tables(file: TableFile) -> dict[str, bytes] | None:
    """The text tables in a ZIP archive, by their names without folder and ending. None for a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return None
            _check_unpacked_size(file)
            paths = {name: PurePosixPath(name) for name in archive.namelist()}
            tables = [name for name, path in paths.items() if path.suffix.lower() in _ENDINGS and path.name[0] != "."]
            if not 0 < len(tables) <= _MAX_SHEETS:
                raise refusal("unreadable_table", f"The archive should hold 1 to {_MAX_SHEETS} CSV or JSON files")
            stems = Counter(paths[name].stem for name in tables)
            return {paths[name].stem if stems[paths[name].stem] == 1 else name: archive.read(name) for name in tables}
    except InvalidInputError:
        raise
    except Exception as error:  # as with a workbook
        raise _damaged(error) from None


def _listed_rows(rows: list[list[Any]]) -> Iterator[Row]:
    """Numbered as items are counted, from 1."""
    return _filled((number, list(cells)) for number, cells in enumerate(rows))


def _text_sheets(raw: bytes, encoding: str | None) -> list[Sheet]:
    decoded = decode_text(raw, encoding)
    doubt = decoded.doubt(decoded.text)
    warning = doubt and f"{doubt}, set `encoding`"
    is_json = looks_like_json(raw)
    if is_json or re.match(r"\s*<(\?xml|\w+_MarketDocument)", decoded.text):
        lists = json_lists(decoded.text) if is_json else entsoe_prices(decoded.text)
        return [Sheet(partial(_listed_rows, rows), name, ",", warning, len(rows)) for name, rows in lists.items()]
    text = re.sub(r"(?m)^```\w*$", "", decoded.text)  # the fence of a table copied from a page
    delimiters = [mark for mark in _DELIMITERS if mark in text] or [","]
    sheets = [Sheet(partial(_text_rows, text, mark), delimiter=mark, warning=warning) for mark in delimiters]
    if _is_spaced(text):
        sheets.append(Sheet(partial(_spaced_rows, text), delimiter=" ", warning=warning))
    return sheets


def _is_spaced(text: str) -> bool:
    """Whether spaces part the columns: the last row has some, and any comma in it may be a decimal mark."""
    last = text[-_LONGEST_SPACED_ROW:].strip().rpartition("\n")[2]
    is_parted = re.search(r"(?<!\d),|,(?!\d+(?: |$))|:\d\d,", last) or any(mark in text for mark in ";\t|")
    return " " in last and not is_parted


def _spaced_rows(text: str) -> Iterator[Row]:
    """A unit stays with its header, and a time with its date unless the header has a word for each."""

    def lines() -> Iterator[Row]:
        header: list[str] = []
        for number, line in enumerate(text.split("\n"), start=1):
            cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line.lstrip("# "))]
            if not cells or not re.match(r"[-+.]?\d", cells[-1]):
                header = cells or header
            elif len(cells) > len(header):
                cells = [cell.strip('"') for cell in _SPACED_CELL_OR_TIME.findall(line)]
            yield number, [cell or None for cell in cells]

    return _filled(lines())


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    def lines() -> Iterator[Row]:
        # Strict, because a quote that is never closed would else swallow the rows after it.
        reader = csv.reader(io.StringIO(unpadded), delimiter=delimiter, skipinitialspace=True, strict=True)
        number = 1
        try:
            for cells in reader:
                yield number, [cell.strip() or None for cell in cells]
                number = reader.line_num + 1
        except csv.Error as error:
            raise refusal(
                "unreadable_table", f"Row {number} has a stray quotation mark or huge cell: {error}"
            ) from None

    unpadded = re.sub(f'(?m)(?<=[^"{delimiter}\\s])" +(?=[{delimiter}]|$)', '"', text) if '" ' in text else text
    return _filled(lines())


def _workbook_sheets(file: TableFile, wanted: str | None) -> list[Sheet]:
    try:
        _check_unpacked_size(file)
        workbook = openpyxl.load_workbook(io.BytesIO(file.raw), read_only=True, data_only=True, keep_links=False)
    except InvalidInputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, expat or openpyxl, each in its own way
        raise _damaged(error) from None
    if wanted is None:
        chosen = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"][:_MAX_SHEETS]
    else:
        chosen = [sheet for sheet in workbook.worksheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
        if not chosen:
            message = f"The workbook has no sheet {shown(wanted)}, only {listed(workbook.sheetnames)}"
            raise refusal("unknown_sheet", message)
    return [Sheet(partial(_workbook_rows, sheet), name=sheet.title) for sheet in chosen]


def _check_unpacked_size(file: TableFile) -> None:
    """The sizes that a zip file declares can be trusted, because `zipfile` never reads past them."""
    with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limit = min(file.max_unpacked_bytes, max(_SMALL_WORKBOOK_BYTES, _MAX_PACKING_RATIO * len(file.raw)))
    if size > limit:
        message = f"The workbook unpacks to {size:,} bytes, above the limit of {limit:,}; save the table as CSV"
        raise refusal("table_too_large", message)


def _workbook_rows(sheet: Any) -> Iterator[Row]:
    def lines() -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers declare too few rows, others a million empty ones
        try:
            for number, cells in enumerate(sheet.iter_rows(), start=1):
                yield number, [_workbook_cell(cell) for cell in cells]
        except Exception as error:  # as on opening
            raise _damaged(error) from None

    return _filled(lines())


def _workbook_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, str | bool):
        return str(value).strip() or None
    if isinstance(value, int) and abs(value) > 2**53:  # a long id, which a float would round
        return str(value)
    if isinstance(value, int | float):
        return Percentage(value) if re.search(r'(?<!["\\])%(?!")', cell.number_format) else float(value)
    return value if isinstance(value, date | time | timedelta) else None


def _damaged(error: Exception) -> InvalidInputError:
    return refusal("unreadable_table", f"The file is not a readable xlsx workbook ({shown(error)}); save it as CSV")


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    """The rows that hold anything. Empty cells count towards the limit, since they too take time."""
    seen = 0
    for number, cells in rows:
        seen += max(len(cells), 4)
        if seen > MAX_CELLS or len(cells) > MAX_COLUMNS:
            raise too_large()
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            yield number, cells


def too_large() -> InvalidInputError:
    message = f"The table is above the limit of {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns; split it"
    return refusal("table_too_large", message)


def cell_text(cell: Cell) -> str:
    """A cell as an id or header: a workbook's 12.0 is the 12 that was typed."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)
