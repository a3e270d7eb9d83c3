"""Reduce a circuit to what a radial model holds, leaving the voltage of every supplied bus as it was."""

import math
from dataclasses import replace

from app.domain.components import Components
from app.domain.errors import refusal
from app.formats.grids.circuit import OUT_OF_SERVICE, UNSUPPLIED, Branch, Circuit, Source

_BYPASSED = "Bypassed by closed switches or lines of no impedance, and set out of service"
_MERGED = "In parallel, and merged into one branch that is full when the first of them is"
_LONGEST_ID = 150


def reduce_circuit(circuit: Circuit) -> None:
    """Afterwards only lines are open, only closed lines have shunts, and any cycle left is a true mesh."""
    _drop_unsupplied(circuit)
    busbars = _join_busbars(circuit)
    _merge_parallel(circuit, busbars)
    _merge_sources(circuit, busbars)


def _drop_unsupplied(circuit: Circuit) -> None:
    feeders: Components[str] = Components()
    for branch in circuit.branches:
        branch.start_closed &= branch.start.in_service
        branch.end_closed &= branch.end.in_service
        if branch.closed:
            feeders.join(branch.start.id, branch.end.id)
        else:
            _fold_open_branch(branch)
    fed = {feeders.root(source.node.id) for source in circuit.sources if source.node.in_service}
    if not fed:
        raise refusal("no_source", "The file has no external grid, reference bus or source in service to be the PCC.")
    for node in list(circuit.nodes.values()):
        if feeders.root(node.id) not in fed:
            circuit.warn(UNSUPPLIED if node.in_service else OUT_OF_SERVICE, f"bus {node.id}")
            del circuit.nodes[node.id]

    def keep(label: str, *buses: str) -> bool:
        if not (supplied := all(bus in circuit.nodes for bus in buses)):
            circuit.warn(UNSUPPLIED, label)
        return supplied

    circuit.sources = [source for source in circuit.sources if keep(source.label, source.node.id)]
    circuit.demands = [demand for demand in circuit.demands if keep(demand.label, demand.node.id)]
    branches, circuit.branches = circuit.branches, []
    for branch in branches:
        if branch.closed:
            circuit.branches += [branch] if keep(branch.label, branch.start.id) else []
        elif branch.is_line and branch.start.id in circuit.nodes and branch.end.id in circuit.nodes:
            circuit.branches.append(branch)
        else:
            circuit.warn(OUT_OF_SERVICE, branch.label)


def _fold_open_branch(branch: Branch) -> None:
    """A cable that is open at one end still draws its charging current at the other."""
    live = branch.reversed() if branch.end_closed else branch
    if live.start_closed:
        live.start.shunt += (live.y_start + live.y_end / (1 + live.z * live.y_end)) / live.ratio**2


def _join_busbars(circuit: Circuit) -> Components[str]:
    """Buses joined by no impedance are one point. All keep their ids, on a tree of the links between them."""
    busbars: Components[str] = Components()
    lines = [branch for branch in circuit.branches if branch.closed and branch.is_line]
    links = [line for line in lines if line.z == 0]
    bypassed = [link for link in links if not busbars.join(link.start.id, link.end.id)]
    bypassed += [
        line
        for line in lines
        if line.z != 0 and line.start is not line.end and busbars.root(line.start.id) == busbars.root(line.end.id)
    ]
    for line in bypassed:
        line.start.shunt += line.y_start + line.y_end
        line.start_closed = line.end_closed = False
        circuit.warn(_BYPASSED, line.label)
    return busbars


def _merge_parallel(circuit: Circuit, busbars: Components[str]) -> None:
    groups: list[list[Branch]] = []
    by_ends: dict[tuple[str, str], list[Branch]] = {}
    for branch in circuit.branches:
        ends = busbars.root(branch.start.id), busbars.root(branch.end.id)
        if not branch.closed or branch.z == 0 or branch.conductors or branch.units:  # the flow by phase joins these
            groups.append([branch])
            continue
        aligned, group = (branch, by_ends[ends]) if ends in by_ends else (branch.reversed(), by_ends.get(ends[::-1]))
        if group and _same_ratio(group[0], aligned):
            if group[0].windings == aligned.windings and (group[0].z0 is None) == (aligned.z0 is None):
                group.append(aligned)
            else:
                groups.append([branch])
        else:
            groups.append([branch])
            if group is None:
                by_ends[ends] = groups[-1]
            else:
                circuit.report.add(
                    "loop",
                    f"{group[0].label} and {branch.label} run in parallel with different ratios or phase shifts, so a "
                    "current circles through them. Set the same tap on both, or take one out of service.",
                )
    circuit.raise_faults()
    circuit.branches = [_merged(group, circuit) if len(group) > 1 else group[0] for group in groups]


def _same_ratio(one: Branch, other: Branch) -> bool:
    same_shift = abs(math.remainder(one.shift_degrees - other.shift_degrees, 360)) < 1e-6
    return same_shift and math.isclose(one.ratio, other.ratio, rel_tol=1e-7)


def _merged(group: list[Branch], circuit: Circuit) -> Branch:
    z = _in_parallel([branch.z for branch in group])
    circuit.warn(_MERGED, label := " + ".join(branch.label for branch in group)[:_LONGEST_ID])
    return replace(
        group[0],
        id="+".join(branch.id for branch in group)[:_LONGEST_ID],
        label=label,
        z=z,
        y_start=sum(branch.y_start for branch in group),
        y_end=sum(branch.y_end for branch in group),
        max_current=min(branch.max_current * abs(branch.z / z) for branch in group),  # each takes z / its own z
        z0=None if group[0].z0 is None else _in_parallel([branch.z0 or 0j for branch in group]),
        y0=None if group[0].y0 is None else sum(branch.y0 or 0j for branch in group),
    )


def _in_parallel(impedances: list[complex]) -> complex:
    return 1 / sum(1 / z for z in impedances) if all(impedances) else 0j


def _merge_sources(circuit: Circuit, busbars: Components[str]) -> None:
    """Sources that hold one point at one voltage are one PCC."""
    distinct: dict[tuple[str, float], Source] = {}
    for source in circuit.sources:
        if distinct.setdefault((busbars.root(source.node.id), source.voltage_pu), source) is not source:
            circuit.warn("On the same busbar as another source, and merged into its PCC", source.label)
    circuit.sources = list(distinct.values())
