"""Each bus's nominal voltage, and which of its phases a source reaches."""

import math
from collections import Counter, defaultdict

from app.domain.components import Components
from app.formats.grids.circuit import Circuit, Node
from app.formats.grids.opendss.elements import EARTH, PHASES, Element
from app.formats.grids.opendss.transformers import rated_kv

_SOURCE = ("", EARTH)
_BASE_TOLERANCE = 0.15  # OpenDSS picks the nearest base in a list, however far that is
_SAME_LEVEL = 0.01


def live_phases(sources: list[Element], lines: list[Element], transformers: list[Element]) -> dict[str, set[str]]:
    nodes: Components[tuple[str, int]] = Components()
    for source in sources:
        for node in _closed_nodes(source, 1):
            nodes.join(_SOURCE, node)
    for transformer in transformers:
        wound = _closed_nodes(transformer, len(transformer.terminals))
        for node in wound:
            nodes.join(wound[0], node)
    for line in lines:
        start, end = line.terminals
        for one, other, *is_open in zip(start.nodes, end.nodes, start.open, end.open, strict=True):
            if not any(is_open) and EARTH not in (one, other):
                nodes.join((start.bus, one), (end.bus, other))
    live: dict[str, set[str]] = defaultdict(set)
    for bus in {end.bus for element in (*sources, *lines, *transformers) for end in element.terminals}:
        live[bus] = {phase for node, phase in PHASES.items() if nodes.root((bus, node)) == nodes.root(_SOURCE)}
    return live


def _closed_nodes(element: Element, terminals: int) -> list[tuple[str, int]]:
    closed = [end for end in element.terminals[:terminals] if not any(end.open)]
    return [(end.bus, node) for end in closed for node in end.nodes if node != EARTH]


def add_buses(
    circuit: Circuit, base_kv: dict[str, float], sources: list[Element], lines: list[Element], windings: list[Element]
) -> None:
    """Buses that lines join are one level. It has the script's base if that fits what feeds it, or else that."""
    levels: Components[str] = Components()
    is_open = {id(line): any(all(end.open) for end in line.terminals) for line in lines}
    for line in lines:
        if not is_open[id(line)]:
            levels.join(*(end.bus for end in line.terminals))
    rated: dict[str, list[float]] = defaultdict(list)

    def add_windings(transformer: Element) -> None:
        for side, end in enumerate(transformer.terminals):
            rated[levels.root(end.bus)].append(rated_kv(transformer, side))

    circuit.read(sources, lambda each: rated[levels.root(each.terminals[0].bus)].append(each.positive("basekv")))
    circuit.read(sorted(windings, key=lambda each: -each.phases), add_windings)
    circuit.raise_faults()
    for line in lines:  # what is behind an open line is of that line's level
        one, other = sorted((levels.root(end.bus) for end in line.terminals), key=lambda level: level not in rated)
        if other not in rated:
            levels.join(one, other)
    bases: dict[str, Counter[float]] = defaultdict(Counter)
    for bus, kv in base_kv.items():
        bases[levels.root(bus)].update([float(f"{kv:.10g}")] if kv else [])
    nominal: dict[str, float] = {}
    for bus in {**base_kv, **{end.bus: 0.0 for line in lines for end in line.terminals}}:
        if (level := levels.root(bus)) not in nominal:
            nominal[level] = _nominal_kv(bases[level], rated[level], set(nominal.values()))
            if rated[level] and nominal[level] not in bases[level]:
                text = "No voltage base that fits, so the nominal voltage is that of the source or winding"
                circuit.warn(text, f"{nominal[level]:g} kV from bus {bus} on")
        circuit.add_node(Node(bus, nominal[level]))


def _nominal_kv(bases: Counter[float], rated: list[float], known: set[float]) -> float:
    for base, _ in bases.most_common():
        if not rated or any(math.isclose(base, kv, rel_tol=_BASE_TOLERANCE) for kv in rated):
            return base
    kv = rated[0] if rated else 1.0
    return next((level for level in sorted(known) if math.isclose(level, kv, rel_tol=_SAME_LEVEL)), float(f"{kv:.5g}"))
