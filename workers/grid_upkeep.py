"""Maintenance tasks: automatic re-planning, and the thinning and removal of old data."""

import logging
import time
from datetime import timedelta

from app.operation import replanning
from app.settings import Settings
from app.store import grids, retention, thinning
from app.store.database import Store

log = logging.getLogger(__name__)

_THINNING_SECONDS = 1.0  # in one tick, so that a backlog holds no job up for long


def replan_due_grids(store: Store, settings: Settings) -> None:
    with store.read() as connection:
        due = replanning.due_grid_ids(connection)
    for grid_id in due:
        with store.transaction() as connection:
            job = replanning.queue_if_due(connection, grid_id, settings)
        if job:
            log.info("job queued", extra={"job_id": job.id, "kind": job.kind, "grid_id": grid_id})


def remove_old_data(store: Store, settings: Settings) -> None:
    with store.transaction() as connection:
        now = grids.now(connection)
        cutoff = now - timedelta(days=settings.retention_days)
        history_cutoff = now - timedelta(days=settings.history_retention_days)
        removed = retention.remove_old_jobs(connection, cutoff)
        grid_ids = retention.grids_with_old_rows(connection, cutoff, history_cutoff)
    if removed:
        log.info("old jobs removed", extra={"jobs": removed})
    for grid_id in grid_ids:
        with store.transaction() as connection:
            retention.remove_old_rows(connection, grid_id, cutoff, history_cutoff)
    _thin_superseded_jobs(store, settings)


def _thin_superseded_jobs(store: Store, settings: Settings) -> None:
    deadline = time.monotonic() + _THINNING_SECONDS
    while time.monotonic() < deadline:
        with store.transaction() as connection:
            if not thinning.thin_next(connection, grids.now(connection), settings):
                return
