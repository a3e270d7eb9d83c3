"""The RQ worker proper, which waits for messages and hands each to the runner."""

import contextlib

from redis import RedisError
from redis.client import Pipeline
from rq import Queue, Worker
from rq.exceptions import StopRequested
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.worker import WorkerStatus

from app.store.queue import job_id_of, open_queue
from workers.runner import Runner


class Listener(Worker):
    """RQ's own record of a running job lives in Redis and is lost with it, so the runner's lease takes its place."""

    max_connection_wait_time = 1.0

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        queue = open_queue(runner.store.redis_url, timeout_seconds=15)
        # RQ blocks on the queue for `worker_ttl` less 15 s, and calls `heartbeat` in between.
        super().__init__([queue], connection=queue.connection, serializer=JSONSerializer, worker_ttl=16)

    def heartbeat(self, timeout: int | None = None, pipeline: Pipeline | None = None) -> None:
        if self._runner.stopping:
            raise StopRequested
        try:
            super().heartbeat(timeout, pipeline)
        except RedisError as error:
            self._runner.idle(error)
            raise
        self._runner.idle()

    def execute_job(self, job: Job, queue: Queue) -> None:
        with contextlib.suppress(RedisError), self.connection.pipeline() as pipeline:
            self.set_state(WorkerStatus.BUSY, pipeline)
            pipeline.lrem(queue.intermediate_queue_key, 1, job.id)
            pipeline.delete(job.key)
            pipeline.execute()
        self._runner.run(job_id_of(job.id))

    def subscribe(self) -> None:
        """No thread for RQ's commands: cancellation comes through Postgres, and a process that forks has no threads."""

    def _install_signal_handlers(self) -> None:
        """`main` has its own, which need no Redis."""
