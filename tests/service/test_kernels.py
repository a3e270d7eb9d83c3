"""A worker's first start compiles its kernels in other processes, and finds them all in the cache afterwards."""

import os
import subprocess
import sys

import numba

from app import planning
from workers import kernels

KERNELS = """
from app.grid.jit import kernel

@kernel
def inner(x):
    return 2 * x

@kernel
def outer(x):
    return inner(x) + {}
"""
SCRIPT = """
import sys, threading
import app
app.__path__.append(sys.argv[1])
from app import first, second
from app.logs import configure_logging
from workers import kernels

def warm_up():
    if "unrehearsable" in sys.argv and not hasattr(first.outer, "py_func"):
        raise TypeError
    assert (first.outer(1), first.outer(1.5), second.outer(1)) == (3, 4.0, 4)

configure_logging("info")
kernels.load(warm_up)
print(sum(sum(each.outer.stats.cache_hits.values()) for each in (first, second)), threading.active_count())
"""


def start(folder, root, *arguments):
    """How many kernels the process found in the cache and how many threads it has, and its log."""
    for number, name in enumerate(("first", "second"), start=1):
        if not (file := folder / f"{name}.py").exists():
            file.write_text(KERNELS.format(number))
    variables = os.environ | {"PYTHONPATH": str(root), "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", SCRIPT, str(folder), *arguments]
    run = subprocess.run(command, capture_output=True, text=True, env=variables)
    assert run.returncode == 0, run.stderr
    return run.stdout.split(), run.stderr


def test_other_processes_compile_once_and_progress_is_logged(tmp_path, pytestconfig):
    counts, log = start(tmp_path, pytestconfig.rootpath)
    assert counts == ["3", "1"] and all(f'"compiled_percent":{n}}}' in log for n in (0, 50, 100))
    assert start(tmp_path, pytestconfig.rootpath) == (["3", "1"], "")


def test_a_rehearsal_that_fails_only_costs_time(tmp_path, pytestconfig):
    counts, log = start(tmp_path, pytestconfig.rootpath, "unrehearsable")
    assert counts == ["0", "1"] and "one by one" in log


def test_the_rehearsal_finds_the_types_with_which_the_compiled_warm_up_calls_its_kernels(monkeypatch):
    rehearsed = {(module, *call) for module, calls in kernels.rehearse(planning.warm_up).items() for call in calls}
    real = set()

    def noting(kernel):
        def call(*arguments):
            real.add((kernel.__module__, kernel.__name__, tuple(map(numba.typeof, arguments))))
            return kernel(*arguments)

        return call

    planning.warm_up()  # a kernel that is yet to be compiled could not call those that stand in
    for module in [module for name, module in sys.modules.items() if name.startswith("app.")]:
        for name, each in list(vars(module).items()):
            if numba.extending.is_jitted(each):
                monkeypatch.setattr(module, name, noting(each))
    planning.warm_up()
    assert len(real) > 20 and real == rehearsed
