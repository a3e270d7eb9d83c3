"""The iteration's state as bytes, and its transfer to a later problem on the same grid.

The bytes are only a hint. Any that do not fit, such as those of another format or another grid, give a cold start.
"""

import io
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from app.domain.columns import columns
from app.grid.arrays import Floats, Ints
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Layout, Solution, unhindered
from app.planning.solvers.pjadmm.vehicles import Rows

_FORMAT = 2


class SavedRank(NamedTuple):
    """The end of a rank's first solve. Prices of plugs and meters are not kept, since their rows change."""

    prices: Rows
    level: float
    factors: Floats
    profile: Floats  # connection x period
    plane_key: Ints
    plane_price: Floats


class Saved(NamedTuple):
    solution: Solution
    ranks: dict[str, SavedRank]


def dump(problem: Problem, saved: Saved) -> bytes:
    solution, periods, slots = saved.solution, problem.periods, problem.timeline.slots
    layout, used, drawing = solution.layout, solution.y > 0, solution.x > 0
    arrays: dict[str, Any] = {
        "fingerprint": _fingerprint(problem),
        "start": problem.horizon.slot_start(0).timestamp(),
        "begin": periods.begin,
        "slots": slots,
        "choice_key": _choice_keys(problem, layout.choice[used]),
        "y": solution.y[used],
        "owner": (np.cumsum(used) - 1)[layout.owner[drawing]].astype(np.int32),
        "slot": layout.slot[drawing].astype(np.int32),
        "x": solution.x[drawing].astype(np.float32),
        "ranks": list(saved.ranks),
    }
    for name, rank in saved.ranks.items():
        by_cell = {
            "load": rank.prices.load,
            "lag": rank.prices.lag,
            "arrivals": rank.prices.arrivals,
            "profile": rank.profile,
        }
        arrays |= {f"{name} {part}": values.astype(np.float32) for part, values in by_cell.items()}
        arrays |= {f"{name} {part}": getattr(rank, part) for part in ("level", "factors", "plane_key", "plane_price")}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def load(problem: Problem, data: bytes) -> Saved | None:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            old = dict(archive)
        if old["fingerprint"] != _fingerprint(problem):
            return None
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        return None
    shift = round((problem.horizon.slot_start(0).timestamp() - float(old["start"])) / 3600 / problem.horizon.hours)
    # A period takes after the earlier plan's mean, or instant, that began at the same time or last before it.
    slots, old_slots, begin = problem.timeline.slots, int(old["slots"]), problem.periods.begin + shift + 1e-9
    like = np.searchsorted(old["begin"][:old_slots], begin[:slots]) - 1
    instants = np.searchsorted(old["begin"][old_slots:], begin[slots:]) - 1
    like = np.append(like, np.where(instants >= 0, old_slots + instants, -1))
    like[begin > old["begin"][old_slots - 1] + 1] = -1
    if (like < 0).all():
        return None
    return Saved(_solution(problem, old, shift), {str(name): _rank(problem, old, name, like) for name in old["ranks"]})


def _rank(problem: Problem, old: Mapping[str, Any], name: str, like: Ints) -> SavedRank:
    """`like` has the earlier period that each one takes after, or -1."""
    slots, rows, nothing = problem.timeline.slots, len(problem.limits.bound), np.zeros(0)

    def moved(part: str, columns: int, like: Ints, otherwise: float = 0.0) -> Floats:
        values = old[f"{name} {part}"].reshape(-1, columns).astype(float)
        return np.ascontiguousarray(np.where(like >= 0, values[:, like], otherwise))

    lag, arrivals = (moved(part, int(old["slots"]), like[:slots]).ravel() for part in ("lag", "arrivals"))
    prices = Rows(moved("load", len(old["begin"]), like).ravel(), lag, arrivals, nothing, nothing)
    heir = np.full(len(old["begin"]), -1)
    heir[like[like >= 0]] = np.flatnonzero(like >= 0)
    period, row = np.divmod(old[f"{name} plane_key"], rows)
    kept = (heir[period] >= 0) & np.isfinite(problem.limits.bound[row, heir[period]])
    return SavedRank(
        prices, float(old[f"{name} level"]), old[f"{name} factors"], moved("profile", len(old["begin"]), like, 1.0),
        (heir[period] * rows + row)[kept], old[f"{name} plane_price"][kept],
    )  # fmt: skip


def _solution(problem: Problem, old: Mapping[str, Any], shift: int) -> Solution:
    """A vehicle that has all its old choices starts where it was, and any other at its default choice."""
    fleet, vehicle = problem.fleet, problem.choices.vehicle
    _, choice, place = np.intersect1d(
        _choice_keys(problem, np.arange(len(vehicle))), old["choice_key"], return_indices=True
    )
    carried = np.abs(np.bincount(vehicle[choice], old["y"][place], len(fleet.home)) - 1) < 1e-6
    choice, place = choice[carried[vehicle[choice]]], place[carried[vehicle[choice]]]
    solution = unhindered(problem, fleet.default[~carried]).on(np.union1d(choice, fleet.default[~carried]))
    layout: Layout = solution.layout
    new_place = np.full(len(old["y"]), -1)
    new_place[place] = np.searchsorted(layout.choice, choice)
    solution.y[new_place[place]] = old["y"][place]

    owner, time = new_place[old["owner"]], old["begin"][old["slot"]] - shift
    entry = layout.ptr[owner] + problem.timeline.slot_at(time) - fleet.first[layout.vehicle[owner]]
    inside = (owner >= 0) & (time >= 0) & (entry >= layout.ptr[owner]) & (entry < layout.ptr[owner + 1])
    np.add.at(solution.x, entry[inside], old["x"][inside])
    return solution.within_own_limits()


def _fingerprint(problem: Problem) -> int:
    network, connections, rows = problem.limits.network, problem.connections, len(problem.limits.bound)
    layout = f"{_FORMAT} {problem.horizon.hours} {problem.options.objective_in_force} {connections.station.tolist()}"
    text = "\n".join([layout, *connections.phases, *network.bus_ids, *network.branch_ids])
    return zlib.crc32(text.encode()) + (rows << 32)


def _choice_keys(problem: Problem, choice: Ints) -> Ints:
    """A number for each choice that stays the same from plan to plan. Expected groups are told apart by their stay."""
    fleet, choices, known = problem.fleet, problem.choices, problem.known
    leaves = np.round((fleet.end[known:] + problem.horizon.skipped) * 1e6).astype(np.int64)
    reach = np.diff(fleet.choice_ptr)[known:]
    groups = (
        (leaves * 10_007 + fleet.first[known:] + problem.horizon.skipped) * 10_007 + fleet.home[known:]
    ) * 101 + reach
    ids = map(str.encode, *columns(problem.requests, "id"))  # a rare clash only starts a vehicle in the wrong place
    vehicles = np.concatenate([np.fromiter(map(zlib.crc32, ids), np.int64), groups])
    keys: Ints = (
        vehicles[choices.vehicle[choice]] * 1_000_003 + 2 * choices.outlet[choice] + choices.turned_away[choice]
    )
    return keys * 10_007 + np.round(1e3 * choices.wait[choice]).astype(np.int64)
