"""Fixtures for tests against real Postgres, Redis and workers. `tests/harness.py` has the classes."""

import gc
import os

import pytest

from tests.harness import Client, Deployment, Forked, Served, Servers

_MOST_PROCESSES = 4  # each runs servers and workers of its own

# A file goes by the longest of these that begins its path.
_ORDER = (
    "planning/test_preload",  # one process compiles the kernels,
    "formats",  # while the other runs what needs none: it would compile them a second time
    "domain",
    "estimation",
    "releases/test_surface",
    "grid",
    "service",  # the long files come early, so that none is last
    "cli",
    "planning",
    "solvers",
    "operation",
    "dispatch",
    "simulation",
    "dashboard",
    "formats/exports",
    "formats/grids/test_route",
    "formats/tables/test_places",
    "",
)


def pytest_configure():
    """The processes are a core's worth each, and idle threads of a BLAS spin."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def pytest_xdist_auto_num_workers(config):
    """The whole suite uses the cores. Chosen tests run in pytest's own process, unless `-n 2` asks for more."""
    if config.option.file_or_dir or config.option.keyword:
        return 0
    return min(os.cpu_count() or 1, _MOST_PROCESSES)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries that the tests import are millions of objects, which every full collection would walk again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    def rank(item):
        path = item.nodeid.removeprefix("tests/")
        return _ORDER.index(max(filter(path.startswith, _ORDER), key=len))

    if hasattr(config, "workerinput"):
        items.sort(key=rank)


def pytest_make_parametrize_id(val, argname):
    """All processes must name a test alike, and the bytes of a gzip or ZIP file hold the time when it was made."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """The whole service, shared by all tests, without keys. Do not break it or give it a key: use `deployment`."""
    with Served(tmp_path_factory.mktemp("stack"), workers=2, tick_seconds=0.5, drain_seconds=1) as served:
        yield served


@pytest.fixture(scope="session")
def client(stack):
    with Client(stack.url) as client:
        yield client


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("servers"), Forked) as servers:
        yield servers


@pytest.fixture
def deployment(servers, tmp_path):
    """An empty database of the test's own, on which it starts an API and workers with the settings that it needs."""
    with Deployment(servers, tmp_path) as deployment:
        yield deployment
