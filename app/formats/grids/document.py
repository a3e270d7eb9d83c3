"""Write a circuit as a grid and its loads, in the units of the API."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from app.domain.errors import Fault, InvalidInputError, refusal
from app.domain.grid import Grid
from app.domain.phases import VectorGroup, read_vector_group
from app.domain.validation import parse
from app.domain.validation.grid import check_grid
from app.domain.validation.phases import check_wiring
from app.domain.validation.references import Places, placed
from app.domain.validation.report import Report
from app.domain.wording import printable
from app.formats.grids.circuit import Branch, Circuit, Demand, Matrix, Node, Source, current_pu
from app.formats.grids.reduction import reduce_circuit
from app.formats.imported_grid import ImportedGrid

Document = dict[str, Any]

_MAX_NAMED = 20
_LARGEST_RATING_MVA = 1e6
_UNLIMITED_AMPERES = 1e6  # files write 99999 kA and the like for no rating
_LARGEST_VK0_PERCENT = 1e5
_LIMITS = ("v_min_pu", "v_max_pu")


def write_grid(circuit: Circuit) -> Document:
    """An `ImportedGrid` that is yet to be checked."""
    circuit.raise_faults()
    try:
        reduce_circuit(circuit)
        return _document(circuit)
    except ArithmeticError:
        raise refusal("out_of_range", "The file's impedances are too large or too small to compute with.") from None


def _document(circuit: Circuit) -> Document:
    lines, transformers = [], []
    for branch in (part for whole in circuit.branches for part in _representable(whole, circuit)):
        if branch.is_line:
            lines.append(_line(branch, circuit))
        else:
            transformers.append(_transformer(branch, circuit))
    band = _voltage_band(circuit)
    pccs = [_pcc(source) for source in circuit.sources]
    grid = {
        "pcc": pccs if len(pccs) > 1 else pccs[0],
        **band,
        "buses": [_bus(node, band) for node in circuit.nodes.values()],
        "lines": lines,
        "transformers": transformers,
        "stations": [],
    }
    warnings = [_warning(text, labels) for text, labels in circuit.notes.items()]
    return {"grid": grid, "loads": [_load(demand) for demand in circuit.demands], "warnings": warnings}


def checked(document: Document) -> ImportedGrid:
    """Refuse what a scenario would refuse."""

    def check(imported: ImportedGrid, report: Report) -> None:
        check_grid(imported.grid, report)
        places = Places(imported.grid)
        for load, here in placed("loads", imported.loads, report):
            check_wiring("it", load.phases, load.bus, places, here)

    try:
        return parse(ImportedGrid, document, check)
    except InvalidInputError as error:  # its pointers lead into a document that the user never sees
        raise InvalidInputError(Fault(fault.code, "", fault.message) for fault in error.faults) from None


def _warning(text: str, labels: list[str]) -> str:
    more = f" and {len(labels) - _MAX_NAMED:,} more" if len(labels) > _MAX_NAMED else ""
    return printable(f"{text}: {', '.join(labels[:_MAX_NAMED])}{more}.")


def _tidy(value: float) -> float:
    """Drop the noise of converting to per-unit and back."""
    return float(f"{value:.10g}") + 0.0


def _ohms(z: complex, node: Node, sequence: str = "") -> Document:
    return {f"r{sequence}_ohm": _tidy(z.real * node.kv**2), f"x{sequence}_ohm": _tidy(z.imag * node.kv**2)}


def _pcc(source: Source) -> Document:
    pcc: Document = {"bus": source.node.id, "voltage_pu": source.voltage_pu}
    if source.z:
        pcc |= _ohms(source.z, source.node)
    return pcc if source.z0 is None else pcc | _ohms(source.z0, source.node, "0")


def _load(demand: Demand) -> Document:
    load = {"bus": demand.node.id, "p_kw": _tidy(demand.mva.real * 1e3), "q_kvar": _tidy(demand.mva.imag * 1e3)}
    if demand.phases:
        load["phases"] = demand.phases
    return load if demand.model == "constant_power" else load | {"model": demand.model}


def _representable(branch: Branch, circuit: Circuit) -> list[Branch]:
    """Turn a transformer high side first, and move a negative reactance, which it cannot hold, into a line."""
    if branch.is_line:
        return [branch]
    if branch.start.kv < branch.end.kv:
        branch = branch.reversed()
    if branch.z.real < 0:
        circuit.warn("Negative resistance, imported as 0", branch.label)
        branch = replace(branch, z=complex(0, branch.z.imag))
    if branch.z.imag >= 0:
        return [branch]
    inner = circuit.add_node(Node(f"{branch.id}-inner", branch.end.kv))
    line = Branch(f"{branch.id}-reactance", branch.label, inner, branch.end, branch.z, max_current=branch.max_current)
    branch.end.shunt += branch.y_end
    ideal = replace(branch, end=inner, z=0j, y_end=0j)
    if branch.windings and branch.z0 is not None:
        line.z0 = complex(max(branch.z0.real, 0.0), branch.z0.imag)
        ideal.z0 = 0j if branch.windings[1].endswith("n") else branch.z0  # else none of it passes through the line
    return [ideal, line]


def _line(branch: Branch, circuit: Circuit) -> Document:
    ohms = branch.start.kv**2
    line: Document = {"id": branch.id, "from_bus": branch.start.id, "to_bus": branch.end.id}
    line |= _ohms(branch.z, branch.start)
    if charging := branch.y_start.imag + branch.y_end.imag:
        line["b_us"] = _tidy(charging / ohms * 1e6)
    line |= _line_phases(branch, ohms)
    if (amperes := branch.max_current / current_pu(1.0, branch.start)) < _UNLIMITED_AMPERES:
        line["max_current_a"] = _tidy(amperes)
    elif branch.closed and not branch.needs_no_rating:
        circuit.warn("No rating in the file, so plans do not limit the current", branch.label)
    if branch.closed:  # what an even split of the susceptance leaves over
        branch.start.shunt += branch.y_start - 0.5j * charging
        branch.end.shunt += branch.y_end - 0.5j * charging
    else:
        line["in_service"] = False
    return line


def _line_phases(branch: Branch, ohms: float) -> Document:
    def triangle(matrix: Matrix, scale: complex) -> list[list[float]]:
        return [[_tidy((entry * scale).real) for entry in row[: i + 1]] for i, row in enumerate(matrix)]

    fields: Document = {}
    if branch.conductors:
        phases, z, y = branch.conductors
        fields = {"phases": phases, "r_matrix_ohm": triangle(z, ohms), "x_matrix_ohm": triangle(z, -1j * ohms)}
        if any(map(any, y)):
            fields["b_matrix_us"] = triangle(y, -1e6j / ohms)
    elif branch.z0 is not None:
        fields = _ohms(branch.z0, branch.start, "0")
        if branch.y0 is not None and (branch.y0 or branch.y_start):
            fields["b0_us"] = _tidy(branch.y0.imag / ohms * 1e6)
    return fields


def _transformer(branch: Branch, circuit: Circuit) -> Document:
    branch.start.shunt += branch.y_start / branch.ratio**2
    branch.end.shunt += branch.y_end
    # A transformer must have a rating. Its short-circuit power, where vk is 100%, is one that never binds.
    mva = min(branch.max_current, 1 / abs(branch.z) if branch.z else math.inf, _LARGEST_RATING_MVA)
    if mva < branch.max_current:
        circuit.warn("No usable rating in the file, so rating_kva is set too high to bind", branch.label)
    return {
        "id": branch.id,
        "hv_bus": branch.start.id,
        "lv_bus": branch.end.id,
        "rating_kva": _tidy(mva * 1e3),
        "vk_percent": _tidy(abs(branch.z) * mva * 100),
        "vkr_percent": _tidy(branch.z.real * mva * 100),
        "tap_ratio": _tidy(branch.ratio),
        **_transformer_phases(branch, mva, circuit),
    }


def _transformer_phases(branch: Branch, mva: float, circuit: Circuit) -> Document:
    if branch.units:
        high, low = branch.units
        return {"phases": high} if high == low else {"phases": high, "lv_phases": low}
    if not branch.windings:
        return {}
    group = str(VectorGroup(*branch.windings, round(branch.shift_degrees / 30) % 12))
    if read_vector_group(group) is None:
        circuit.warn("A phase shift that the windings cannot have, so the vector group has no clock", branch.label)
        group = group.rstrip("0123456789")
    if branch.z0 is None:
        return {"vector_group": group}
    percent = complex(max(branch.z0.real, 0.0), max(branch.z0.imag, 0.0)) * mva * 100
    vk0, vkr0 = (_tidy(min(part, _LARGEST_VK0_PERCENT)) for part in (abs(percent), percent.real))
    return {"vector_group": group, "vk0_percent": vk0, "vkr0_percent": vkr0}


def _voltage_band(circuit: Circuit) -> dict[str, float]:
    """The file's most common limits become the grid's."""
    sources = {source.node.id for source in circuit.sources}
    for node in circuit.nodes.values():
        if node.v_min_pu is not None and node.v_min_pu == node.v_max_pu:  # how an optimal power flow pins a voltage
            node.v_min_pu = node.v_max_pu = None
            if node.id not in sources:
                circuit.warn("Equal lower and upper voltage limits, replaced by the grid's", f"bus {node.id}")
    band = {}
    for limit in _LIMITS:
        counts = Counter(getattr(node, limit) for node in circuit.nodes.values())
        usual = max(counts, key=lambda value: (counts[value], value is not None))
        band[limit] = usual or Grid.model_fields[limit].default
        if usual is None:
            circuit.warn("Buses with no voltage limits in the file take the defaults", f"{limit} {band[limit]}")
    return band


def _bus(node: Node, band: dict[str, float]) -> Document:
    bus: Document = {"id": node.id, "kv": _tidy(node.kv)}
    if node.name:
        bus["name"] = printable(node.name)[:200]
    bus |= {limit: value for limit in _LIMITS if (value := getattr(node, limit)) not in (None, band[limit])}
    if node.position:
        bus["lat"], bus["lon"] = node.position
    if node.zero_shunt:  # a star draws in every sequence, and a delta in all but that one
        node.add_shunt("abc", node.zero_shunt)
        node.add_shunt("a-b-c", -node.zero_shunt)
    if shunts := [{"phases": wiring, **_drawn(y)} for wiring, y in node.shunts.items() if y]:
        bus["shunts"] = shunts
    return bus | _drawn(node.shunt, "shunt_")


def _drawn(admittance: complex, prefix: str = "") -> Document:
    drawn = {f"{prefix}kw": admittance.real * 1e3, f"{prefix}kvar": -admittance.imag * 1e3}
    return {name: _tidy(value) for name, value in drawn.items() if value}
