"""Hand a CVXPY program to Clarabel or SCS, and read their answers in one form."""

import math
import warnings
from typing import Any, Literal, NamedTuple

import cvxpy as cp

Backend = Literal["clarabel", "scs"]
Verdict = Literal["solved", "stopped", "broke_down"]

NAMES: dict[Backend, str] = {"clarabel": "Clarabel", "scs": "SCS"}
TOLERANCES: dict[Backend, float] = {"clarabel": 1e-7, "scs": 1e-4}
_FACTORISATION = "qdldl"  # on these programs twice as fast as either solver's default, and it starts no threads
ITERATION_LIMITS: dict[Backend, int] = {"clarabel": 5_000, "scs": 500_000}  # for one solve


class Run(NamedTuple):
    """How a solve ended."""

    verdict: Verdict
    status: str  # the solver's own word
    iterations: int
    primal_residual: float
    dual_residual: float
    gap: float  # between the primal and the dual objective


class Program:
    """A minimisation, compiled for one solver."""

    def __init__(self, cost: cp.Expression, constraints: list[cp.Constraint], backend: Backend) -> None:
        self._problem, self._backend = cp.Problem(cp.Minimize(cost), constraints), backend
        self._data, self._chain, self._inverse = self._problem.get_problem_data(
            backend.upper(), canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts={}
        )

    def run(self, tolerance: float, iterations: int, seconds: float = math.inf) -> Run:
        """Solve within the limits. If that succeeds, the variables hold the answer."""
        settings, read = (
            (_clarabel_settings, _read_clarabel) if self._backend == "clarabel" else (_scs_settings, _read_scs)
        )
        answer = self._chain.solve_via_data(
            self._problem, self._data, solver_opts=settings(tolerance, iterations, seconds)
        )
        run = read(answer)
        if run.verdict == "solved":
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # "may be inaccurate"
                self._problem.unpack_results(answer, self._chain, self._inverse)
        return run


def _clarabel_settings(tolerance: float, iterations: int, seconds: float) -> dict[str, Any]:
    tolerances = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerance)
    return {**tolerances, "max_iter": iterations, "time_limit": seconds, "direct_solve_method": _FACTORISATION}


def _read_clarabel(answer: Any) -> Run:
    status = str(answer.status)
    verdict: Verdict = "broke_down"
    if status in ("Solved", "AlmostSolved"):  # the second still holds residuals of 1e-4
        verdict = "solved"
    elif status in ("MaxIterations", "MaxTime"):
        verdict = "stopped"
    gap = abs(answer.obj_val - answer.obj_val_dual)
    return Run(verdict, status, answer.iterations, answer.r_prim, answer.r_dual, gap)


def _scs_settings(tolerance: float, iterations: int, seconds: float) -> dict[str, Any]:
    limit = seconds if math.isfinite(seconds) else 0.0  # 0 is no limit
    tolerances = dict.fromkeys(("eps_abs", "eps_rel"), tolerance)
    return {**tolerances, "max_iters": iterations, "time_limit_secs": limit, "linear_solver": _FACTORISATION}


def _read_scs(answer: dict[str, Any]) -> Run:
    info = answer["info"]
    status = info["status"]
    verdict: Verdict = "solved" if status == "solved" else "stopped" if "reached" in status else "broke_down"
    return Run(verdict, status, info["iter"], info["res_pri"], info["res_dual"], info["gap"])
