"""Lines, series reactors and capacitors, and sources, from the admittances that the engine gave them."""

import math

import numpy as np

from app.domain.wording import quoted
from app.formats.grids.circuit import UNSUPPLIED, Branch, Circuit, Conductors, Source, current_pu, sequences
from app.formats.grids.opendss.elements import (
    EARTH,
    PHASES,
    Admittances,
    Element,
    add_admittance,
    explicit_neutral,
    unsupported,
    without_noise,
)
from app.formats.grids.rows import ElementError

_DEFAULT_AMPERES = 400.0  # what OpenDSS gives any line, whatever its size
_KM = {"mi": 1.609344, "kft": 0.3048, "km": 1.0, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}


def add_source(circuit: Circuit, source: Element) -> None:
    end, behind = source.terminals
    if sorted(end.nodes) != list(PHASES) or source.text("sequence") != "positive" or not _in_rotation(end.nodes):
        raise unsupported("a PCC has three phases in positive sequence, on nodes 1, 2 and 3")
    if set(behind.nodes) != {EARTH}:
        raise unsupported("a PCC is earthed, so its Bus2 must be on node 0")
    node = circuit.nodes[end.bus]
    z, z0 = sequences((_impedance(source.admittance[:3, :3]) / node.kv**2).tolist())
    z, z0 = (complex(max(each.real, 0.0), max(each.imag, 0.0)) for each in (z, z0))
    voltage_pu = float(f"{source.positive('pu') * source.positive('basekv') / node.kv:.10g}")
    circuit.sources.append(Source(source.label, node, voltage_pu, z, z0))


def _in_rotation(nodes: list[int]) -> bool:
    return (nodes[1] - nodes[0]) % 3 == 1


def add_line(circuit: Circuit, line: Element, live: dict[str, set[str]], given: dict[str, set[str]]) -> None:
    near, far = line.terminals
    start, end = circuit.nodes[near.bus], circuit.nodes[far.bus]
    wires = [k for k, nodes in enumerate(zip(near.nodes, far.nodes, strict=True)) if nodes != (EARTH, EARTH)]
    closed = [k for k in wires if not near.open[k] and not far.open[k]]
    for k in wires:
        _check_wire(line, k)
    kept = [k for k in closed if PHASES[near.nodes[k]] in live[near.bus]] if closed else wires
    if not kept:
        circuit.warn(UNSUPPLIED, line.label)
        return
    if len(kept) < len(wires):
        circuit.warn("Lines with a phase that is open or has no supply, imported without it", line.label)
    if len({near.nodes[k] for k in kept}) < len(kept):
        raise unsupported("it has two conductors on one phase. Give it as two lines")
    kept.sort(key=lambda k: near.nodes[k])
    phases = "".join(PHASES[near.nodes[k]] for k in kept)
    z, y = _matrices(line.admittance, wires, kept)
    z, y = z / start.kv**2, y * start.kv**2
    (z1, z0), (y1, y0) = sequences(z.tolist()), sequences(y.tolist())
    name = line.id if line.table == "line" else f"{line.table}.{line.id}"
    branch = Branch(name, line.label, start, end, complex(max(z1.real, 0.0), z1.imag), y1 / 2, y1 / 2)
    if _is_transposed(z) and _is_transposed(y):
        branch.z0, branch.y0 = z0, y0
    else:
        branch.conductors = Conductors(phases, z.tolist(), y.tolist())
    branch.max_current = current_pu(_amperes(line, given), start)
    branch.needs_no_rating = line.text("switch") != "no"
    branch.km = line.number("length", 0.0) * _KM.get(line.text("units") or "", 0.0) or None
    if not closed:
        branch.start_closed = branch.end_closed = False
        for node, terminal in ((start, near), (end, far)):  # it still draws its charging at an end that is live
            if not any(terminal.open) and set(phases) <= live[terminal.bus]:
                add_admittance(node, phases, y)
    circuit.branches.append(branch)


def _check_wire(line: Element, k: int) -> None:
    near, far = line.terminals
    for end in line.terminals:
        if end.nodes[k] != EARTH and end.nodes[k] not in PHASES:
            raise explicit_neutral(end.bus, end.nodes[k])
    if near.nodes[k] != far.nodes[k]:
        raise unsupported(
            f"it joins node {near.nodes[k]} of bus {quoted(near.bus)} to node {far.nodes[k]} of bus {quoted(far.bus)}, "
            "and a line keeps each phase on its own node"
        )


def _impedance(admittance: Admittances) -> Admittances:
    try:
        z = np.asarray(np.linalg.inv(admittance), np.complex128)
    except np.linalg.LinAlgError:
        raise ElementError("it has no impedance that can be computed with") from None
    return without_noise(np.asarray((z + z.T) / 2, np.complex128), np.abs(z).max())


def _matrices(admittance: Admittances, wires: list[int], kept: list[int]) -> tuple[Admittances, Admittances]:
    """Ohms and siemens. A conductor on earth has no voltage, and one that is not kept has no current."""
    size = len(admittance) // 2
    own, across = admittance[:size, :size], admittance[:size, size:]
    among_wires = [wires.index(k) for k in kept]
    z = _impedance(-across[np.ix_(wires, wires)])[np.ix_(among_wires, among_wires)]
    y = without_noise(np.asarray(2j * (own + across).imag, np.complex128), np.abs(across).max() / 100)
    return z, y[np.ix_(kept, kept)]


def _is_transposed(matrix: Admittances) -> bool:
    if len(matrix) < 3:
        return False
    even = np.where(np.eye(3, dtype=bool), matrix[0, 0], matrix[1, 0])
    return bool(np.abs(matrix - even).max() <= 1e-6 * abs(matrix[0, 0]))


def _amperes(line: Element, given: dict[str, set[str]]) -> float:
    """Infinite unless the script gives a rating."""
    amperes = line.number("normamps", 0.0)
    sources = (f"line.{line.id}", "line.*", f"linecode.{line.text('linecode')}", "linecode.*")
    stated = line.text("geometry") or line.text("spacing") or any("normamps" in given.get(s, ()) for s in sources)
    return amperes if amperes > 0 and (stated or amperes != _DEFAULT_AMPERES) else math.inf
