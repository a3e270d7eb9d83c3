"""A validated grid as a forest of per-unit arrays. The base is 1 MVA, so per-unit power is MW."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from app.domain.forecast import Forecast
from app.domain.grid import Grid, Line, Transformer
from app.grid.arrays import Flags, Floats, Ints, fields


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


class _Sections(NamedTuple):
    """Branches, as seen from the side that feeds them."""

    z: NDArray[np.complex128]
    ratio2: Floats
    half_charging: Floats
    max_current: Floats


def _line_sections(lines: list[Line], kv: Floats) -> _Sections:
    r_ohm, x_ohm, b_us, amperes = fields(lines, "r_ohm", "x_ohm", "b_us", "max_current_a")
    rating = np.where(np.isnan(amperes), np.inf, amperes * kv * math.sqrt(3) / 1e3)
    return _Sections((r_ohm + 1j * x_ohm) / kv**2, np.ones(len(kv)), b_us * 1e-6 * kv**2 / 2, rating)


def _transformer_sections(transformers: list[Transformer], steps_down: Flags) -> _Sections:
    kva, vk_percent, vkr_percent, tap = fields(transformers, "rating_kva", "vk_percent", "vkr_percent", "tap_ratio")
    mva, vk, vkr = kva / 1e3, vk_percent / 100, vkr_percent / 100
    z = (vkr + 1j * np.sqrt(np.maximum(vk**2 - vkr**2, 0.0))) / mva
    referred = np.where(steps_down, 1.0, tap)  # one that is fed from the low side is referred to the high side
    return _Sections(z * referred**2, np.where(steps_down, tap**-2, tap**2), 0.0 * mva, mva / referred)


def _ends(grid: Grid) -> list[tuple[str, str]]:
    """Of the lines in service, and then of the transformers."""
    ends = [(line.from_bus, line.to_bus) for line in grid.lines if line.in_service]
    return ends + [(each.hv_bus, each.lv_bus) for each in grid.transformers if each.in_service]


def bus_feeders(grid: Grid) -> dict[str, int]:
    """By the id of each bus that is fed, the number of its PCC."""
    index, parent = _walk(grid, _ends(grid))
    return dict(zip(index, (np.cumsum(np.array(parent) < 0) - 1).tolist(), strict=True))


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
    ends = _ends(grid)
    index, parents = _walk(grid, ends)
    by_id = {bus.id: bus for bus in grid.buses}
    buses = [by_id[name] for name in index]
    parent = np.array(parents, np.int64)

    bus = np.array([max(index[one], index[other]) for one, other in ends], np.int64)
    kv, shunt_kw, shunt_kvar = fields(buses, "kv", "shunt_kw", "shunt_kvar")
    steps_down = bus[len(lines) :] == np.array([index[each.lv_bus] for each in transformers], np.int64)
    both = _line_sections(lines, kv[bus[: len(lines)]]), _transformer_sections(transformers, steps_down)
    series, ratio2, half_charging, max_current = (np.concatenate(pair) for pair in zip(*both, strict=True))

    # Parallel branches share the current by admittance; those of no impedance take it all, in equal parts.
    admittance = 1 / np.where(series == 0, 1e-30, series)
    total = np.zeros(len(buses), complex)
    np.add.at(total, bus, admittance)
    z = np.zeros(len(buses), complex)
    z[bus] = 1 / total[bus]
    share = admittance / total[bus]

    pcc_bus = np.array([index[pcc.bus] for pcc in grid.pccs], np.int64)
    bus_ratio2 = np.ones(len(buses))
    bus_ratio2[bus] = ratio2
    bus_ratio2[pcc_bus] = [pcc.voltage_pu**2 for pcc in grid.pccs]
    shunt_q = shunt_kvar / 1e3
    np.subtract.at(shunt_q, bus, half_charging)
    np.subtract.at(shunt_q, parent[bus], half_charging)
    kinds: list[Literal["line", "transformer"]] = ["line"] * len(lines)
    kinds += ["transformer"] * len(transformers)
    return Network(
        tree=Tree(parent, z.real.copy(), z.imag.copy(), bus_ratio2, shunt_kw / 1e3, shunt_q),
        branches=Branches(bus, share.real.copy(), share.imag.copy(), half_charging, max_current),
        bus_ids=list(index),
        bus_index=index,
        branch_ids=[line.id for line in lines] + [each.id for each in transformers],
        branch_kinds=kinds,
        pcc_bus=pcc_bus,
        station_bus=np.array([index[station.bus] for station in grid.stations], np.int64),
    )


def base_load(network: Network, forecast: Forecast) -> tuple[Floats, Floats]:
    """Active (MW) and reactive (Mvar) base load, bus x slot."""
    loads, slots = forecast.loads, forecast.slots
    number = {name: n for n, name in enumerate([None, *forecast.profiles])}
    shapes = np.array([np.ones(slots), *forecast.profiles.values()]) / 1e3
    bus = np.array([network.bus_index[load.bus] for load in loads], np.int64)
    shape = np.array([number[load.profile] for load in loads], np.int64)

    def summed(given: list[float | list[float]]) -> Floats:
        plain = [0.0 if isinstance(power, list) else power for power in given]
        total: Floats = csr_array((plain, (bus, shape)), (len(network.bus_ids), len(shapes)), float) @ shapes
        for n, power in enumerate(given):
            if isinstance(power, list):
                total[bus[n]] += np.multiply(power, shapes[shape[n]])
        return total

    return summed([load.p_kw for load in loads]), summed([load.q_kvar for load in loads])
