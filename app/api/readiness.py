"""Whether a job that is posted now would be stored, started and finished."""

import time
from typing import Literal

import psycopg
from redis import RedisError
from sqlalchemy.exc import ProgrammingError

from app.store import leases, outages, queue, sessions
from app.store.database import UNAVAILABLE, Store

Part = Literal["postgres", "disk", "migrations", "redis", "worker"]

_TRUSTED_SECONDS = 1.0  # how long a trial write that succeeded stands for


class Readiness:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._writable_until = 0.0
        self._was_read_only = False

    def missing(self) -> dict[Part, str]:
        """Each part that is missing, with why."""
        return self._of_postgres() | self._of_redis()

    def _of_postgres(self) -> dict[Part, str]:
        try:
            self._require_writable()
            with self._store.read() as connection:
                workers = leases.live_workers(connection)
        except UNAVAILABLE as error:
            outage = outages.noted(error)
            self._was_read_only |= outage is outages.READ_ONLY
            return {"disk" if outage is outages.DISK_FULL else "postgres": outage.sentence}
        except (ProgrammingError, psycopg.ProgrammingError):
            return {"migrations": "The database is not migrated yet."}
        return (
            {} if workers else {"worker": "No worker reaches both Postgres and Redis; if one runs, its log says why."}
        )

    def _require_writable(self) -> None:
        if time.monotonic() >= self._writable_until:
            sessions.try_writing(self._store.connection_string)
            self._writable_until = time.monotonic() + _TRUSTED_SECONDS
            if self._was_read_only:  # sessions of that time may stay so
                self._was_read_only = False
                self._store.engine.dispose()

    def _of_redis(self) -> dict[Part, str]:
        try:
            queue.try_writing(self._store.queue)
        except RedisError as error:
            return {"redis": outages.noted(error).sentence}
        return {}
