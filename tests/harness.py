"""Real processes for tests and benchmarks: the whole stack as `serve` runs it, or its parts started apart."""

import contextlib
import json
import os
import re
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil
import psycopg
import redis
from psycopg.conninfo import conninfo_to_dict

from app.embedded import folders, postgres, stack
from app.embedded.child import Child
from app.settings import Settings
from app.store import keys
from app.store.database import Database
from tests.forks import Fork

COMMAND = [sys.executable, "-m", "app.cli"]
START_SECONDS = 600  # the first worker ever compiles the kernels


def eventually(check, seconds=60, what=None, pause=0.03):
    """The first true value of `check`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what or check}"
        time.sleep(pause)
    return value


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def work_horse(*workers):
    """The process of a job of one of these worker processes, as soon as it has set itself up and ignores SIGTERM."""

    def find():
        for horse in (child for worker in workers for child in worker.children()):
            with contextlib.suppress(OSError):
                ignored = int(re.search(r"SigIgn:\s*(\w+)", Path(f"/proc/{horse.pid}/status").read_text())[1], 16)
                if ignored >> (signal.SIGTERM - 1) & 1 and alive(horse):
                    return horse
        return None

    return eventually(find, what="a work horse", pause=0.002)


@contextlib.contextmanager
def plans_held_back(database_url):
    """No job can end in here, so its work horse is there to be caught however quickly it solves."""
    with psycopg.connect(database_url) as gate:
        gate.execute("LOCK TABLE plans IN SHARE MODE")
        yield


def frozen_job(database_url, api, scenario, *workers):
    """The id of a new job, and its work horse, which is stopped."""
    with plans_held_back(database_url):
        job_id = api.submit(scenario)
        horse = work_horse(*workers)
        horse.suspend()
    return job_id, horse


def environment(**settings):
    """This environment, with these settings and none of the developer's."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("PEV_")}
    return plain | {f"PEV_{name.upper()}": str(value) for name, value in settings.items()}


def run_command(*arguments, **settings):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=START_SECONDS)


