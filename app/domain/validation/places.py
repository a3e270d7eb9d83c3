"""The rules for coordinates and roads, and what is odd about them."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import resources
from statistics import median_low

from app.domain.columns import columns
from app.domain.forecast import Forecast
from app.domain.grid import Bus, Grid, Station
from app.domain.places import EARTH_RADIUS_KM, Position, Road, station_positions
from app.domain.scenario import Scenario
from app.domain.validation.report import Report, if_readable
from app.domain.wording import listed, quoted

_FAR_KM = 300.0
"""From the middle of a distribution grid."""
_FAR_FROM_ZONE_KM = 1500.0
_MINUTES_A_DAY = 1440


def check_places(grid: Grid, report: Report) -> None:
    for field in ("buses", "stations"):
        for index, place in enumerate(getattr(grid, field, [])):
            with if_readable:
                if fault := coordinate_fault(place.lat, place.lon):
                    report.at(field, index, element=place).add(*fault)
    stations = {getattr(station, "id", None) for station in getattr(grid, "stations", [])}
    for index, road in enumerate(getattr(grid, "roads", [])):
        with if_readable:
            if road.direct or road.daily_minutes:
                _check_road(road, stations, report.at("roads", index, element=road))


def coordinate_fault(lat: float | None, lon: float | None) -> tuple[str, str, str] | None:
    """The code, message and field of what is wrong with a pair of coordinates."""
    if lat is None or lon is None:
        missing = "lat" if lat is None else "lon"
        return None if lat is lon else ("missing_field", f"{missing} is missing: lat and lon come together.", missing)
    if abs(lat) <= 90 and abs(lon) <= 180:
        return None
    pair = f"lat ({lat:.10g}) and lon ({lon:.10g})"
    if abs(lon) <= 90 and abs(lat) <= 180:
        return "swapped_coordinates", f"{pair} look swapped: a latitude lies between -90 and 90.", "lat"
    hint = " They look like metres of a map projection; give WGS 84." if max(abs(lat), abs(lon)) > 1000 else ""
    message = f"{pair} are out of range: they must be degrees, from -90 to 90 and from -180 to 180.{hint}"
    return "out_of_range", message, "lat" if abs(lat) > 90 else "lon"


def _check_road(road: Road, stations: set[str | None], report: Report) -> None:
    for end in ("from_node", "to_node") if road.direct else ():
        if (node := getattr(road, end)) not in stations:
            report.add("unknown_station", f"a direct road joins two stations, and there is none {quoted(node)}.", end)
    if road.daily_minutes and road.minutes is not None:
        report.add("conflicting_fields", "it takes minutes or daily_minutes, not both.", "daily_minutes")
    if road.daily_minutes and _MINUTES_A_DAY % len(road.daily_minutes):
        message = f"daily_minutes has {len(road.daily_minutes)} values, which do not divide a day; give 24, 48 or 96."
        report.add("wrong_length", message, "daily_minutes")


def check_road_slots(grid: Grid, forecast: Forecast | None, report: Report) -> None:
    """Minutes by slot need the one forecast of a scenario. A stored grid has none: its slots move with each new one."""
    for index, road in enumerate(getattr(grid, "roads", [])):
        if not isinstance(minutes := getattr(road, "minutes", None), list):
            continue
        here = report.at("roads", index, element=road)
        if forecast is None:
            message = "a stored grid's forecasts start at any time, so minutes cannot go by slot. Give daily_minutes."
            here.add("minutes_by_slot", message, "minutes")
        elif len(minutes) != getattr(forecast, "slots", len(minutes)):
            message = f"minutes needs one value for each of {forecast.slots:,} slots; it has {len(minutes):,}."
            here.add("wrong_length", f"{message} For values by time of day, give daily_minutes.", "minutes")


def place_warnings(scenario: Scenario) -> list[str]:
    """How distances come about, whom they leave out, and coordinates that cannot be right."""
    grid, mode = scenario.grid, scenario.options.mode
    stations = {station.id for station in grid.stations}
    roads_at = Counter(node for road in grid.roads for node in (road.from_node, road.to_node))
    buses = [bus for bus, lat in zip(grid.buses, *columns(grid.buses, "lat"), strict=True) if lat is not None]
    positions = station_positions(grid.stations, buses)
    located = {station.id for station, position in zip(grid.stations, positions, strict=True) if position}
    straight = not grid.roads and len(located) > 1
    apart = stations - (located if straight else roads_at.keys()) if mode == "range_anxiety" else set()
    requests = scenario.requests if apart else []
    stranded = {request.station for request in requests if request.station in apart and request.range_km > 0}
    findings = {
        "Road ends that are no station and meet no other road, perhaps misspelt": [
            node for node, count in roads_at.items() if count == 1 and node not in stations
        ],
        f"Stations {'with no coordinates' if straight else 'on no road'}, whose drivers would accept a detour but "
        "cannot be redirected": sorted(stranded) if len(stations) > 1 else [],
    }
    warnings = [f"{text} ({len(ids):,}): {listed(ids)}." for text, ids in findings.items() if ids]
    if straight and mode != "greedy":
        warnings.append(
            f"The grid has no roads, so distances are straight lines times {grid.straight_line_factor:g} "
            "(straight_line_factor). They know of no river or one-way street; roads or a router's matrix do."
        )
    return warnings + coordinate_warnings([*grid.stations, *buses], grid.time_zone)


def coordinate_warnings(places: Sequence[Bus | Station], time_zone: str | None) -> list[str]:
    """Swapped coordinates are mostly in range. They show beside the others, or beside the time zone's own city."""
    located = [(place.id, position) for place in places if (position := place.position)]
    if not located:
        return []
    city = _zone_cities().get(time_zone or "")
    middle = _middle([position for _, position in located], city)
    if city and _is_swapped(middle, city, _FAR_FROM_ZONE_KM):
        middle = middle[1], middle[0]
    swapped = [name for name, position in located if _is_swapped(position, middle, _FAR_KM)]
    far = [name for name, position in located if min(_both_ways_km(position, middle)) > _FAR_KM]
    around = f"lat {middle[0]:.2f}, lon {middle[1]:.2f}"
    findings = {
        f"Places whose lat and lon look swapped, as the grid seems to be around {around}": swapped,
        f"Places over {_FAR_KM:g} km from the others, which are around {around}": far,
    }
    return [f"{text} ({len(ids):,}): {listed(ids)}." for text, ids in findings.items() if ids]


