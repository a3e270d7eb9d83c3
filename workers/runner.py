"""Runs jobs under a lease: claims one, forks a work horse, renews while it works, and cleans up after it."""

import contextlib
import logging
import math
import os
import secrets
import socket
import time
from collections.abc import Callable, Mapping

from redis import RedisError

from app.domain.errors import PlanningError
from app.domain.summary import Progress
from app.logs import log_context
from app.processes import resident_bytes
from app.settings import Settings
from app.store import leases, outages, presence
from app.store.database import UNAVAILABLE, Store
from app.store.jobs import Kind
from workers import maintenance
from workers.attempt import Attempt, Handler, perform
from workers.horse import Horse

log = logging.getLogger(__name__)

_RENEW_SECONDS = 0.25  # also how soon a cancellation is noticed, and how fresh a job's progress is
_GRACE_SECONDS = 3.0  # after an outage, for the other workers to renew their leases before this one looks at them
_MEMORY_LEEWAY = 1.2  # times max_job_memory_bytes, which is a limit on an estimate


class Runner:
    """The part of a worker that deals with Postgres. It carries on whether or not Redis is there."""

    def __init__(self, store: Store, settings: Settings, handlers: Mapping[Kind, Handler]) -> None:
        self.store, self.settings, self._handlers = store, settings, handlers
        self._name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self._drain_deadline = math.inf
        self._next_tick = self._next_report = 0.0

    @property
    def stopping(self) -> bool:
        return self._drain_deadline < math.inf

    def request_stop(self) -> None:
        """Take no more jobs, and give the one at hand `drain_seconds`. Safe in a signal handler."""
        self._drain_deadline = min(self._drain_deadline, time.monotonic() + self.settings.drain_seconds)

    def idle(self, redis_error: RedisError | None = None) -> None:
        """Call about once a second while there is no job. A worker that can hear of no job does not count as alive."""
        if redis_error:
            outages.noted(redis_error)
        else:
            self._report_alive()
        if time.monotonic() >= self._next_tick:
            maintenance.tick(self.store, self.settings)
            self._next_tick = time.monotonic() + self.settings.tick_seconds

    def leave(self) -> None:
        with contextlib.suppress(*UNAVAILABLE), self.store.read() as connection:
            leases.report_gone(connection, self._name)

    def run(self, job_id: str) -> None:
        with log_context(job_id=job_id):
            try:
                with self.store.transaction() as connection:
                    claim = leases.claim(connection, job_id, self.settings.lease_seconds)
                if claim:
                    log.info("job started", extra={"kind": claim.kind, "attempt": claim.attempt})
                    with presence.present(self.store.queue.connection, claim.lease):
                        self._attempt(claim)
            except UNAVAILABLE as error:
                log.warning("the job is left to recovery", extra={"code": outages.noted(error).code})

    def _attempt(self, claim: leases.Claim) -> None:
        def work(report: Callable[[Progress], None]) -> bool:
            self.store.engine.dispose(close=False)  # the pooled connections are the parent's
            counts = perform(Attempt(claim, self.store, self.settings, report), self._handlers[claim.kind])
            self.store.engine.dispose()
            return counts

        started, excess = time.monotonic(), None
        horse = Horse(work)
        try:
            while not (ended := horse.wait(_RENEW_SECONDS)):
                excess = self._excess(horse, time.monotonic() - started)
                if excess or not self._renew(claim.lease, horse) or time.monotonic() > self._drain_deadline:
                    break
        finally:
            how = horse.stop()
        if claim.large:
            self._next_tick = 0.0  # another large job may have waited for this one

        # Each of these does nothing if the horse ended the job, or the lease is lost.
        with self.store.transaction() as connection:
            if ended and how:
                if leases.retry_or_fail(connection, claim.lease, how, self.settings.max_attempts):
                    log.warning("work horse died", extra={"reason": how})
            elif excess:
                leases.fail(connection, claim.lease, excess.code, excess.message)
                log.warning("job stopped at a limit", extra={"code": excess.code})
            else:
                log.info("job handed back" if leases.hand_back(connection, claim.lease) else "job no longer ours")

    def _excess(self, horse: Horse, seconds: float) -> PlanningError | None:
        """The planner stops by itself in time, and its memory was estimated. This is for when either goes wrong."""
        if seconds > (most_seconds := 2 * self.settings.max_solve_seconds):
            message = f"The job was stopped after {most_seconds:g} s, twice the limit max_solve_seconds."
            return PlanningError("max_solve_seconds", message)
        if (held := resident_bytes(horse.pid)) > _MEMORY_LEEWAY * (limit := self.settings.max_job_memory_bytes):
            message = (
                f"The job was stopped at {held / 2**30:,.2f} GiB of memory, over the limit max_job_memory_bytes "
                f"({limit / 2**30:,.2f} GiB). Use longer slots or fewer of them, or plan each feeder by itself."
            )
            return PlanningError("max_job_memory_bytes", message)
        return None

    def _renew(self, lease: leases.Lease, horse: Horse) -> bool:
        """While Postgres is away the solve goes on: its write is checked against the lease in any case."""
        self._report_alive()
        try:
            with self.store.read() as connection:
                return leases.renew(connection, lease, self.settings.lease_seconds, horse.progress)
        except UNAVAILABLE as error:
            outages.noted(error)
            return True

    def _report_alive(self) -> None:
        if time.monotonic() < self._next_report:
            return
        try:
            with self.store.read() as connection:
                leases.report_alive(connection, self._name, self.settings.lease_seconds)
            self._next_report = time.monotonic() + self.settings.lease_seconds / 5
        except UNAVAILABLE as error:
            outages.noted(error)
            self._next_tick = time.monotonic() + _GRACE_SECONDS
