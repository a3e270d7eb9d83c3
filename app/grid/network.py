"""A validated grid as a forest of per-unit arrays. The base is 1 MVA, so per-unit power is MW."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.domain.columns import columns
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


def _in_service(grid: Grid) -> tuple[list[Line], list[Transformer]]:
    return [line for line in grid.lines if line.in_service], [each for each in grid.transformers if each.in_service]


def _ends(number: dict[str, int], lines: list[Line], transformers: list[Transformer]) -> Ints:
    """Branch x 2: its buses, by these numbers. A transformer's high side comes first."""
    sides = zip(columns(lines, "from_bus", "to_bus"), columns(transformers, "hv_bus", "lv_bus"), strict=True)
    return np.array([[*map(number.__getitem__, one + other)] for one, other in sides], np.int64).T


def bus_feeders(grid: Grid) -> dict[str, int]:
    """By the id of each bus that is fed, the number of its PCC."""
    number = {bus.id: n for n, bus in enumerate(grid.buses)}
    order, parent = _walk(grid, number, _ends(number, *_in_service(grid)))
    return {grid.buses[n].id: feeder for n, feeder in zip(order, (np.cumsum(parent < 0) - 1).tolist(), strict=True)}


def _walk(grid: Grid, number: dict[str, int], ends: Ints) -> tuple[list[int], Ints]:
    """The numbers of the buses depth first from each PCC, and for each, its parent's place in that order."""
    backwards = np.argsort(ends.ravel(), kind="stable")[::-1]
    neighbours = ends[:, ::-1].ravel()[backwards].tolist()  # those of the last bus first, and of each the last first
    ptr = (ends.size - np.append(0, np.cumsum(np.bincount(ends.ravel(), minlength=len(number))))).tolist()
    order: list[int] = []
    parent, is_seen = [], [False] * len(number)
    stack = [(number[pcc.bus], -1) for pcc in reversed(grid.pccs)]
    while stack:
        bus, above = stack.pop()
        if not is_seen[bus]:
            is_seen[bus], here = True, len(order)
            order.append(bus)
            parent.append(above)
            for other in neighbours[ptr[bus + 1] : ptr[bus]]:
                if not is_seen[other]:
                    stack.append((other, here))
    return order, np.array(parent, np.int64)


def build_network(grid: Grid) -> Network:
    """Convert to per-unit and merge parallel branches."""
    (lines, transformers), ids = _in_service(grid), columns(grid.buses, "id")[0]
    number = dict(zip(ids, range(len(ids)), strict=True))
    ends = _ends(number, lines, transformers)
    order, parent = _walk(grid, number, ends)
    index, place = {ids[n]: i for i, n in enumerate(order)}, np.empty(len(ids), np.int64)
    place[order] = np.arange(len(order))

    bus = place[ends].max(axis=1)
    kv, shunt_kw, shunt_kvar = fields(grid.buses, "kv", "shunt_kw", "shunt_kvar").take(order, 1)
    steps_down = bus[len(lines) :] == place[ends[len(lines) :, 1]]
    both = _line_sections(lines, kv[bus[: len(lines)]]), _transformer_sections(transformers, steps_down)
    series, ratio2, half_charging, max_current = (np.concatenate(pair) for pair in zip(*both, strict=True))

    # Parallel branches share the current by admittance; those of no impedance take it all, in equal parts.
    admittance = 1 / np.where(series == 0, 1e-30, series)
    total = np.zeros(len(order), complex)
    np.add.at(total, bus, admittance)
    z = np.zeros(len(order), complex)
    z[bus] = 1 / total[bus]
    share = admittance / total[bus]

    pcc_bus = np.array([index[pcc.bus] for pcc in grid.pccs], np.int64)
    bus_ratio2 = np.ones(len(order))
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
        branch_ids=columns([*lines, *transformers], "id")[0],
        branch_kinds=kinds,
        pcc_bus=pcc_bus,
        station_bus=np.array([index[station.bus] for station in grid.stations], np.int64),
    )