def run_forked(*arguments, **settings):
    """As `run_command`, without the imports."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "output"), Path(folder, "errors")
        code = Fork(arguments, environment(**settings), *files).wait(START_SECONDS)
        return subprocess.CompletedProcess(arguments, code, *(file.read_text() for file in files))


class Client(httpx.Client):
    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, trust_env=False, timeout=180, verify=False)

    def read(self, path, **params):
        answer = self.get(path, params=params)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def items(self, path, **params):
        """Every item of every page."""
        page = self.read(path, **params)
        found = page["items"]
        while page["next_cursor"]:
            page = self.read(path, **params, cursor=page["next_cursor"])
            found += page["items"]
        return found

    def submit(self, scenario):
        """The id of a new job."""
        answer = self.post("/v1/jobs", json=scenario)
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def ended(self, job_id, seconds=120):
        job = self.read(f"/v1/jobs/{job_id}", wait=seconds)
        assert job["finished_at"], job
        return job

    def solve(self, scenario):
        """The job of a scenario, which must succeed."""
        job = self.ended(self.submit(scenario))
        assert job["status"] == "succeeded", job["error"]
        return job

    def missing(self):
        """What /readyz names."""
        try:
            return self.get("/readyz").json().get("missing", [])
        except httpx.TransportError:
            return ["api"]


class Process(Child):
    """A `pev-dispatch` command that stays up."""

    def __init__(self, arguments, log_file, **settings):
        command = [*COMMAND, *map(str, arguments)]
        super().__init__(arguments[0], command, log_file=log_file, env=environment(**settings))
        self.settings = settings
        log_file.unlink(missing_ok=True)
        self.start()

    @property
    def process(self):
        return psutil.Process(self._process.pid)

    def kill(self):
        self._process.send_signal(signal.SIGKILL)
        self._process.wait()

    def logged(self, pattern):
        """Waits for a pattern in its log."""

        def search():
            found = re.search(pattern, self.log_file.read_text())
            assert found or self.running, self.last_words()
            return found

        return eventually(search, START_SECONDS, pattern)

    def log_lines(self):
        return [json.loads(line) for line in self.log_file.read_text().splitlines() if line.startswith("{")]


class Forked(Process):
    """The same, without its seconds of imports. Not for benchmarks: a forked API has the planner loaded too."""

    def start(self):
        self._process = Fork(self._command[len(COMMAND) :], self._options["env"], self.log_file, self.log_file)


class Served(Process):
    """`pev-dispatch serve` on a free port, ready. Keywords are settings."""

    def __init__(self, folder: Path, **settings):
        self.data_dir = folder / "data"
        super().__init__(["serve", "--port=0", "--data-dir", self.data_dir], folder / "serve.log", **settings)
        self.url = self.logged(r"Ready at (\S+)")[1]

    @property
    def database_url(self):
        return postgres.database_url(folders.runtime_dir(self.data_dir))

    @property
    def redis_url(self):
        return f"unix://{folders.runtime_dir(self.data_dir) / 'redis.sock'}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(60)


class Servers:
    """Postgres and Redis, which are external to the parts of a `Deployment` and can be stopped and started."""

    def __init__(self, folder: Path, process_type=Process):
        self.process_type = process_type  # of the parts that are deployed on them
        self._cleanup = contextlib.ExitStack()
        settings = Settings(data_dir=folder, database_url=None, redis_url=None)
        _, (self.redis, self.postgres) = self._cleanup.enter_context(stack.servers(settings))

    def sql(self, statement):
        with psycopg.connect(self.postgres.url, autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self, options=""):
        name = f"test_{secrets.token_hex(4)}"
        self.sql(f"CREATE DATABASE {name} {options}")
        return self.postgres.url.replace("/postgres?", f"/{name}?")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()


class Deployment:
    """An API and workers started apart, on an empty database. Keywords are settings."""

    _redis_databases = 0

    def __init__(self, servers: Servers, folder: Path, database_options="", **settings):
        Deployment._redis_databases += 1
        self.servers, self.folder = servers, folder
        self.database_url = servers.new_database(database_options)
        self.database_name = conninfo_to_dict(self.database_url)["dbname"]
        self.redis_url = f"{servers.redis.url}?db={Deployment._redis_databases % 16}"
        self.settings = {"database_url": self.database_url, "redis_url": self.redis_url, **settings}
        self.processes = []
        self.port = 0

    def _start(self, command, **settings):
        log_file = self.folder / f"{command}-{len(self.processes)}.log"
        process = self.servers.process_type([command], log_file, **self.settings | settings)
        self.processes.append(process)
        return process

    def start_api(self, **settings):
        """On the same port each time."""
        self.api = self._start("api", port=self.port, **settings)
        self.port = int(self.api.logged(r'"port":(\d+)')[1])
        self.url = f"http://127.0.0.1:{self.port}"
        with Client(self.url) as client:
            eventually(lambda: client.missing() != ["api"])
        return self.api

    def start_worker(self, wait=True, **settings):
        worker = self._start("worker", **settings)
        if wait:
            worker.logged("worker ready")
        return worker

    def run(self, *arguments):
        return run_forked(*arguments, **self.settings)

    def make_key(self, role, *grids):
        """The key's id and its secret."""
        database = Database(self.database_url)
        with database.transaction() as connection:
            made = keys.create(connection, role, role, grids)
        database.engine.dispose()
        with Client(self.url, made[1]) as client:
            eventually(lambda: client.get("/v1/me").json().get("key_name"))
        return made

    def sql(self, query, *values):
        with psycopg.connect(self.database_url, autocommit=True) as connection:
            cursor = connection.execute(query, values or None)
            return cursor.fetchall() if cursor.description else None

    def alter_database(self, change):
        self.servers.sql(f"ALTER DATABASE {self.database_name} {change}")

    def flush_redis(self):
        with redis.Redis.from_url(self.redis_url) as connection:
            connection.flushdb()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.running:
                process.kill()
