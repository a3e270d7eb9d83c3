"""Load the compiled kernels, by planning small scenarios that need them all."""

from typing import Any

from app.domain.validation import parse_scenario
from app.grid import phases
from app.planning.planner import plan

_BRIEF = {"max_iterations": 12}  # at a first start these plans are rehearsed in plain Python


def warm_up() -> None:
    """Compile the kernels or read them from the cache, so that no real plan waits for it. It starts no threads."""
    # Between them, these need every kind of row.
    for options in ({"objective": "paper"} | _BRIEF, {"prefer": "flat"}):
        plan(parse_scenario(_scenario(40) | {"options": options}))
    priced = _scenario(10, min_kw=1)  # a tariff with a least setpoint has kernels of its own
    plan(parse_scenario(priced | {"forecast": priced["forecast"] | {"price_per_kwh": [0.2, 0.1]}}))
    phases.warm_up()


def warm_up_common() -> None:
    """Only those of a balanced plan with the default options. A plan that needs others loads them itself."""
    plan(parse_scenario(_scenario(40) | {"options": _BRIEF}))


def _scenario(energy_kwh: float, **station: float) -> dict[str, Any]:
    stay = {
        "arrival": "2026-01-01T00:00:00Z",
        "departure": "2026-01-01T01:00:00Z",
        "energy_kwh": energy_kwh,
        "max_detour_km": 5,
    }
    return {
        "grid": {
            "pcc": {"bus": "0"},
            "buses": [{"id": name, "kv": 0.4} for name in "012"],
            "lines": [{"id": b, "from_bus": "0", "to_bus": b, "r_ohm": 0.1, "x_ohm": 0.05} for b in "12"],
            "stations": [{"id": b, "bus": b, "charger_kw": 50, "chargers": 3, **station} for b in "12"],
            "roads": [{"from_node": "1", "to_node": "2", "km": 1}],
        },
        "forecast": {"start": stay["arrival"], "slot_minutes": 30, "slots": 2},
        "requests": [{"id": str(n), "station": "1", **stay} for n in range(5)],
    }
