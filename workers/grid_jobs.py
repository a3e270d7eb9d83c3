"""The jobs of a stored grid: a plan that may go into force, and the fit of its history."""

import os
from dataclasses import replace

from sqlalchemy import Connection

from app.operation import estimates, snapshot
from app.operation.adoption import adopt
from app.operation.dispatch import replans
from app.store import grids, jobs, leases
from app.store.grids import StoredGrid
from app.store.leases import LeaseLostError, Result
from workers.attempt import Attempt
from workers.plan_job import plan_result, solve

_ROUNDS = 5  # how often a job solves before it gives way to news of its vehicles
_NICENESS = 5  # of a dispatched grid's plan: on a shared core it gets a quarter, so a burst of them holds up no calls


def _locked(connection: Connection, attempt: Attempt) -> StoredGrid:
    """A deleted grid takes its jobs with it, so a job that still has its lease has its grid, and not a namesake."""
    grid = grids.lock(connection, attempt.claim.grid_id or "")
    if grid is None or not leases.is_held(connection, attempt.claim.lease):
        raise LeaseLostError
    return grid


def run_grid_plan(attempt: Attempt) -> Result:
    lease, frame = attempt.claim.lease, jobs.unpack_scenario(attempt.claim.document)
    fitted = None
    if frame.forecast.expected_from_history:  # first, as a fit may take long and the requests should be fresh
        with attempt.store.transaction() as connection:
            stored = _locked(connection, attempt)
        with attempt.store.read() as connection:
            fitted = estimates.up_to_date(connection, stored, frame.grid)
        frame = estimates.with_expected_arrivals(frame, fitted.estimate)

    with attempt.store.transaction() as connection:
        stored, job = _locked(connection, attempt), jobs.get(connection, lease.job_id)
        if job is None:
            raise LeaseLostError
        if fitted and fitted.estimate.summary.arrivals and stored.revision == job.grid_revision:
            fitted.store(connection, stored)
        taken, seen = snapshot.take(connection, stored, job, frame), replans.seen(connection, stored)
    if seen.memory.visits and attempt.round == 1:
        os.nice(_NICENESS)
    scenario, warnings = snapshot.complete(frame, taken)
    scenario = seen.added_to(scenario)
    if fitted and not fitted.estimate.summary.arrivals:
        warnings.append(estimates.NO_HISTORY)
    document = jobs.pack(scenario)
    with attempt.store.transaction() as connection:
        leases.replace_input(connection, lease, document)

    plan = solve(attempt, scenario)
    summary = plan.summary.model_copy(update={"warnings": [*plan.summary.warnings, *warnings]})
    result = plan_result(attempt, replace(plan, summary=summary))

    def write(connection: Connection) -> None:
        grid = _locked(connection, attempt)
        result.write(connection)
        of_requests = replace(plan, vehicles=[vehicle for vehicle in plan.vehicles if vehicle.id in taken.tracked])
        adoption = adopt(connection, grid, taken, of_requests, last_try=attempt.round >= _ROUNDS)
        jobs.set_adoption(connection, lease.job_id, adoption)

    return replace(result, write=write)


def run_fit(attempt: Attempt) -> Result:
    with attempt.store.transaction() as connection:
        stored = _locked(connection, attempt)
        document = grids.document(connection, stored.id, "document")
    with attempt.store.read() as connection:
        fitted = estimates.up_to_date(connection, stored, grids.unpack(document))
    summary = fitted.estimate.summary.model_dump(mode="json")
    return Result(summary, lambda connection: fitted.store(connection, _locked(connection, attempt)))
