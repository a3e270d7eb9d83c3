"""Loads the kernels that a call needs, so that the first real one does not wait for them."""

import gc
import threading
from functools import cache

from threadpoolctl import threadpool_limits

from app.dispatch.calls import Names, read_call
from app.dispatch.controller import Controller, Terms
from app.dispatch.memory import Memory
from app.dispatch.site import Site
from app.dispatch.visits import take_turn
from app.domain.dispatch import Dispatching
from app.domain.grid import Grid
from app.domain.options import Options

_LATERALS = 120  # enough for the flow by phase to take its tangents in both of its ways
_ONE_AT_A_TIME = threading.Lock()


def warm_up() -> None:
    """Once for all threads. It also keeps linear algebra to one thread: calls are small and many."""
    with _ONE_AT_A_TIME:
        _rehearse()


@cache
def _rehearse() -> None:
    threadpool_limits(1)
    ends = [str(n) for n in range(_LATERALS)]
    for amperes in ({}, {"charger_a": 32}):
        grid = Grid.model_validate(
            {
                "pcc": {"bus": "pcc", "max_kva": 20},
                "buses": [{"id": name, "kv": 0.4} for name in ("pcc", *ends)],
                "lines": [{"id": n, "from_bus": "pcc", "to_bus": n, "r_ohm": 0.1, "x_ohm": 0.01} for n in ends],
                "stations": [{"id": n, "bus": n, "charger_kw": 22, "chargers": 1, **amperes} for n in ends],
            }
        )
        for count in (2, len(ends)):
            sessions = [{"id": n, "station": n} for n in ends[:count]]
            call = read_call(
                {"sessions": sessions, "measurements": [{"bus": n, "voltage_pu": [1]} for n in ends[:count]]}
            )
            memory, names = Memory(), Names(grid)
            controller = Controller(
                Site(grid, None, frozenset()), names, memory, Terms(Dispatching(), Options(), [], None, None)
            )
            turn = take_turn(memory, call, names, 1.0, 1.0)
            controller.observe(call, names.readings(call, 1.0), turn)
            controller.decide(call, turn, 1.0)
    gc.freeze()  # a full collection over Numba's objects would cost a large call some 60 ms
