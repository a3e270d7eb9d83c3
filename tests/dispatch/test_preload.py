"""A call holds its grid's lock, so it must find every kernel loaded."""

import subprocess
import sys

SCRIPT = """
import sys
from app import examples
from app.dispatch.calls import Names, read_call
from app.dispatch.controller import Controller, Terms
from app.dispatch.memory import Memory
from app.dispatch.preload import warm_up
from app.dispatch.site import Site
from app.dispatch.visits import take_turn
from app.domain.dispatch import Dispatching
from app.domain.options import Options
from app.domain.validation import parse_scenario

warm_up()
kernels = [k for name, m in list(sys.modules.items()) if name.startswith("app.") for k in vars(m).values()]
count = lambda: {k.__name__: len(k.signatures) for k in kernels if hasattr(k, "signatures")}
before = count()
for name in "garage", "33-bus":
    scenario = parse_scenario(examples.example(name))
    grid, start, memory = scenario.grid, scenario.forecast.start.timestamp(), Memory()
    names, site = Names(grid), Site(grid, scenario.forecast, frozenset([("pcc", grid.pccs[0].bus)]))
    for step, each_station in enumerate((0, 1, 30, 30, 30, 1)):
        sessions = [{"id": f"{s.id} {n}", "station": s.id} for s in grid.stations for n in range(each_station)]
        call = read_call({"sessions": sessions, "measurements": [{"pcc": grid.pccs[0].bus, "p_kw": 50 + step}]})
        at = start + 290 * step
        controller = Controller(site, names, memory, Terms(Dispatching(), Options(), [], None, None))
        turn = take_turn(memory, call, names, at, at)
        controller.observe(call, names.readings(call, at), turn)
        controller.decide(call, turn, at)
print(len(before), *[name for name, loaded in count().items() if loaded != before[name]])
"""


def test_warm_up_loads_every_kernel_with_the_types_that_real_calls_use(pytestconfig):
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert run.returncode == 0, run.stderr
    kernels, *late = run.stdout.split()
    assert int(kernels) > 10
    assert late == []