def _middle(positions: list[Position], city: Position | None) -> Position:
    """A place among the most: the median of the fullest square of some 500 km, or of the one nearest the city."""
    squares: dict[tuple[int, int], list[Position]] = {}
    for lat, lon in positions:
        squares.setdefault((round(lat / 5), round(lon / 5)), []).append((lat, lon))
    fullest = max(squares.values(), key=lambda inside: (len(inside), -_apart_km(inside[0], city) if city else 0))
    return median_low(lat for lat, _ in fullest), median_low(lon for _, lon in fullest)


def _is_swapped(position: Position, expected: Position, near_km: float) -> bool:
    as_given, swapped = _both_ways_km(position, expected)
    return swapped <= near_km < as_given and 2 * swapped < as_given


def _both_ways_km(position: Position, other: Position) -> Iterator[float]:
    yield _apart_km(position, other)
    yield _apart_km((position[1], position[0]), other) if abs(position[1]) <= 90 else math.inf


def _apart_km(one: Position, other: Position) -> float:
    """By the haversine formula."""
    lat, lon, other_lat, other_lon = map(math.radians, (*one, *other))
    across = math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(math.sqrt(math.sin((lat - other_lat) / 2) ** 2 + across), 1.0))


@cache
def _zone_cities() -> dict[str, Position]:
    """To the degree, from the time zone database."""
    table = resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\w\w\t([+-]\d\d)\d+([+-]\d{3})\d+\t(\S+)", table)
    return {zone: (float(lat), float(lon)) for lat, lon, zone in rows}
