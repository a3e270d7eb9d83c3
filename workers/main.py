"""The worker process. It outlives restarts of Postgres and Redis."""

import gc
import logging
import signal
import time
from collections.abc import Callable

from redis import RedisError

from app import planning
from app.settings import Settings
from app.store import outages
from app.store.database import UNAVAILABLE, Store
from app.store.jobs import Kind
from app.store.migrate import migrate
from workers import kernels
from workers.attempt import Handler
from workers.grid_jobs import run_fit, run_grid_plan
from workers.listener import Listener
from workers.plan_job import run_plan
from workers.runner import Runner

log = logging.getLogger(__name__)

_YOUNG_OBJECTS = 200_000  # between collections: a job reads many objects, and makes few cycles

HANDLERS: dict[Kind, Handler] = {
    "plan": lambda attempt: run_plan(attempt) if attempt.claim.grid_id is None else run_grid_plan(attempt),
    "fit": run_fit,
}


def run_worker(settings: Settings, warm_up: Callable[[], None] = planning.warm_up) -> None:
    """Work until SIGTERM or SIGINT, then drain. Each job must load for itself the kernels that `warm_up` has not."""
    store = Store(settings)
    log.info("loading the solver's kernels")
    kernels.load(warm_up)
    _migrate_when_reachable(store)
    gc.freeze()  # or a horse's first collection would touch, and so copy, every page of the parent
    gc.set_threshold(_YOUNG_OBJECTS)

    runner = Runner(store, settings, HANDLERS)
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, lambda *_: runner.request_stop())
    log.info("worker ready")
    while not runner.stopping:
        try:
            Listener(runner).work(logging_level="ERROR")  # returns when Redis fails it
        except RedisError as error:
            runner.idle(error)
        if not runner.stopping:
            time.sleep(1)
    runner.leave()
    log.info("worker stopped")


def _migrate_when_reachable(store: Store) -> None:
    while True:
        try:
            return migrate(store)
        except UNAVAILABLE as error:
            outages.noted(error)
            time.sleep(1)
