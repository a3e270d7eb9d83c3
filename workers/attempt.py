"""One attempt at a job, as the work horse runs it: compute, then store the outcome if the lease still holds."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from app.domain.errors import PlanningError
from app.domain.summary import Progress
from app.settings import Settings
from app.store import leases, outages
from app.store.database import UNAVAILABLE, Store

log = logging.getLogger(__name__)

_STORE_PATIENCE_SECONDS = 60.0


@dataclass(frozen=True, slots=True)
class Attempt:
    """What the handler of a kind of job works with."""

    claim: leases.Claim
    store: Store
    settings: Settings
    report: Callable[[Progress], None]
    round: int = 1  # rises each time that the result is outdated before it is stored


#: Raises PlanningError to fail the job with a message for the user.
Handler = Callable[[Attempt], leases.Result]


def perform(attempt: Attempt, handler: Handler) -> bool:
    """Leaves the job running only if Postgres stays away or takes no writes; it is then tried again.

    Returns whether that uses up an attempt. A job waits as long as it takes for a full or read-only database.
    """
    try:
        _finish(attempt, handler)
    except UNAVAILABLE as error:
        outage = outages.noted(error)
        log.warning("outcome not stored", extra={"code": outage.code})
        return outage is outages.POSTGRES_AWAY
    return True


def _finish(attempt: Attempt, handler: Handler) -> None:
    try:
        while not _stored(attempt, handler(attempt)):
            log.info("result outdated; made again")
            attempt = replace(attempt, round=attempt.round + 1)
        log.info("job succeeded")
    except leases.LeaseLostError:
        log.warning("lease lost; result dropped")
    except UNAVAILABLE:
        raise
    except PlanningError as error:
        _fail(attempt, error.code, error.message)
    except MemoryError:
        _fail(attempt, "out_of_memory", "The worker ran out of memory. Plan fewer slots or requests at once.")
    except Exception as error:
        if outages.is_encoding_fault(error):
            return _fail(attempt, "database_encoding", outages.NOT_STORABLE)
        log.exception("job raised")
        _fail(attempt, "internal_error", "A fault in the service stopped the job. Its log has it under the job's id.")


def _stored(attempt: Attempt, result: leases.Result) -> bool:
    try:
        _commit(attempt.store, lambda db: leases.succeed(db, attempt.claim.lease, result))
    except leases.OutdatedError:
        return False
    return True


def _fail(attempt: Attempt, code: str, message: str) -> None:
    _commit(attempt.store, lambda db: leases.fail(db, attempt.claim.lease, code, message))
    log.warning("job failed", extra={"code": code})


def _commit(store: Store, write: Callable[[Connection], object]) -> None:
    """Outlasts a restart of Postgres, so that a finished solve is not thrown away."""
    deadline = time.monotonic() + _STORE_PATIENCE_SECONDS
    while True:
        try:
            with store.transaction() as connection:
                write(connection)
            return
        except UNAVAILABLE as error:
            outages.noted(error)
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
