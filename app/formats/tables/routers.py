"""The answers of OSRM's table service and Valhalla's matrix service. Neither names its points."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.domain.errors import InvalidInputError, refusal
from app.domain.grid import Grid
from app.domain.places import EARTH_RADIUS_KM, USUAL_STRAIGHT_LINE_FACTOR, station_positions
from app.domain.wording import shown
from app.formats.json_text import load_json
from app.formats.settings import RoadSettings
from app.formats.tables.matrices import MOST_KM, MOST_MINUTES, Matrix, station_ids
from app.formats.tables.units import DISTANCE
from app.formats.text import decode_text, looks_like_json

Floats = NDArray[np.float64]

_MARKS = re.compile(rb'"(?:sources_to_targets|durations|distances|error_code)"\s*:|^\W*\{\s*"(?:code|message)"')
_FARTHEST_SNAP_KM = 1.0
"""A router moves each point to the nearest road."""
_AS_NEAR_KM = 0.05
_UNLIKE_SIZES = "its parts differ in size"


def is_router_answer(raw: bytes) -> bool:
    return looks_like_json(raw) and _MARKS.search(raw.replace(b"\x00", b"")) is not None


def router_matrix(raw: bytes, settings: RoadSettings, grid: Grid | None) -> Matrix:
    answer = load_json(decode_text(raw, settings.encoding).text, "The file")
    try:
        if answer.get("code", "Ok") != "Ok" or "error_code" in answer:
            said = answer.get("message") or answer.get("error") or answer.get("code")
            raise refusal("unreadable_table", f"The file is a router's refusal, and no matrix: {shown(said)}")
        km, seconds = _valhalla(answer) if "sources_to_targets" in answer else _osrm(answer)
        sources, targets = _points(answer.get("sources")), _points(answer.get("destinations") or answer.get("targets"))
        warnings = []
        if km is None and sources is not None and targets is not None and seconds is not None:
            factor = grid.straight_line_factor if grid else USUAL_STRAIGHT_LINE_FACTOR
            if seconds.shape != (len(sources), len(targets)):
                raise ValueError(_UNLIKE_SIZES)
            km = np.where(np.isnan(seconds), np.nan, factor * _apart_km(sources, targets))
            warnings.append(
                f"The answer has no distances, so they are straight lines times {factor:g}. "
                "Ask OSRM with annotations=duration,distance for the real ones"
            )
        if km is None:
            raise refusal("missing_column", "The answer has no distances. Ask OSRM with annotations=duration,distance")
        minutes = np.full(km.shape, np.nan) if seconds is None else seconds / 60
        sizes = [
            size if points is None else len(points) for size, points in zip(km.shape, (sources, targets), strict=True)
        ]
        if minutes.shape != km.shape or sizes != list(km.shape) or not km.size:
            raise ValueError(_UNLIKE_SIZES)
        if (np.abs(km) > MOST_KM).any() or (np.abs(minutes) > MOST_MINUTES).any() or (km < -1).any():
            raise ValueError("it has a drive of an impossible length")
    except InvalidInputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise refusal(
            "unreadable_table", f"The file is not a matrix as OSRM or Valhalla gives it: {shown(error)}"
        ) from None
    origins, destinations = _names(km.shape, sources, targets, settings, grid, warnings)
    return Matrix(
        origins, destinations, np.maximum(km, 0), np.maximum(minutes, 0), warnings
    )  # OSRM gives -0.1 at times


def _table(rows: Any, factor: float = 1.0) -> Floats | None:
    return None if rows is None else np.array(rows, float) * factor


def _osrm(answer: dict[str, Any]) -> tuple[Floats | None, Floats | None]:
    """Metres and seconds. GraphHopper and openrouteservice answer alike, and the latter may name another unit."""
    unit = DISTANCE.units[answer.get("metadata", {}).get("query", {}).get("units", "m")]
    return _table(answer.get("distances"), unit.factor), _table(answer.get("durations", answer.get("times")))


def _valhalla(answer: dict[str, Any]) -> tuple[Floats | None, Floats | None]:
    """The answer's `units` and seconds, as two matrices or as an object for each pair."""
    entries = answer["sources_to_targets"]
    factor = DISTANCE.units["mi"].factor if str(answer.get("units", "")).startswith("mi") else 1.0
    if isinstance(entries, dict):
        return _table(entries.get("distances"), factor), _table(entries.get("durations"))
    if entries and isinstance(entries[0], list):
        distances, times = ([[pair.get(name) for pair in row] for row in entries] for name in ("distance", "time"))
        return _table(distances, factor), _table(times)
    rows, columns = (np.array([pair[name] for pair in entries], np.uint32) for name in ("from_index", "to_index"))
    if (int(rows.max()) + 1) * (int(columns.max()) + 1) != len(entries):
        raise ValueError(_UNLIKE_SIZES)
    km, seconds = np.full((2, rows.max() + 1, columns.max() + 1), np.nan)
    km[rows, columns], seconds[rows, columns] = ([pair.get(name) for pair in entries] for name in ("distance", "time"))
    return km * factor, seconds


