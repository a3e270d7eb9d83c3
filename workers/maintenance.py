"""What a worker does every `tick_seconds` while it has no job. Several workers may do it at the same time."""

import logging
from collections.abc import Callable

from redis import RedisError

from app.settings import Settings
from app.store import leases, outages, presence, queue
from app.store.database import UNAVAILABLE, Store
from workers.grid_upkeep import remove_old_data, replan_due_grids

log = logging.getLogger(__name__)

_DEAD_AFTER_SECONDS = 4.0  # of silence, from a worker whose connection to Redis is gone too


def recover_expired_leases(store: Store, settings: Settings) -> None:
    """A worker that is silent but still connected may only be starved, and keeps its job for the whole lease."""
    early_seconds = max(0.0, settings.lease_seconds - _DEAD_AFTER_SECONDS)
    with store.read() as connection:
        silent = leases.expired(connection, early_seconds)
    for lease in silent:
        dead = presence.is_absent(store.queue.connection, lease)
        with store.transaction() as connection:
            if leases.expire(connection, lease, settings.max_attempts, early_seconds if dead else 0):
                log.warning("lease expired", extra={"job_id": lease.job_id, "worker_connected": not dead})


def resend_lost_messages(store: Store, settings: Settings) -> None:
    with store.read() as connection:
        waiting = leases.claimable_job_ids(connection)
    if waiting:
        announced = queue.announced_job_ids(store.queue)
        queue.send(store.queue, [job_id for job_id in waiting if job_id not in announced])


TASKS: list[Callable[[Store, Settings], None]] = [
    recover_expired_leases,
    resend_lost_messages,
    replan_due_grids,
    remove_old_data,
]


def tick(store: Store, settings: Settings) -> None:
    """A task that fails does not keep the others from running."""
    for task in TASKS:
        try:
            task(store, settings)
        except (*UNAVAILABLE, RedisError) as error:
            outages.noted(error)
        except Exception:
            log.exception("maintenance failed", extra={"task": task.__name__})
