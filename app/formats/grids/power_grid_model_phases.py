"""What only power-grid-model's asymmetric power flow reads: zero-sequence data, windings and loads by phase."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from app.domain.forecast import LoadModel
from app.formats.grids.circuit import Branch, Conductors, Demand, Matrix, Node, sequences
from app.formats.grids.rows import ElementError, Row

T = TypeVar("T")

_WINDINGS = ("y", "yn", "d", "z", "zn")
_MODELS: tuple[LoadModel, ...] = ("constant_power", "constant_impedance", "constant_current")
_ZIGZAG_SHARE = 0.1  # of the leakage, in the zero sequence


def _chosen(row: Row, column: str, choices: Sequence[T], default: int | None = None) -> T:
    if (number := row.number(column, default)) not in range(len(choices)):
        raise ElementError(f"{column} must be a whole number from 0 to {len(choices) - 1}; got {number:g}")
    return choices[int(number)]


def set_line_zero_sequence(line: Branch, row: Row, hertz: float) -> None:
    ohms = line.end.kv**2
    line.z0 = complex(row.number("r0"), row.number("x0")) / ohms
    if row.given("c0"):
        y0 = 2 * math.pi * hertz * row.number("c0") * complex(row.number("tan0", 0.0), 1) * ohms
        line.y0 = 1j * y0.imag
        for node in (line.start, line.end) if line.closed else ():  # dielectric losses are shunts of the buses
            node.zero_shunt += y0.real / 2 - line.y_start.real


def line_matrices(row: Row, hertz: float) -> tuple[Matrix, Matrix]:
    """Ohms and siemens of an `asym_line`, with any neutral reduced away as if earthed at both ends."""

    def entry(quantity: str, one: str, other: str) -> float:
        return row.number(f"{quantity}_{max(one, other)}{min(one, other)}")

    def z(one: str, other: str) -> complex:
        return complex(entry("r", one, other), entry("x", one, other))

    neutral = row.given("r_na")
    ohms = [[z(i, k) - (z(i, "n") * z(k, "n") / z("n", "n") if neutral else 0) for k in "abc"] for i in "abc"]
    if row.given("c0") and row.given("c1"):
        c0, c1 = row.number("c0"), row.number("c1")
        farads = [[(c0 - c1) / 3 + c1 * (i == k) for k in "abc"] for i in "abc"]
    else:
        farads = [[entry("c", i, k) for k in "abc"] for i in "abc"]
    return ohms, [[2j * math.pi * hertz * c for c in line] for line in farads]


def balanced_impedance(ohms: Matrix) -> complex:
    """The library's symmetric flow takes the mean of the admittances."""
    try:
        return 1 / sequences(np.linalg.inv(ohms).tolist())[0]
    except np.linalg.LinAlgError:
        raise ElementError("its impedance matrix is singular") from None


def conductors(ohms: Matrix, siemens: Matrix, node: Node) -> Conductors:
    base = node.kv**2
    return Conductors("abc", [[z / base for z in row] for row in ohms], [[y * base for y in row] for row in siemens])


def _earthing(row: Row, side: str, node: Node) -> complex:
    return complex(row.number(f"r_grounding_{side}", 0.0), row.number(f"x_grounding_{side}", 0.0)) / node.kv**2


def set_two_windings(branch: Branch, row: Row) -> None:
    if row.given("winding_from") or row.given("winding_to"):
        windings = _chosen(row, "winding_from", _WINDINGS), _chosen(row, "winding_to", _WINDINGS)
        _set_zero_sequence(branch, windings, _earthing(row, "from", branch.start), _earthing(row, "to", branch.end))


def set_three_windings(legs: Sequence[Branch], row: Row) -> None:
    """Each runs to the star point. There the library gives the second and third the first's kind of winding."""
    first, second, third = (_chosen(row, f"winding_{side}", _WINDINGS) for side in "123")
    for side, leg, windings in zip("123", legs, (("yn", "yn"), (second, first), (third, first)), strict=True):
        leg.shift_degrees = 0.0 if side == "1" else -30 * row.number(f"clock_1{side}")
        _set_zero_sequence(leg, windings, _earthing(row, side, leg.start), 0j)


def _set_zero_sequence(branch: Branch, windings: tuple[str, str], at_start: complex, at_end: complex) -> None:
    """`at_start` and `at_end` earth the star points."""
    branch.windings = start, end = windings
    at_start, at_end = 3 * at_start / branch.ratio**2 * start.endswith("n"), 3 * at_end * end.endswith("n")
    if "zn" in windings:
        branch.z0 = _ZIGZAG_SHARE * branch.z + (at_end if end == "zn" else at_start)
    elif "yn" in windings and {start, end} <= {"yn", "d"}:  # against a floating star the file does not tell it
        branch.z0 = branch.z + at_start + at_end


def demands(row: Row, node: Node, va_an_mva: float) -> list[Demand]:
    model = _chosen(row, "type", _MODELS, 0)
    p, q = row.numbers("p_specified"), row.numbers("q_specified")
    if row.table.startswith("sym"):
        return [Demand(row.label, node, complex(sum(p), sum(q)) / va_an_mva, None, model)]
    p, q = ([0.0] * 3 if values == [0] else values for values in (p, q))
    if (len(p), len(q)) != (3, 3):
        raise ElementError("p_specified and q_specified must each have three values")
    mva = [complex(*parts) / va_an_mva for parts in zip(p, q, strict=True)]
    if len(set(mva)) == 1:
        return [Demand(row.label, node, sum(mva), "abc", model)]
    return [Demand(row.label, node, part, phase, model) for part, phase in zip(mva, "abc", strict=True) if part]
