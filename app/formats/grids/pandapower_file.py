"""The tables of a pandapower JSON file. The modules and classes that it names are never looked up."""

import re
from contextlib import suppress
from typing import Any

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import quoted
from app.formats.grids.rows import ElementError, Row
from app.formats.json_text import load_json


def recognises(document: dict[str, Any]) -> bool:
    """Version 2.0 wrote the tables at the top level; later versions wrap them."""
    return document.get("_class") == "pandapowerNet" or _is_table(document.get("bus")) or _is_version_1(document)


def _is_version_1(document: dict[str, Any]) -> bool:
    """It wrote each table as bare columns."""
    return isinstance(buses := document.get("bus"), dict) and "vn_kv" in buses


def _is_table(value: object) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _content(wrapper: dict[str, Any], what: str) -> dict[str, Any]:
    content = wrapper.get("_object")
    if isinstance(content, str):
        content = load_json(content, what)
    if not isinstance(content, dict):
        raise refusal("invalid_file", f"{what} is not as pandapower's to_json writes it.")
    return content


class Net:
    def __init__(self, document: dict[str, Any]) -> None:
        self._entries = _content(document, "The network") if "_class" in document else document
        self._characteristics: dict[str, dict[tuple[str, float], Row]] = {}
        version = str(self._scalar("format_version") or self._scalar("version") or "1.x" * _is_version_1(document))
        if re.match(r"[01]\.", version) or _is_version_1(document):
            raise refusal(
                "unsupported_version",
                f"The file has pandapower format {quoted(version)}; 2.0 or later is needed. "
                "Open it in pandapower and save it again with to_json.",
            )

    def _scalar(self, name: str) -> object:
        value = self._entries.get(name)
        if isinstance(value, dict) and value.get("_module") == "numpy":
            value = value.get("_object")
            return load_json(value, name) if isinstance(value, str) else value
        return value

    @property
    def settings(self) -> Row:
        """The frequency, and the power-flow options saved with the network."""
        options = self._entries.get("user_pf_options")
        return Row(
            "network", "settings", (options if isinstance(options, dict) else {}) | {"f_hz": self._scalar("f_hz")}
        )

    @property
    def table_names(self) -> list[str]:
        return [name for name, value in self._entries.items() if _is_table(value)]

    def bus_points(self) -> dict[str, tuple[float, float]]:
        """x and y by bus: from its `geo` since format 3, and before that from `bus_geodata`. None is needed."""
        points = {}
        for table in ("bus_geodata", "bus"):
            with suppress(InvalidInputError):
                for row in self.rows(table):
                    with suppress(InvalidInputError, ElementError, TypeError, ValueError, LookupError):
                        points[row.id] = _point(row)
        return points

    def characteristic(self, kind: str, element: Row, step_column: str) -> Row:
        """The values that a table holds for a transformer or shunt at its present step."""
        table = f"{kind}_characteristic_table"
        if table not in self._characteristics:
            self._characteristics[table] = {
                (row.key("id_characteristic"), row.number("step")): row for row in self.rows(table)
            }
        name, step = element.key("id_characteristic_table"), element.number(step_column)
        if (name, step) not in self._characteristics[table]:
            raise ElementError(f"{table} has no step {step:g} for characteristic {name}")
        return self._characteristics[table][name, step]

    def rows(self, name: str) -> list[Row]:
        """In the order of their index. A table that the file lacks is empty."""
        if (table := self._entries.get(name)) is None:
            return []
        what = f"Table {quoted(name)}"
        content = _content(table if _is_table(table) else {}, what)
        try:
            rows = [Row(name, str(index), cells) for index, cells in _records(content)]
        except (TypeError, ValueError, KeyError, AttributeError):
            raise refusal("invalid_file", f"{what} has rows that do not match its columns or index.") from None
        return sorted(rows, key=lambda row: (len(row.id), row.id))


def _point(row: Row) -> tuple[float, float]:
    if row.table == "bus":
        geo: Any = load_json(text, "geo") if (text := row.text("geo")) else row.cells["geo"]
        row = Row(row.table, row.id, dict(zip("xy", geo["coordinates"], strict=False)))
    return row.number("x"), row.number("y")


def _records(content: dict[str, Any]) -> list[tuple[object, dict[str, object]]]:
    """pandas writes a table as columns, index and data, or as one mapping of index to value a column."""
    if content.get("type") == "FeatureCollection":  # geopandas
        points = [(each, (each["geometry"] or {}).get("coordinates", ())) for each in content["features"]]
        return [(each["id"], dict(zip("xy", point, strict=False)) | each["properties"]) for each, point in points]
    if isinstance(content.get("columns"), list):
        cells = (dict(zip(content["columns"], values, strict=True)) for values in content["data"])
        return list(zip(content["index"], cells, strict=True))
    records: dict[object, dict[str, object]] = {}
    for column, values in content.items():
        for index, value in values.items():
            records.setdefault(index, {})[column] = value
    return list(records.items())
