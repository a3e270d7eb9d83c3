"""Tells a worker that has died from one that is only slow.

While it runs a job, a worker listens on a Redis channel that is named after its lease. Nothing is ever sent there. But
the system closes the connections of a dead process at once, and keeps those of one that a busy machine has stalled.
"""

import contextlib
from collections.abc import Iterator

from redis import Redis, RedisError

from app.store.leases import Lease


def _channel(lease: Lease) -> str:
    return f"pev-dispatch:lease:{lease.token}"


@contextlib.contextmanager
def present(redis: Redis, lease: Lease) -> Iterator[None]:
    with redis.pubsub() as listener:
        with contextlib.suppress(RedisError):
            listener.subscribe(_channel(lease))
        yield


def is_absent(redis: Redis, lease: Lease) -> bool:
    """False if Redis cannot say."""
    try:
        [(_, listeners)] = redis.pubsub_numsub(_channel(lease))
    except RedisError:
        return False
    return not listeners
