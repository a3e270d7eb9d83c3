"""The scenarios that a benchmark is given on its command line."""

import gzip
import json
from pathlib import Path
from typing import Any

from app.domain.phases import says_phases
from app.domain.validation import parse_scenario
from app.examples import NAMES, example, synthetic

BALANCED = [name for name in NAMES if not says_phases(parse_scenario(example(name)))]
_TOWN = {"buses": 1000, "stations": 50, "slots": 96, "headroom": 0.5}
_CITY = {"buses": 10_000, "stations": 400, "requests": 10_000, "slots": 96}
_FEEDER = {"buses": 200, "stations": 20, "requests": 700, "slots": 48}
GENERATED: dict[str, dict[str, Any]] = {  # arguments of `synthetic`
    "feeder": _FEEDER,
    "feeder-overloaded": _FEEDER | {"headroom": 0.3},
    "feeder-plugs": _FEEDER | {"plugs": True},
    "town": _TOWN | {"requests": 1000},
    "town-overloaded": _TOWN | {"requests": 10_000},
    "city": _CITY,
}
_IDS = {"id", "bus", "from_bus", "to_bus", "hv_bus", "lv_bus", "station", "from_node", "to_node"}


def side_by_side(scenario: dict[str, Any], times: int) -> dict[str, Any]:
    """So many copies of a scenario with one PCC, each under its own."""

    def copies(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [
            entry | {field: f"{n}/{entry[field]}" for field in entry.keys() & _IDS}
            for n in range(times)
            for entry in entries
        ]

    grid, forecast = scenario["grid"] | {"pcc": [scenario["grid"]["pcc"]]}, scenario["forecast"]
    return scenario | {
        "grid": {field: copies(value) if isinstance(value, list) else value for field, value in grid.items()},
        "forecast": forecast | {"loads": copies(forecast["loads"])},
        "requests": copies(scenario["requests"]),
    }


def read_scenario(source: str) -> dict[str, Any]:
    """A bundled example or a generated scenario by name, or a JSON file, gzipped or not."""
    if source in NAMES:
        return example(source)
    if source in GENERATED:
        return synthetic(**GENERATED[source])
    data = Path(source).read_bytes()
    return json.loads(gzip.decompress(data) if source.endswith(".gz") else data)


def short_name(source: str) -> str:
    return Path(source).name.split(".")[0]
