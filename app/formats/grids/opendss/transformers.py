"""Transformers and regulators, at the taps that the engine settled on."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from app.formats.grids.circuit import OUT_OF_SERVICE, UNSUPPLIED, Branch, Circuit, Node
from app.formats.grids.opendss.elements import EARTH, PHASES, Element, leg, unsupported
from app.formats.grids.windings import Winding, star_legs, star_windings, transformer

Earthing = dict[tuple[str, int], complex]
"""Siemens to earth, by a bus and its neutral node."""

_NO_PATH = 1e9j  # p.u.


class _Star(NamedTuple):
    kind: str
    earthing_pu: complex = 0j


def rated_kv(element: Element, side: int) -> float:
    """Between lines. A single-phase winding's kV is its own, and it may be against earth."""
    against_earth = element.phases == 1 and EARTH in element.terminals[side].nodes
    return element.positive(f"kv{side + 1}") * (math.sqrt(3) if against_earth else 1.0)


def add_transformer(circuit: Circuit, element: Element, live: dict[str, set[str]], earthing: Earthing) -> None:
    ends = element.terminals
    if any(all(end.open[: element.phases]) for end in ends) and len(ends) == 2:
        circuit.warn(OUT_OF_SERVICE, element.label)
    elif not any(PHASES.get(node) in live[end.bus] for end in ends for node in end.nodes):
        circuit.warn(UNSUPPLIED, element.label)
    elif any(any(end.open) for end in ends):
        raise unsupported("it is open on only some of its phases or windings")
    elif element.phases == 1 and len(ends) == 3:
        raise unsupported(
            "it is a centre-tap transformer, and the grid model has no split phase. "
            "Leave out it and its secondary, and put their load on its primary"
        )
    elif element.phases == 3 and len(ends) == 3:
        _add_three_windings(circuit, element, earthing)
    elif len(ends) != 2 or element.phases > 3:
        raise unsupported(f"it has {len(ends)} windings on {element.phases} phases, which the grid model lacks")
    else:
        _add_two_windings(circuit, element, earthing)


def _add_two_windings(circuit: Circuit, element: Element, earthing: Earthing) -> None:
    start, end = (_winding(circuit, element, side) for side in range(2))
    mva = min(_mva(element, 0), _mva(element, 1))
    branch = transformer(element.id, element.label, start, end, mva, _leakage(element, 0, 1, "xhl") * mva, 0j)
    if element.phases == 3:
        stars = _star(circuit, element, 0, earthing), _star(circuit, element, 1, earthing)
        branch.y_end, branch.shift_degrees = _magnetising(element, end), _lags(element)[1]
        _set_zero_sequence(branch, *stars)
    else:
        branch.units = _unit_wiring(element, 0), _unit_wiring(element, 1)
        end.node.add_shunt(branch.units[1], _magnetising(element, end))
    circuit.branches.append(branch)


def _add_three_windings(circuit: Circuit, element: Element, earthing: Earthing) -> None:
    """Three transformers around a new bus at the star point."""
    outer = [_winding(circuit, element, side) for side in range(3)]
    stars = [_star(circuit, element, side, earthing) for side in range(3)]
    mva = [_mva(element, side) for side in range(3)]
    between = [_leakage(element, *pair) for pair in ((0, 1, "xhl"), (0, 2, "xht"), (1, 2, "xlt"))]
    legs, wound = star_legs(between, [1.0] * 3), star_windings([star.kind for star in stars], _lags(element))
    middle = circuit.add_node(Node(f"{element.id}.star", outer[0].node.kv))
    inner = Winding(middle, middle.kv, middle.kv)
    for side, end in enumerate(outer):
        name, label = f"{element.id}.{side + 1}", f"{element.label} (winding {side + 1})"
        branch = transformer(name, label, inner, end, mva[side], legs[side] * mva[side], 0j)
        branch.y_end, branch.shift_degrees = _magnetising(element, end) if side == 1 else 0j, wound[side][1]
        branch.max_current = mva[side] * end.node.kv / end.rated_kv
        _set_zero_sequence(branch, _Star("yn"), stars[side])
        circuit.branches.append(branch)


