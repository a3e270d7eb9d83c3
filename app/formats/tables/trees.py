"""The tables inside JSON, GeoJSON and ENTSO-E's XML, each as a header and its rows."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree  # type: ignore[import-untyped]

from app.domain.errors import refusal
from app.domain.wording import shown
from app.formats.json_text import load_json

Rows = list[list[Any]]
Record = dict[tuple[str, ...], str | float | None]

_OBJECT_A_LINE = re.compile(r"\s*\{[^\n]*\}[ \t]*\n\s*\{")  # JSON Lines
_TIME_KEY = re.compile(r"\d{4}-\d\d-\d\d[T ]\d.*|\d{10}|\d{13}")
_DEEPEST = 8
_SPARSEST = 30
_LONGEST_PERIOD_STEPS = 200_000


def json_lists(text: str) -> dict[str, Rows]:
    """Each list of objects by its name, with nested objects' members as further columns."""
    lines = [line for line in text.split("\n") if line.strip()] if _OBJECT_A_LINE.match(text) else None
    document = (
        [load_json(line, f"Item {at}") for at, line in enumerate(lines, 1)] if lines else load_json(text, "The file")
    )
    if isinstance(document, dict) and isinstance(document.get("features"), list):
        lists = _features(document)
    else:
        lists = dict(_lists(document, "items", _DEEPEST))
    if not lists:
        raise refusal("unreadable_table", "The file is JSON, but holds no list of objects to read as a table")
    return {name: _rows(records) for name, records in lists.items()}


def _lists(node: Any, name: str, depth: int) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        yield name, [dict(_members(item)) for item in node]
        if len(node) == 1 and depth:  # a wrapper, such as the one home of an account
            yield from ((inner, records) for inner, records in _lists(node[0], name, depth - 1) if len(records) > 1)
    elif isinstance(node, list) and node and all(isinstance(item, list) and len(item) == 2 for item in node):
        yield name, [{("time",): _cell(time), ("value",): _cell(value)} for time, value in node]  # as charts take it
    elif isinstance(node, dict) and node and all(map(_TIME_KEY.fullmatch, node)):
        yield name, [dict(_members({"time": time} | _named(value, name))) for time, value in node.items()]
    elif isinstance(node, dict) and (records := _headed_rows(node)):
        yield name, records
    elif isinstance(node, dict) and depth:
        unit = {("unit",): _cell(node["unit"])} if isinstance(node.get("unit"), str) else {}
        plain = {key: value for key, value in node.items() if isinstance(value, list) and _is_column(value)}
        if len(plain) > 1 and len(set(map(len, plain.values()))) == 1:
            rows = zip(*plain.values(), strict=True)
            yield name, [unit | {(key,): _cell(cell) for key, cell in zip(plain, row, strict=True)} for row in rows]
        for key, value in node.items():
            for found, records in _lists(value, key, depth - 1):
                yield found, [unit | record for record in records] if unit else records


def _named(value: Any, name: str) -> dict[str, Any]:
    return value if isinstance(value, dict) else {"value" if name == "items" else name: value}


def _headed_rows(node: dict[str, Any]) -> list[Record]:
    """Rows as lists, with their header apart from them, as ERCOT's service and data frames give it."""
    header, rows = node.get("columns") or node.get("fields"), node.get("data")
    if not (isinstance(header, list) and isinstance(rows, list)):
        return []
    names = [str(one.get("name") if isinstance(one, dict) else one) for one in header]
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return []
    if isinstance(index := node.get("index"), list) and len(index) == len(rows):
        names, rows = ["index", *names], [[label, *row] for label, row in zip(index, rows, strict=True)]
    return [{(name,): _cell(cell) for name, cell in zip(names, row, strict=True)} for row in rows]


def _is_column(values: list[Any]) -> bool:
    return bool(values) and not any(isinstance(value, list | dict) for value in values)


def _members(item: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str | float | None]]:
    for name, value in item.items():
        if isinstance(value, dict) and len(path) < _DEEPEST:
            yield from _members(value, (*path, name))
        else:
            yield (*path, name), _cell(value)


