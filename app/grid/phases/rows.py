"""Which limits a grid has phase by phase, and what each one measures."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.domain.grid import Bus, Grid, Line
from app.domain.phases import Supply
from app.domain.plan import LimitKind
from app.grid.arrays import Floats, Ints
from app.grid.flows import ALL_PHASES, LimitRows
from app.grid.network import Network
from app.grid.phases.circuit import Circuit
from app.grid.phases.meters import Meters, Probes
from app.grid.phases.phasors import TO_SEQUENCES, Phasors
from app.grid.phases.readings import Readings

_END = (np.int64, ()), (np.int64, ()), (float, (3,)), (complex, (3, 6)), (complex, (3, 6))  # the columns of `_currents`


class _Sizes(NamedTuple):
    """Rows that are the size of one phasor."""

    element: Ints
    phase: Ints
    scale: Floats
    bus: Ints  # the phasor is linear in the terminals of this bus's node
    weights: Phasors
    voltage: Phasors  # the weights of the voltage at the same place


def build_rows(
    grid: Grid, network: Network, supplies: dict[str, Supply], circuit: Circuit
) -> tuple[LimitRows, Readings, Meters]:
    by_id = {bus.id: bus for bus in grid.buses}
    buses = [by_id[name] for name in network.bus_ids]
    bus, phase = np.nonzero([[phase in supplies[name].phases for phase in "abc"] for name in network.bus_ids])
    highs = _Sizes(bus, phase, np.ones(len(bus)), bus, circuit.voltage[bus, phase], circuit.voltage[bus, phase])
    currents = _currents(network, circuit)
    lows = highs._replace(scale=-highs.scale)
    sizes = _Sizes._make(np.concatenate(parts) for parts in zip(lows, highs, currents, strict=True))
    unbalance = {i: most for i, b in enumerate(buses) if (most := _most_unbalance(b, grid, supplies[b.id])) is not None}
    watched, pcc = np.array(list(unbalance), np.int64), network.pcc_bus

    # Many rows measure the same phasor: a bus's two limits, lines in series, and buses on a spur with no load.
    node = circuit.node[sizes.bus]
    keys = np.column_stack([node, sizes.weights.view(np.float64) + 0.0])  # adding 0 turns -0 into 0
    _, first, meter = np.unique(keys.view(f"V{keys[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    first, meter = np.sort(first), np.argsort(np.argsort(first))[meter]  # in the rows' order, to be read in turn
    meters = Meters(
        circuit.ladder,
        Probes(node[first], sizes.weights[first]),
        sizes.voltage[first],
        Probes(circuit.node[pcc], np.concatenate([circuit.voltage[pcc], circuit.link_inputs[pcc, 3:]], axis=1)),
        Probes(circuit.node[watched], TO_SEQUENCES[1:] @ circuit.voltage[watched]),
    )

    rated = np.where(currents.scale > 0, 1.0, np.inf)
    of_lines = np.count_nonzero(currents.element < network.branch_kinds.count("line"))
    given: dict[LimitKind, Floats] = {
        "min_voltage": -np.array([grid.v_min_pu if b.v_min_pu is None else b.v_min_pu for b in buses])[bus],
        "max_voltage": np.array([grid.v_max_pu if b.v_max_pu is None else b.v_max_pu for b in buses])[bus],
        "line_current": rated[:of_lines],
        "transformer_current": rated[of_lines:],
        "pcc_power": np.array([np.inf if p.max_kva is None else p.max_kva / 1e3 for p in grid.pccs]),
        "voltage_unbalance": np.array(list(unbalance.values())) / 100,
    }
    starts, others = np.cumsum([0, *map(len, given.values())]).tolist(), len(pcc) + len(watched)
    rows = LimitRows(
        {kind: slice(starts[n], starts[n + 1]) for n, kind in enumerate(given)},
        np.concatenate([sizes.element, pcc, watched]),
        np.concatenate([sizes.phase, np.full(others, ALL_PHASES)]),
        np.concatenate(list(given.values())),
    )
    return (
        rows,
        Readings(np.append(meter, len(first) + np.arange(others)), np.append(sizes.scale, np.ones(others))),
        meters,
    )


def _most_unbalance(bus: Bus, grid: Grid, supply: Supply) -> float | None:
    return (bus.max_unbalance_percent or grid.max_unbalance_percent) if supply.phases == "abc" else None


def _cable_ends(circuit: Circuit, branch: Ints) -> list[list[NDArray[Any]]]:
    """Their far ends, and their near ones."""
    bus, charging, rating = circuit.cable_bus, circuit.cables.half_charging, circuit.cables.rating[:, None].repeat(3, 1)
    above, series, voltage = circuit.link_inputs[bus, :3], circuit.link_inputs[bus, 3:], circuit.voltage[bus]
    differs = charging.any(axis=(1, 2)) & np.isfinite(rating[:, 0])
    near = [column[differs] for column in (branch, bus, rating, series + charging @ above, above)]
    return [[branch, bus, rating, series - charging @ voltage, voltage], near]


def _currents(network: Network, circuit: Circuit) -> _Sizes:
    """By branch: the end that it feeds, then the other where that can differ. Both count away from the PCC."""
    number = {key: n for n, key in enumerate(zip(network.branch_kinds, network.branch_ids, strict=True))}
    ends: list[tuple[int, int, Floats, Phasors, Phasors]] = []
    for i, link in circuit.links.items():
        inputs, voltage = circuit.link_inputs[i], circuit.voltage[i]
        for section, conductors in zip(link.sections, link.conductors, strict=True):
            is_line, series = isinstance(section.branch, Line), conductors @ inputs
            branch = number["line" if is_line else "transformer", section.branch.id]
            far = section.far.conj().T @ series - section.half_charging @ voltage
            ends.append((branch, i, section.far_rating, far, voltage))
            if not is_line or (section.half_charging.any() and np.isfinite(section.near_rating).all()):
                near = section.near.conj().T @ series + section.half_charging @ inputs[:3]
                ends.append((branch, i, section.near_rating, near, inputs[:3]))
    columns: list[NDArray[Any]] = [
        np.array([end[n] for end in ends], kind).reshape(-1, *shape) for n, (kind, shape) in enumerate(_END)
    ]
    of_cables = _cable_ends(circuit, np.array([number["line", line.id] for line in circuit.cables.lines], np.int64))
    columns = [np.concatenate(parts) for parts in zip(columns, *of_cables, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    branches, buses, rating, weights, voltages = (column[order] for column in columns)
    end, phase = np.nonzero(rating)
    return _Sizes(branches[end], phase, 1 / rating[end, phase], buses[end], weights[end, phase], voltages[end, phase])