def _winding(circuit: Circuit, element: Element, side: int) -> Winding:
    kv = rated_kv(element, side)
    return Winding(circuit.nodes[element.terminals[side].bus], kv, kv * element.number(f"tap{side + 1}"))


def _mva(element: Element, side: int) -> float:
    return element.positive(f"kva{side + 1}") / 1e3


def _leakage(element: Element, one: int, other: int, reactance: str) -> complex:
    """On 1 MVA. OpenDSS takes every percentage on the first winding's rating."""
    percent = complex(element.number(f"r{one + 1}") + element.number(f"r{other + 1}"), element.number(reactance))
    return percent / 100 / _mva(element, 0)


def _magnetising(element: Element, second: Winding) -> complex:
    """OpenDSS has it all across the second winding."""
    percent = complex(element.number("%noloadloss"), -element.number("%imag"))
    return percent / 100 * _mva(element, 0) * (second.node.kv / second.tapped_kv) ** 2


def _unit_wiring(element: Element, side: int) -> str:
    end = element.terminals[side]
    *nodes, last = end.nodes
    if EARTH in nodes:
        raise unsupported(f"winding {side + 1} starts on earth, as half of a split phase does, which the model lacks")
    legs = [leg(end.bus, node, last) for node in nodes]
    if len(legs) > 1 and (last != EARTH or element.flag(f"isdelta{side + 1}") or len(set(legs)) < len(legs)):
        raise unsupported("it has two phases that are not each against earth. Give it as two single-phase units")
    return "".join(legs)


def _star(circuit: Circuit, element: Element, side: int, earthing: Earthing) -> _Star:
    end = element.terminals[side]
    *nodes, neutral = end.nodes
    is_delta = element.flag(f"isdelta{side + 1}")
    if sorted(nodes) != list(PHASES) or (neutral in PHASES and not is_delta):
        raise unsupported(f"winding {side + 1} is not on nodes 1, 2 and 3 with its star point apart from them")
    if is_delta or neutral == EARTH:
        return _Star("d" if is_delta else "yn")
    siemens = earthing.get((end.bus, neutral), 0j)
    if (ohms := complex(element.number(f"rneut{side + 1}"), element.number(f"xneut{side + 1}"))).real >= 0:
        if not ohms:
            return _Star("yn")
        siemens += 1 / ohms
    return _Star("yn", 1 / siemens / circuit.nodes[end.bus].kv ** 2) if siemens else _Star("y")


def _set_zero_sequence(branch: Branch, start: _Star, end: _Star) -> None:
    """OpenDSS's transformer is a bank of three: against a floating star, only the magnetising current flows."""
    branch.windings = start.kind, end.kind
    if "yn" in branch.windings:
        earthing = 3 * (start.earthing_pu / branch.ratio**2 + end.earthing_pu)
        branch.z0 = _NO_PATH if "y" in branch.windings else branch.z + earthing


def _lags(element: Element) -> list[float]:
    """Degrees by which each winding lags the first at no load, however its phases are rolled."""
    ends = element.terminals
    if len({(end.nodes[1] - end.nodes[0]) % 3 for end in ends}) > 1:
        raise unsupported("its windings have the phases in opposite orders, which reverses their rotation")
    positive = np.zeros((4 * len(ends), len(ends)), complex)
    for side, end in enumerate(ends):
        positive[4 * side : 4 * side + 3, side] = [cmath.rect(1, -2 * math.pi / 3 * node) for node in end.nodes[:3]]
    y = positive.conj().T @ element.admittance @ positive
    voltages = np.linalg.lstsq(y[1:, 1:], -y[1:, 0])[0]
    return [0.0, *(30.0 * round(-math.degrees(cmath.phase(voltage)) / 30) for voltage in voltages)]