def _cell(value: Any) -> str | float | None:
    if value is None or isinstance(value, list | dict):
        return None
    if isinstance(value, str | bool) or abs(value) > 2**53 or not math.isfinite(value):
        return re.sub("[\ud800-\udfff]", "\ufffd", str(value)).strip() or None
    return float(value)


def _rows(records: list[Record]) -> Rows:
    """A nested member goes by its own name, unless another has that too."""
    paths = list(dict.fromkeys(path for record in records for path in record))
    if len(paths) * len(records) > _SPARSEST * (sum(map(len, records)) + len(records)):
        raise refusal("unreadable_table", "The JSON's objects have hardly any names in common, so they make no table")
    uses = Counter(path[-1] for path in paths)
    header = [_cell(path[-1] if uses[path[-1]] == 1 else ".".join(path)) for path in paths]
    return [header, *([record.get(path) for path in paths] for record in records)]


def _features(collection: dict[str, Any]) -> dict[str, list[Record]]:
    """Points with their `lon` and `lat`, which GeoJSON gives in this order, and apart from them the lines."""
    crs = str(collection.get("crs") or "CRS84")
    if not re.search("CRS84|4326|4258|4269", crs):
        raise refusal("unreadable_table", f"The GeoJSON has the crs {shown(crs)}; export it in WGS 84 (EPSG:4326)")
    lists: dict[str, list[Record]] = {}
    for number, feature in enumerate(collection["features"], start=1):
        match feature:
            case {"properties": dict(properties)}:
                record = dict(_members(properties))
            case dict():
                record = {}
            case _:
                raise refusal("unreadable_table", f"Feature {number} of the GeoJSON is no object")
        if feature.get("id") is not None and not any(path[-1].casefold().endswith(("id", "name")) for path in record):
            record[("id",)] = _cell(feature["id"])
        kind = "points"
        match feature.get("geometry"):
            case {"type": "Point", "coordinates": [lon, lat, *_]} | {
                "type": "MultiPoint",
                "coordinates": [[lon, lat, *_]],
            }:
                record = {path: cell for path, cell in record.items() if path[-1].casefold() not in ("lat", "lon")}
                record |= {("lat",): _cell(lat), ("lon",): _cell(lon)}
            case {"type": "LineString" | "MultiLineString"}:
                kind = "lines"
        lists.setdefault(kind, []).append(record)
    return lists


def entsoe_prices(text: str) -> dict[str, Rows]:
    """A Publication_MarketDocument. It may leave out a point whose price is that of the one before."""
    try:
        root = ElementTree.fromstring(text.strip())
        rows = [row for series in root.iterfind("{*}TimeSeries") for row in _series_rows(series)]
    except (ParseError, DefusedXmlException, ValueError, OverflowError) as error:
        raise refusal("unreadable_table", f"The file is XML that cannot be read: {shown(error)}") from None
    if not rows:
        raise refusal("unreadable_table", "The file is XML, but not ENTSO-E's document of prices; save it as CSV")
    return {"prices": [["start", "end", "price", "unit", "Area", "Sequence"], *rows]}


def _series_rows(series: Element) -> Iterator[list[Any]]:
    def text(parent: Element, name: str) -> str:
        return (parent.findtext("/".join(f"{{*}}{step}" for step in name.split("/"))) or "").strip()

    unit = f"{text(series, 'currency_Unit.name')}/{text(series, 'price_Measure_Unit.name')}"
    sequence = f"Sequence {text(series, 'classificationSequence_AttributeInstanceComponent.position') or 1}"
    for period in series.iterfind("{*}Period"):
        prices = {int(text(point, "position")): text(point, "price.amount") for point in period.iterfind("{*}Point")}
        if not any(prices.values()):
            continue
        start, end = (datetime.fromisoformat(text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
        length = re.fullmatch(r"PT([1-9]\d*)([MH])", text(period, "resolution"))
        step = timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1)) if length else end - start
        if not timedelta() < end - start <= step * _LONGEST_PERIOD_STEPS:
            raise ValueError(f"a period runs from {start} to {end}")
        price = None
        for index in range((end - start) // step):
            price = prices.get(index + 1, price if text(series, "curveType") == "A03" else None)
            edges = [(start + step * count).isoformat() for count in (index, index + 1)]
            yield [*edges, float(price) if price else None, unit, text(series, "in_Domain.mRID") or None, sequence]
