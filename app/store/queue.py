"""The RQ queue. A message holds only a job's id, and may be lost or doubled without harm."""

import secrets
from collections.abc import Iterable

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.serializers import JSONSerializer

from app.settings import SetupError
from app.store import outages


def open_queue(redis_url: str, timeout_seconds: float = 1.0) -> Queue:
    try:
        redis = Redis.from_url(
            redis_url, socket_timeout=timeout_seconds, socket_connect_timeout=1.0, retry=Retry(NoBackoff(), 1)
        )
    except ValueError as error:
        raise SetupError(f"PEV_REDIS_URL is not a Redis URL: {error}") from None
    return Queue("pev-dispatch", connection=redis, serializer=JSONSerializer)


def send(queue: Queue, job_ids: Iterable[str], *, first: bool = False) -> None:
    """Tell the workers of jobs. If Redis is away, their maintenance tick does so later."""
    try:
        for job_id in job_ids:
            # RQ wants a function's name. Our worker runs this one whatever a message says.
            message_id = f"{job_id}_{secrets.token_hex(4)}"
            queue.enqueue_call(
                "workers.attempt.perform", job_id=message_id, timeout=-1, result_ttl=0, failure_ttl=60, at_front=first
            )
    except RedisError as error:
        outages.noted(error)


def try_writing(queue: Queue) -> None:
    """Raises what a message would. A Redis that is full or read-only still answers a ping."""
    queue.connection.set(f"{queue.key}:probe", "", px=1000)


def job_id_of(message_id: str) -> str:
    return message_id.partition("_")[0]


def announced_job_ids(queue: Queue) -> set[str]:
    return {job_id_of(message_id) for message_id in queue.get_job_ids()}
