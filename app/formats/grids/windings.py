"""Transformer nameplates as branches."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from app.formats.grids.circuit import Branch, Node
from app.formats.grids.rows import ElementError

Z = TypeVar("Z", float, complex)


class Winding(NamedTuple):
    node: Node
    rated_kv: float
    tapped_kv: float
    closed: bool = True


def short_circuit_impedance(magnitude: float, resistance: float) -> complex:
    """A negative magnitude stands for a negative reactance, as in one leg of a three-winding transformer."""
    return complex(resistance, math.copysign(math.sqrt(max(magnitude**2 - resistance**2, 0.0)), magnitude))


def magnetising_admittance(current: float, loss: float) -> complex:
    """From the no-load current and loss, both per-unit of the rating."""
    return short_circuit_impedance(abs(current), loss).conjugate()


def impedance_base(end: Winding, mva: float) -> float:
    """What a transformer's own per-unit impedance is in that of the bus at `end`."""
    return (end.tapped_kv / end.node.kv) ** 2 / mva


def transformer(name: str, label: str, start: Winding, end: Winding, mva: float, z: complex, y: complex) -> Branch:
    """`z` and `y` are per-unit of the rating and of the tapped voltage at `end`; half of `y` goes to each side."""
    if min(start.tapped_kv, end.tapped_kv) <= 0:
        raise ElementError("its tap position leaves a winding with no voltage")
    ratio = (start.tapped_kv / start.node.kv) / (end.tapped_kv / end.node.kv)
    base = impedance_base(end, mva)
    # Whichever winding reaches its rated current first sets the limit.
    max_current = mva * min(end.node.kv / end.rated_kv, ratio * start.node.kv / start.rated_kv)
    return Branch(
        name,
        label,
        start.node,
        end.node,
        z * base,
        y_start=y / base / 2,
        y_end=y / base / 2,
        ratio=ratio,
        max_current=max_current,
        is_transformer=True,
        start_closed=start.closed,
        end_closed=end.closed,
    )


def star_windings(windings: Sequence[str], degrees: Sequence[float]) -> list[tuple[tuple[str, str], float]]:
    """Each leg's windings and shift, from an earthed star point outwards. `degrees` is how far each winding lags."""
    star_degrees = degrees[0] + (0 if windings[0].startswith("y") else 30)
    return [(("yn", winding), lag - star_degrees) for winding, lag in zip(windings, degrees, strict=True)]


def star_legs(between: Sequence[Z], mva: Sequence[float]) -> list[Z]:
    """Each winding's impedance to the star point, per-unit of its own rating.

    `between` holds those of windings 1-2, 1-3 and 2-3, each per-unit of the smaller rating of its pair.
    """
    z12, z13, z23 = (z / min(mva[i], mva[j]) for z, (i, j) in zip(between, ((0, 1), (0, 2), (1, 2)), strict=True))
    return [(z12 + z13 - z23) / 2 * mva[0], (z12 + z23 - z13) / 2 * mva[1], (z13 + z23 - z12) / 2 * mva[2]]