def _points(points: Any) -> Floats | None:
    """Latitudes and longitudes. Older versions of Valhalla wrap the list in another."""
    if not points:
        return None
    points = points[0] if isinstance(points[0], list) else points
    return np.array(
        [one["location"][1::-1] if "location" in one else (one["lat"], one["lon"]) for one in points], float
    )


def _apart_km(some: Floats, others: Floats) -> Floats:
    """From each of some to each of the others, by the haversine formula."""
    (lat, lon), (other_lat, other_lon) = np.radians(some).T[:, :, None], np.radians(others).T
    across = np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    km: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(np.sin((lat - other_lat) / 2) ** 2 + across, 1)))
    return km


def _names(
    shape: tuple[int, ...],
    sources: Floats | None,
    targets: Floats | None,
    settings: RoadSettings,
    grid: Grid | None,
    warnings: list[str],
) -> tuple[list[str], list[str]]:
    """By the setting, else by the stations' coordinates, else by their order."""
    given = settings.stations[0].split(",") if len(settings.stations) == 1 else settings.stations
    placed = zip(grid.stations, station_positions(grid.stations, grid.buses), strict=True) if grid else ()
    located = {station.id: position for station, position in placed if position}
    if not given and grid and len(located) == len(grid.stations) > 0 and sources is not None and targets is not None:
        origins, destinations = (station_ids(_nearest(points, located), None) for points in (sources, targets))
        return origins, destinations
    same_points = sources is None or targets is None or shape[0] != shape[1] or np.allclose(sources, targets, 0, 1e-3)
    if shape[0] != shape[1] or not same_points:
        message = "The answer's sources are not its destinations, so only the stations' coordinates can name them"
        raise refusal("unknown_station", f"{message}. Give every station lat and lon, or ask for all against all")
    if given:
        names = station_ids([name.strip() for name in given], grid)
    elif grid:
        names = [station.id for station in grid.stations]
        warnings.append("The answer's points were taken for the stations in their order; `stations` gives another")
    else:
        names = [str(index) for index in range(shape[0])]
        warnings.append("The answer does not name its points, so they are numbered from 0; `stations` names them")
    if len(names) != shape[0] or not all(0 < len(name) <= 200 and "\x00" not in name for name in names):
        message = f"The answer has {shape[0]:,} points, and there are {len(names):,} stations"
        raise refusal("wrong_length", f"{message}; set `stations` to the id of each point, in order")
    for name, point in zip(names, [] if sources is None else sources, strict=False):
        if name in located and (km := _apart_km(point[None], np.array([located[name]])).item()) > _FARTHEST_SNAP_KM:
            raise refusal("unknown_station", f"Station {shown(name)} is {km:,.1f} km from its point; check `stations`")
    return names, names


def _nearest(points: Floats, located: dict[str, tuple[float, float]]) -> list[str]:
    """Each point's station. Of several about as near, the first that is still free, which keeps their order."""
    ids, positions = list(located), np.array(list(located.values()))
    free, names = np.ones(len(ids), np.bool_), []
    for number, point in enumerate(points, start=1):
        km = np.where(free, _apart_km(point[None], positions)[0], np.inf)
        if not km.min() <= _FARTHEST_SNAP_KM:
            message = f"The answer's point {number} (lat {point[0]:g}, lon {point[1]:g}) is near no station of its own"
            raise refusal("unknown_station", f"{message}. OSRM takes lon before lat; `stations` names the points")
        chosen = int(np.argmax(km <= km.min() + _AS_NEAR_KM))
        free[chosen] = False
        names.append(ids[chosen])
    return names
