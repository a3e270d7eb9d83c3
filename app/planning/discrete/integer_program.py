"""A neighbourhood's least loss with whole vehicles, on the planes, as a mixed-integer program for HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from app.grid.arrays import Floats, Ints
from app.planning.objective.cost import Cost
from app.planning.problem.solution import Layout, Solution
from app.planning.ragged import summing
from app.planning.safety.planes import Planes

_OPTIONS: dict[str, bool | int | float] = {
    "output_flag": False,
    "threads": 1,  # with more, HiGHS hangs in a forked child once its parent has solved anything
    "mip_max_nodes": 50,  # a limit on nodes, unlike one on time, gives the same plan every time
    "mip_rel_gap": 0.0,
    # It is given a good start, and these take nine tenths of the time without finding a better one.
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "feasibility_jump", "root_reduced_cost")},
    "mip_heuristic_effort": 0.0,
    "mip_pscost_minreliable": 0,  # no strong branching
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
_SLIGHT = 1e-3  # a connection that weighs less on a plane is left out of it, which keeps the program sparse
_GAP = 1e-3  # of the neighbourhood's energy: it ends once no answer can be better by more
# Moving energy costs this share of losing it. Else the answer would be any corner, beyond limits that have no plane.
_INERTIA = 1e-4


class _Rows(NamedTuple):
    """least ≤ blocks · columns ≤ most, with a block for each kind of column."""

    blocks: list[sparse.csr_array | None]
    least: float
    most: Floats | float

    @property
    def height(self) -> int:
        return int(next(block for block in self.blocks if block is not None).shape[0])


def least_loss(
    cost: Cost, whole: Solution, layout: Layout, planes: Planes, trifle: float, seconds: float
) -> Solution | None:
    """`whole`, with the vehicles of the layout decided again among its choices. Null if none is found in time.

    It does not search on for a `trifle` of loss.
    """
    problem, choice, tiers = layout.problem, layout.choice, cost.tiers
    inside = np.isin(whole.layout.vehicle, layout.vehicle)
    others, now = whole.on(whole.layout.choice[~inside]), whole.on(choice)
    unit = float(layout.cap.max(initial=0.0)) or 1.0  # energies are of size 1
    count, entries = len(choice), len(layout.cap)

    # Columns: y and the lacks of first and due by choice, and then by entry, x and what that has more than now.
    each, energy = sparse.eye_array(count), summing(layout.owner, count)
    first, due, most = (sparse.diags_array(part[choice] / unit) for part in tiers[:3])
    vehicles = summing(np.unique(layout.vehicle, return_inverse=True)[1])
    plugs, plugs_left = _plug_rows(layout, others)
    limits, room = _limit_rows(now, planes, whole.load())
    caps, each_entry = summing(layout.owner, count, layout.cap / unit).T, sparse.eye_array(entries)
    rows = [
        _Rows([vehicles, None, None, None, None], 1.0, 1.0),
        _Rows([-caps, None, None, each_entry, None], -np.inf, 0.0),
        _Rows([-most, None, None, energy, None], -np.inf, 0.0),
        _Rows([-first, each, None, energy, None], 0.0, np.inf),
        _Rows([-due, None, each, energy, None], 0.0, np.inf),
        _Rows([plugs, None, None, None, None], -np.inf, plugs_left),
        _Rows([None, None, None, limits, None], -np.inf, room / unit),
        _Rows([None, None, None, each_entry, -each_entry], -np.inf, now.x / unit),
    ]
    # Of the cost's other terms only that of a choice is kept. It is small beside the loss, and breaks ties.
    choice_cost = (cost.toll + cost.choice_cost / cost.weight)[choice] / unit
    lacks, inertia = (tiers.first_weight[choice], tiers.due_weight[choice]), _INERTIA * tiers.due_weight[choice].min()
    costs = np.concatenate([choice_cost, *lacks, np.zeros(entries), np.full(entries, inertia)])
    highs = _program(costs, rows, np.flatnonzero(layout.vehicle < problem.whole))
    highs.setOptionValue("mip_abs_gap", max(_GAP * float(now.y @ tiers.due[choice]), trifle) / unit)
    highs.setOptionValue("time_limit", max(seconds, 0.0))
    highs.setSolution(count, np.arange(count, dtype=np.int32), now.y)
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None

    found = np.array(highs.getSolution().col_value)
    y = np.where(layout.vehicle < problem.whole, np.round(found[:count]), np.maximum(found[:count], 0.0))
    part = Solution(layout, y, unit * found[3 * count :][:entries]).within_own_limits().on(choice[y > 0])
    every = np.union1d(others.layout.choice, part.layout.choice)
    others, part = others.on(every), part.on(every)
    return Solution(part.layout, others.y + part.y, others.x + part.x)


def _plug_rows(layout: Layout, others: Solution) -> tuple[sparse.csr_array, Floats]:
    """Expected vehicles outside the neighbourhood give way."""
    problem, held = layout.problem, layout.plug_matrix()
    left = problem.plugs.chargers - problem.plugs.used(others.layout.choice[others.layout.vehicle < problem.whole])
    tight = np.flatnonzero(held.sum(axis=1) > left)
    return held[tight], left[tight]


def _limit_rows(now: Solution, planes: Planes, taken: Floats) -> tuple[sparse.csr_array, Floats]:
    """The planes and own rooms that these entries could exceed, and what all else that is `taken` leaves of each."""
    layout = now.layout
    load, room, most = layout.load_matrix(), layout.problem.limits.room, layout.load(layout.cap)
    near = planes.only(np.flatnonzero(most.sum(axis=0)[planes.period]))
    sparser = near._replace(normal=near.normal * ((np.abs(near.normal) > _SLIGHT) & most.any(axis=1)))
    limited = np.flatnonzero(np.isfinite(room))
    matrix = sparse.vstack([sparser.matrix(room.shape[1]) @ load, load[limited]], format="csr")
    left = np.maximum(np.append(near.slack(taken), (room - taken).ravel()[limited]) + matrix @ now.x, 0.0)
    tight = np.flatnonzero(matrix.maximum(0) @ layout.cap > left)
    return matrix[tight], left[tight]


def _program(costs: Floats, rows: list[_Rows], integers: Ints) -> highspy.Highs:
    """Minimise costs · v over v ≥ 0."""
    matrix = sparse.block_array([part.blocks for part in rows], format="csc")
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = costs, np.zeros(len(costs)), np.full(len(costs), np.inf)
    program.row_lower_ = np.concatenate([np.full(part.height, part.least) for part in rows])
    program.row_upper_ = np.concatenate([np.full(part.height, part.most) for part in rows])
    program.a_matrix_.start_, program.a_matrix_.index_, program.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.passModel(program)
    highs.changeColsIntegrality(
        len(integers), integers.astype(np.int32), np.full(len(integers), highspy.HighsVarType.kInteger)
    )
    return highs
