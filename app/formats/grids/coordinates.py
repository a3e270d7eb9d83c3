"""Tell longitudes and latitudes from a map projection or a drawing, which grid files keep in the same columns."""

import math
from collections.abc import Mapping
from statistics import median

from app.domain.places import EARTH_RADIUS_KM, Position
from app.formats.grids.circuit import Circuit

_NOT_DEGREES = "Coordinates that are not degrees, and left out; give the buses or stations lat and lon yourself"
_OFF_THE_MAP = "Coordinates far from all the others, and left out"
_FAR_KM = 500.0
_STRAIGHT_OVER_LENGTH = (0.2, 2.0)  # of the usual line; over 1 is the error of a bus's place
_LONGEST_USUAL_KM = 5.0  # of a line whose length is not known
_OPEN_SEA_DEGREES = 4.5  # around 0, 0, where drawings lie


def place_buses(circuit: Circuit, points: Mapping[str, tuple[float, float]], *, in_degrees: bool = False) -> None:
    """`points` are x and y by bus. Unless the file says `in_degrees`, the distances must fit the grid's lines."""
    points = {bus: (x, y) for bus, (x, y) in points.items() if bus in circuit.nodes and (x or y)}
    if not points:
        return
    swapped = 90 < abs(median(y for _, y in points.values())) <= 180
    given = {bus: (x, y) if swapped else (y, x) for bus, (x, y) in points.items()}
    middle = median(lat for lat, _ in given.values()), median(lon for _, lon in given.values())
    near = {bus: at for bus, at in given.items() if _on_earth(at) and _on_earth(middle) and _km(at, middle) < _FAR_KM}
    if len(near) <= len(given) / 2:
        doubt: str | None = "they look like a map projection or a drawing"
    else:
        doubt = None if in_degrees else _doubt(circuit, near, middle)
    if doubt:
        circuit.warn(_NOT_DEGREES, doubt)
        return
    for bus in given:
        if bus in near:
            circuit.nodes[bus].position = near[bus]
        else:
            circuit.warn(_OFF_THE_MAP, f"bus {bus}")


def _doubt(circuit: Circuit, positions: dict[str, Position], middle: Position) -> str | None:
    spans = [
        (_km(positions[line.start.id], positions[line.end.id]), line.km)
        for line in circuit.branches
        if line.start.id in positions and line.end.id in positions
    ]
    spans = [(straight, km) for straight, km in spans if straight]
    round_numbers = all(math.isclose(part, round(part, 1)) for at in positions.values() for part in at)
    if round_numbers or max(map(abs, middle)) < _OPEN_SEA_DEGREES:
        return "they look like a drawing"
    if ratios := [straight / km for straight, km in spans if km]:
        if not _STRAIGHT_OVER_LENGTH[0] <= (ratio := median(ratios)) <= _STRAIGHT_OVER_LENGTH[1]:
            return f"as degrees they put a line's ends {ratio:.3g} times its length apart"
    elif spans and (usual := median(straight for straight, _ in spans)) > _LONGEST_USUAL_KM:
        return f"as degrees they make the usual line {usual:.0f} km long"
    return None


def _on_earth(position: Position) -> bool:
    return abs(position[0]) <= 90 and abs(position[1]) <= 180


def _km(one: Position, other: Position) -> float:
    """On the plane that touches the earth between them."""
    east = math.remainder(one[1] - other[1], 360) * math.cos(math.radians(one[0] + other[0]) / 2)
    return EARTH_RADIUS_KM * math.radians(math.hypot(one[0] - other[0], east))
