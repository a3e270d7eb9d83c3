"""A validated grid as a forest of per-unit arrays. The base is 1 MVA, so per-unit power is MW."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from app.domain.forecast import Forecast
from app.domain.grid import Grid, Line, Transformer
from app.grid.arrays import Floats, Ints


class Tree(NamedTuple):
    """One entry a bus, each after its parent. A bus's branch feeds it: an ideal ratio, then r + jx."""

    parent: Ints  # -1 at a PCC
    r: Floats
    x: Floats
    ratio2: Floats  # v² behind the ratio over the parent's v²; at a PCC, the source's v²
    shunt_p: Floats  # drawn at 1 p.u.
    shunt_q: Floats  # the same, with the charging of the lines that meet here


class Branches(NamedTuple):
    """One entry a line or transformer in service. Parallel ones feed the same bus."""

    bus: Ints
    share_re: Floats  # its complex share of the series current into that bus
    share_im: Floats
    half_charging: Floats
    max_current: Floats  # infinite with no rating


@dataclass(frozen=True)
class Network:
    """The arrays, with the ids that they stand for."""

    tree: Tree
    branches: Branches
    bus_ids: list[str]
    bus_index: dict[str, int]
    branch_ids: list[str]
    branch_kinds: list[Literal["line", "transformer"]]
    pcc_bus: Ints
    station_bus: Ints

    @property
    def bus_feeder(self) -> Ints:
        """By bus, the number of its PCC. Buses are numbered depth first, from each PCC in turn."""
        return np.cumsum(self.tree.parent < 0) - 1


class _Section(NamedTuple):
    """One branch, as seen from the side that feeds it."""

    z: complex
    ratio2: float
    half_charging: float
    max_current: float


def _section(branch: Line | Transformer, fed_bus: str, kv: float) -> _Section:
    if isinstance(branch, Line):
        rating = math.inf if branch.max_current_a is None else branch.max_current_a * kv * math.sqrt(3) / 1e3
        return _Section(complex(branch.r_ohm, branch.x_ohm) / kv**2, 1.0, branch.b_us * 1e-6 * kv**2 / 2, rating)
    mva, vk, vkr, tap = branch.rating_kva / 1e3, branch.vk_percent / 100, branch.vkr_percent / 100, branch.tap_ratio
    z = complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0.0))) / mva
    if fed_bus == branch.lv_bus:
        return _Section(z, tap**-2, 0.0, mva)
    return _Section(z * tap**2, tap**2, 0.0, mva / tap)  # fed from the low side: refer it to the high side


def _walk(grid: Grid, ends: list[tuple[str, str]]) -> tuple[dict[str, int], list[int]]:
    """Number the buses depth first from each PCC; return the numbers and each bus's parent."""
    neighbours: dict[str, list[str]] = {bus.id: [] for bus in grid.buses}
    for one, other in ends:
        neighbours[one].append(other)
        neighbours[other].append(one)
    index: dict[str, int] = {}
    parent: list[int] = []
    stack = [(pcc.bus, -1) for pcc in reversed(grid.pccs)]
    while stack:
        bus, above = stack.pop()
        if bus not in index:
            here = index[bus] = len(parent)
            parent.append(above)
            stack += [(other, here) for other in reversed(neighbours[bus]) if other not in index]
    return index, parent


def build_network(grid: Grid) -> Network:
    """Convert to per-unit and merge parallel branches."""
    lines = [line for line in grid.lines if line.in_service]
    transformers = [transformer for transformer in grid.transformers if transformer.in_service]
    branches: list[Line | Transformer] = [*lines, *transformers]
    ends = [(line.from_bus, line.to_bus) for line in lines] + [(t.hv_bus, t.lv_bus) for t in transformers]
    index, parents = _walk(grid, ends)
    by_id = {bus.id: bus for bus in grid.buses}
    buses = [by_id[name] for name in index]
    parent = np.array(parents, np.int64)

    fed = [max(index[one], index[other]) for one, other in ends]
    sections = [_section(branch, buses[i].id, buses[i].kv) for branch, i in zip(branches, fed, strict=True)]
    columns = np.array(sections, complex).reshape(-1, 4).T
    ratio2, half_charging, max_current = (np.ascontiguousarray(column.real) for column in columns[1:])
    bus = np.array(fed, np.int64)

    # Parallel branches share the current by admittance; those of no impedance take it all, in equal parts.
    admittance = 1 / np.where(columns[0] == 0, 1e-30, columns[0])
    total = np.zeros(len(buses), complex)
    np.add.at(total, bus, admittance)
    z = np.zeros(len(buses), complex)
    z[bus] = 1 / total[bus]
    share = admittance / total[bus]

    pcc_bus = np.array([index[pcc.bus] for pcc in grid.pccs], np.int64)
    bus_ratio2 = np.ones(len(buses))
    bus_ratio2[bus] = ratio2
    bus_ratio2[pcc_bus] = [pcc.voltage_pu**2 for pcc in grid.pccs]
    shunt_q = np.array([b.shunt_kvar for b in buses]) / 1e3
    np.subtract.at(shunt_q, bus, half_charging)
    np.subtract.at(shunt_q, parent[bus], half_charging)
    kinds: list[Literal["line", "transformer"]] = ["line" if isinstance(b, Line) else "transformer" for b in branches]
    return Network(
        tree=Tree(
            parent, z.real.copy(), z.imag.copy(), bus_ratio2, np.array([b.shunt_kw for b in buses]) / 1e3, shunt_q
        ),
        branches=Branches(bus, share.real.copy(), share.imag.copy(), half_charging, max_current),
        bus_ids=list(index),
        bus_index=index,
        branch_ids=[branch.id for branch in branches],
        branch_kinds=kinds,
        pcc_bus=pcc_bus,
        station_bus=np.array([index[station.bus] for station in grid.stations], np.int64),
    )


def base_load(network: Network, forecast: Forecast) -> tuple[Floats, Floats]:
    """Active (MW) and reactive (Mvar) base load, bus x slot."""
    p_mw, q_mvar = np.zeros((2, len(network.bus_ids), forecast.slots))
    shapes = {name: np.array(factors) / 1e3 for name, factors in forecast.profiles.items()}
    for load in forecast.loads:
        bus, shape = network.bus_index[load.bus], 1e-3 if load.profile is None else shapes[load.profile]
        p_mw[bus] += np.multiply(load.p_kw, shape)
        q_mvar[bus] += np.multiply(load.q_kvar, shape)
    return p_mw, q_mvar
