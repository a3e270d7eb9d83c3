"""Reads jobs for the API's busiest path, polling, with neither a thread nor a query for each request."""

import asyncio
from dataclasses import fields

import orjson
import psycopg
from psycopg.rows import TupleRow
from psycopg.types.json import set_json_loads

from app.store import sessions
from app.store.jobs import Job

_QUERY = f"SELECT {', '.join(field.name for field in fields(Job))} FROM jobs WHERE id = ANY(%s)"


class JobReader:
    """Requests that come while a query runs share the next one. So none gets an answer older than itself."""

    def __init__(self, connection_string: str) -> None:
        self._connection_string = connection_string
        self._connection: psycopg.AsyncConnection[TupleRow] | None = None
        self._one_at_a_time = asyncio.Lock()
        self._next: tuple[set[str], asyncio.Task[dict[str, Job]]] | None = None

    async def get(self, job_id: str) -> Job | None:
        if self._next is None:
            job_ids: set[str] = set()
            self._next = job_ids, asyncio.create_task(self._read_in_turn(job_ids))
        job_ids, reading = self._next
        job_ids.add(job_id)
        return (await asyncio.shield(reading)).get(job_id)

    async def close(self) -> None:
        if self._connection is not None:
            await self._connection.close()

    async def _read_in_turn(self, job_ids: set[str]) -> dict[str, Job]:
        async with self._one_at_a_time:
            self._next = None
            try:
                return await self._read(job_ids)
            except psycopg.OperationalError:  # the connection may date from before a restart of Postgres
                await self.close()
                return await self._read(job_ids)

    async def _read(self, job_ids: set[str]) -> dict[str, Job]:
        if self._connection is None or self._connection.closed:
            self._connection = await sessions.connect_async(self._connection_string)
            set_json_loads(orjson.loads, self._connection)
        cursor = await self._connection.execute(_QUERY, [list(job_ids)])
        return {row[0]: Job(*row) for row in await cursor.fetchall()}
