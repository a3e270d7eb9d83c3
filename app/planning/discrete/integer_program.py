"""A neighbourhood's least loss with whole vehicles, on the planes, as a mixed-integer program for HiGHS."""

import itertools
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from app.grid.arrays import Floats, Ints
from app.planning.discrete.neighbourhood import Neighbourhood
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
# How often HiGHS may ask whether to go on before its first node, which it does a few times in each round of cuts.
_ROOT_CHECKS, _ROOT_CHECKS_FOR_ALL = 12, 100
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


def least_loss(cost: Cost, whole: Solution, around: Neighbourhood, planes: Planes, seconds: float) -> Solution | None:
    """`whole`, with the neighbourhood's vehicles decided again among its choices. Null if none is found in time."""
    layout, problem, choice, tiers = around.layout, around.layout.problem, around.layout.choice, cost.tiers
    inside = np.isin(whole.layout.vehicle, layout.vehicle)
    others, now = whole.on(whole.layout.choice[~inside]), whole.on(choice)
    unit = float(layout.cap.max(initial=0.0)) or 1.0  # energies are of size 1
    count, entries = len(choice), len(layout.cap)

    # Columns: by choice, y and the lacks of first and due; by entry, x and what that has more than now; and the loads.
    each, each_entry, energy = sparse.eye_array(count), sparse.eye_array(entries), summing(layout.owner, count)
    first, due, most = (sparse.diags_array(part[choice] / unit) for part in tiers[:3])
    vehicles, caps = (
        summing(np.unique(layout.vehicle, return_inverse=True)[1]),
        summing(layout.owner, count, layout.cap),
    )
    plugs, plugs_left = _plug_rows(layout, others)
    limits, room, loads = _limit_rows(now, planes, whole.load())
    rows = [
        _Rows([vehicles, None, None, None, None, None], 1.0, 1.0),
        _Rows([-caps.T / unit, None, None, each_entry, None, None], -np.inf, 0.0),
        _Rows([-most, None, None, energy, None, None], -np.inf, 0.0),
        _Rows([-first, each, None, energy, None, None], 0.0, np.inf),
        _Rows([-due, None, each, energy, None, None], 0.0, np.inf),
        _Rows([plugs, None, None, None, None, None], -np.inf, plugs_left),
        _Rows([None, None, None, each_entry, -each_entry, None], -np.inf, now.x / unit),
        _Rows([None, None, None, loads, None, -sparse.eye_array(loads.shape[0])], 0.0, 0.0),
        _Rows([None, None, None, None, None, limits], -np.inf, room / unit),
    ]
    # Of the cost's other terms only that of a choice is kept. It is small beside the loss, and breaks ties.
    choice_cost, nothing = cost.of_choices()[choice] / unit, np.zeros(entries)
    weights, inertia = (tiers.first_weight[choice], tiers.due_weight[choice]), _INERTIA * tiers.due_weight[choice].min()
    costs = np.concatenate([choice_cost, *weights, nothing, nothing + inertia, np.zeros(loads.shape[0])])
    highs = _program(costs, rows, np.flatnonzero(layout.vehicle < problem.whole))
    highs.setOptionValue("mip_abs_gap", max(_GAP * float(now.y @ tiers.due[choice]), around.worthwhile) / unit)
    highs.setOptionValue("time_limit", max(seconds, 0.0))
    lacks = (np.maximum(part @ now.y - now.energy() / unit, 0.0) for part in (first, due))
    start = np.concatenate([now.y, *lacks, now.x / unit, nothing, loads @ now.x / unit])
    highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    _run(highs, _ROOT_CHECKS_FOR_ALL if around.is_everything else _ROOT_CHECKS)
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None

    found = np.array(highs.getSolution().col_value)
    y = np.where(layout.vehicle < problem.whole, np.round(found[:count]), np.maximum(found[:count], 0.0))
    part = Solution(layout, y, unit * found[3 * count :][:entries]).within_own_limits().on(choice[y > 0])
    every = np.union1d(others.layout.choice, part.layout.choice)
    others, part = others.on(every), part.on(every)
    return Solution(part.layout, others.y + part.y, others.x + part.x)


def _run(highs: highspy.Highs, root_checks: int) -> None:
    """Where many limits are alike, HiGHS would add cuts for minutes, and it has no option to limit them."""
    checks = itertools.count()

    def interrupt(event: highspy.HighsCallbackEvent) -> None:
        if event.data_out.mip_node_count == 0 and next(checks) >= root_checks:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(interrupt)
    highs.run()


def _plug_rows(layout: Layout, others: Solution) -> tuple[sparse.csr_array, Floats]:
    """Expected vehicles outside the neighbourhood give way."""
    problem, held = layout.problem, layout.plug_matrix()
    left = problem.plugs.chargers - problem.plugs.used(others.layout.choice[others.layout.vehicle < problem.whole])
    tight = np.flatnonzero(held.sum(axis=1) > left)
    return held[tight], left[tight]


def _limit_rows(now: Solution, planes: Planes, taken: Floats) -> tuple[sparse.csr_array, Floats, sparse.csr_array]:
    """The planes and own rooms that these entries could exceed, by load; what is left of each; and loads by entry.

    All else that is `taken` stays. A limit that is exceeded now may stay so.
    """
    layout = now.layout
    room, most = layout.problem.limits.room, layout.load(layout.cap)
    near = planes.only(np.flatnonzero(most.sum(axis=0)[planes.period]))
    can_draw = most[near.connections(), near.period.repeat(np.diff(near.ptr))] > 0
    sparser = near._replace(normal=near.normal * ((np.abs(near.normal) > _SLIGHT) & can_draw))
    limited = np.flatnonzero(np.isfinite(room) & (most > 0))
    matrix = sparse.vstack([sparser.matrix(*room.shape), summing(limited, room.size).T], format="csr")
    left = np.maximum(np.append(near.slack(taken), (room - taken).ravel()[limited]), 0.0) + matrix @ now.load().ravel()
    tight = np.flatnonzero(matrix.maximum(0) @ most.ravel() > left)
    cells = np.unique(matrix[tight].indices)
    return matrix[tight][:, cells], left[tight], layout.load_matrix()[cells]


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
