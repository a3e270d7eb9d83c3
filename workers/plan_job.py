"""The job of kind `plan`."""

from sqlalchemy import Connection

from app import planning
from app.domain.errors import PlanningError
from app.domain.plan import Plan
from app.domain.scenario import Scenario
from app.domain.summary import Progress
from app.store import counters, jobs, plans
from app.store.leases import Result
from app.store.plan_writer import write_plan
from app.workload import estimate_workload
from workers.attempt import Attempt


def run_plan(attempt: Attempt) -> Result:
    """For a job that belongs to no grid."""
    return plan_result(attempt, solve(attempt, jobs.unpack_scenario(attempt.claim.document)))


def solve(attempt: Attempt, scenario: Scenario) -> Plan:
    workload = estimate_workload(scenario)  # now with its expected arrivals
    if fault := workload.fault(attempt.settings.max_job_memory_bytes):
        raise PlanningError(fault.code, fault.message)
    scenario = _with_time_limit(scenario, attempt.settings.max_solve_seconds)
    return planning.plan(scenario, warm_start=_warm_start(attempt), on_progress=attempt.report)


def plan_result(attempt: Attempt, plan: Plan) -> Result:
    def write(connection: Connection) -> None:
        """Everything that must be stored with the plan or not at all. The job is still `running` in here."""
        write_plan(connection, attempt.claim.lease.job_id, plan)

    increments = {
        **counters.observation("solve_seconds", plan.summary.solve_seconds),
        **counters.observation("solve_iterations", plan.summary.iterations),
        ("plans", "true" if plan.summary.converged else "false"): 1,
    }
    last = plan.convergence[-1].model_dump() if plan.convergence else {}
    progress = Progress.model_validate(last | {"stage": "verifying", "iteration": plan.summary.iterations})
    return Result(plan.summary.model_dump(mode="json"), write, progress.model_dump(), increments)


def _with_time_limit(scenario: Scenario, seconds: float) -> Scenario:
    limit = min(scenario.options.time_limit_seconds or seconds, seconds)
    return scenario.model_copy(update={"options": scenario.options.model_copy(update={"time_limit_seconds": limit})})


def _warm_start(attempt: Attempt) -> bytes | None:
    if attempt.claim.warm_start_job_id is None:
        return None
    with attempt.store.read() as connection:
        return plans.load_warm_start(connection, attempt.claim.warm_start_job_id)
