"""An element of a solved model, and how its conductors become phases."""

import cmath
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.domain.wording import quoted
from app.formats.grids.circuit import Node
from app.formats.grids.rows import ElementError, Row

Admittances = NDArray[np.complex128]

EARTH = 0
PHASES = {1: "a", 2: "b", 3: "c"}
"""By node. Any other is a neutral."""


class Terminal(NamedTuple):
    bus: str
    nodes: list[int]
    """One for each conductor."""
    open: list[bool]


@dataclass(frozen=True, slots=True)
class Element(Row):
    phases: int
    terminals: list[Terminal]
    admittance: Admittances
    """Siemens between all conductors of all terminals."""


def unsupported(why: str) -> ElementError:
    return ElementError(why, "unsupported_element")


def explicit_neutral(bus: str, node: int) -> ElementError:
    return unsupported(
        f"it is on node {node} of bus {quoted(bus)}, an explicit neutral, which the grid model lacks. "
        "Reduce the neutral away (Kron=yes on a LineCode, Reduce=yes on a LineGeometry) and connect to node 0"
    )


def leg(bus: str, one: int, other: int) -> str:
    """The wiring of something between two nodes."""
    for node in (one, other):
        if node != EARTH and node not in PHASES:
            raise explicit_neutral(bus, node)
    if one == other:
        raise ElementError(f"both its ends are on node {one} of bus {quoted(bus)}")
    return "-".join(PHASES[node] for node in (one, other) if node != EARTH)


def joined(legs: list[str]) -> list[str]:
    """As few wirings as can say the same, for legs that take equal parts."""
    if len(set(legs)) == len(legs):
        if all(len(each) == 1 for each in legs):
            return ["".join(sorted(legs))] if legs else []
        if len({frozenset(each) for each in legs if "-" in each}) == 3:
            return ["a-b-c"]
    return legs


def add_admittance(node: Node, phases: str, matrix: Admittances) -> None:
    """Any admittance between phases and earth is a star and a delta."""
    noise = np.abs(matrix).max() * 1e6  # the engine adds a millionth to keep a delta from floating
    star, delta = without_noise(matrix.sum(axis=1) / 3, noise).tolist(), without_noise(-matrix, noise).tolist()
    between = {f"{phases[i]}-{phases[k]}": delta[i][k] for i, k in combinations(range(len(phases)), 2)}
    for legs in (dict(zip(phases, star, strict=True)), between):
        values = list(legs.values())
        if values and all(cmath.isclose(value, values[0], rel_tol=1e-6) for value in values):
            legs = {joined(list(legs))[0]: sum(values)}
        for wiring, admittance in legs.items():
            node.add_shunt(wiring, admittance)


def without_noise(matrix: Admittances, scale: float) -> Admittances:
    """Zero what is only the rounding of numbers as large as `scale`."""
    real, imaginary = (np.where(np.abs(part) > 1e-12 * scale, part, 0.0) for part in (matrix.real, matrix.imag))
    return np.asarray(real + 1j * imaginary, np.complex128)
