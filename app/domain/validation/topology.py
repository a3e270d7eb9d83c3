"""Check that the branches in service form one tree for each PCC."""

import math
from collections import defaultdict
from collections.abc import Sequence

from app.domain.components import Components
from app.domain.grid import Bus, Line, Pcc, Transformer
from app.domain.phases import Branch, legs_of, read_vector_group
from app.domain.validation.report import Report, if_readable
from app.domain.wording import listed, quoted

Ends = tuple[str, str]

_MAX_NAMED_IN_LOOP = 100


def check_radial(
    buses: Sequence[tuple[Bus, Report]],
    branches: Sequence[tuple[Branch, Report]],
    pccs: Sequence[tuple[Pcc, Report]],
) -> None:
    known = {bus.id: here for bus, here in reversed(buses) if hasattr(bus, "id")}
    feeders: Components[str] = Components()
    tree: dict[Ends, Branch] = {}
    between: dict[Ends, list[Branch]] = defaultdict(list)  # one of each kind that act as one
    closing: list[tuple[Branch, Report]] = []
    for branch, here in branches:
        with if_readable:
            one, other = ends = _ends(branch)
            if not (branch.in_service and one in known and other in known):
                continue
            if feeders.join(one, other):
                tree[ends] = branch
            elif ends not in tree or not all(_run_in_parallel(o, branch) or _apart(o, branch) for o in between[ends]):
                closing.append((branch, here))
                continue
            if not any(_run_in_parallel(o, branch) and o.phases == branch.phases for o in between[ends]):
                between[ends].append(branch)
    if closing:
        _report_loops(closing, tree)
    fed = _check_one_pcc_each(pccs, feeders)
    # With a PCC that cannot be placed, its whole feeder would be called an island.
    if pccs and all(getattr(pcc, "bus", None) in known for pcc, _ in pccs):
        _report_islands(dict(reversed(known.items())), branches, feeders, fed)


def _ends(branch: Branch) -> Ends:
    one, other = (branch.from_bus, branch.to_bus) if isinstance(branch, Line) else (branch.hv_bus, branch.lv_bus)
    return (one, other) if one < other else (other, one)


def _run_in_parallel(one: Branch, other: Branch) -> bool:
    """Whether two branches between the same buses act as one, with no current circling through them."""
    if isinstance(one, Transformer) and isinstance(other, Transformer):
        same_tap = math.isclose(one.tap_ratio, other.tap_ratio, rel_tol=1e-9)
        return one.hv_bus == other.hv_bus and same_tap and _shift(one) == _shift(other)
    return isinstance(one, Line) and isinstance(other, Line)


def _shift(transformer: Transformer) -> object:
    """What decides the angles of its low side."""
    if transformer.phases is not None:
        return transformer.phases, transformer.lv_phases or transformer.phases
    group = read_vector_group(transformer.vector_group or "")
    return group and group.clock


def _apart(one: Branch, other: Branch) -> bool:
    """Whether they are on different phases, as the units of a bank are: together they close no ring of terminals."""
    terminals: Components[str] = Components()
    wirings = [getattr(branch, "lv_phases", None) or branch.phases or "abc" for branch in (one, other)]
    return all(terminals.join(leg[0], leg[2:] or "neutral") for wiring in wirings for leg in legs_of(wiring))


def _report_loops(closing: list[tuple[Branch, Report]], tree: dict[Ends, Branch]) -> None:
    paths = _Paths(tree)
    for branch, here in closing:
        one, other = ends = _ends(branch)
        if one == other:
            here.add("loop", f"it forms a loop: both its ends are bus {quoted(one)}.")
            continue
        names, whole = paths.between(one, other)
        advice = (
            "Only lines, or transformers with the same hv_bus and tap_ratio, can run in parallel. Transformers "
            "also need the same clock number in their vector_group, and the units of a bank different phases."
            if ends in tree
            else "The grid must be radial: set in_service to false on one of them."
        )
        others = ", ".join(names) + ("" if whole else " and more")
        here.add("loop", f"it closes a loop with {others}. {advice}")


class _Paths:
    """The branches between two buses of one tree."""

    def __init__(self, tree: dict[Ends, Branch]) -> None:
        neighbours: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for (one, other), branch in tree.items():
            name = quoted(getattr(branch, "id", f"{one} to {other}"))
            if isinstance(branch, Transformer):  # it may have the same id as a line
                name = f"transformer {name}"
            neighbours[one].append((other, name))
            neighbours[other].append((one, name))
        self._depth: dict[str, int] = {}
        self._above: dict[str, tuple[str, str]] = {}
        for root in neighbours:
            queue = [] if root in self._depth else [root]
            self._depth.setdefault(root, 0)
            for bus in queue:
                for below, name in neighbours[bus]:
                    if below not in self._depth:
                        self._depth[below], self._above[below] = self._depth[bus] + 1, (bus, name)
                        queue.append(below)

    def between(self, one: str, other: str) -> tuple[list[str], bool]:
        """Their names in order, and whether that is all of them."""
        up: list[str] = []
        down: list[str] = []
        while one != other and len(up) + len(down) < _MAX_NAMED_IN_LOOP:
            if self._depth[one] >= self._depth[other]:
                one, name = self._above[one]
                up.append(name)
            else:
                other, name = self._above[other]
                down.append(name)
        return up + down[::-1], one == other


def _check_one_pcc_each(pccs: Sequence[tuple[Pcc, Report]], feeders: Components[str]) -> list[str]:
    """Returns the buses of the PCCs."""
    first: dict[str, str] = {}
    for pcc, here in pccs:
        with if_readable:
            if (root := feeders.root(pcc.bus)) in first:
                here.add(
                    "shared_feeder",
                    f"it feeds the same buses as the PCC at bus {quoted(first[root])}. "
                    "A feeder has one PCC: remove one, or take a branch between them out of service.",
                    "bus",
                )
            first.setdefault(root, pcc.bus)
    return list(first.values())


def _report_islands(
    buses: dict[str, Report], branches: Sequence[tuple[Branch, Report]], feeders: Components[str], fed: list[str]
) -> None:
    for branch, _ in branches:
        if not hasattr(branch, "in_service"):  # faulty already, and given the benefit of the doubt
            with if_readable:
                feeders.join(*_ends(branch))
    fed_roots = {feeders.root(bus) for bus in fed}
    islands: dict[str, list[str]] = defaultdict(list)
    for bus in buses:
        if (root := feeders.root(bus)) not in fed_roots:
            islands[root].append(bus)
    for first, *others in islands.values():
        company = f" with {listed(others, 20)}" if others else ""
        buses[first].add("island", f"it is on an island{company}: no branch in service leads to a PCC.")
