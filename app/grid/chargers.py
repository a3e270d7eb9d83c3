"""What a plug can give, with all that its station leaves to it filled in."""

from typing import NamedTuple

from app.domain.phases import phases_in
from app.domain.station import Plug, Station

LEAST_MW = 1e-4  # no power is a trickle below this
NAMEPLATE = 1.01  # kW are stated rounded: a charger of 22 kW gives its 32 A, which are 22.2 kW
_PAIRS = {"ab": "a-b", "bc": "b-c", "ac": "c-a"}


class Charger(NamedTuple):
    """All that tells one plug from another."""

    wiring: str
    ac: bool  # it was said to be wired or rated like an AC charger, so a vehicle draws on its own number of phases
    most_kw: float
    least_kw: float
    most_a: float  # 0 where setpoints are not in amperes
    least_a: float
    step_a: float


def charger_at(station: Station, plug: Plug, bus_wiring: str) -> Charger:
    stated, most_a = plug.phases or station.phases, plug.charger_a or station.charger_a or 0.0
    return Charger(
        wiring=stated or bus_wiring,
        ac=bool(stated or most_a),
        most_kw=plug.charger_kw or station.charger_kw,
        least_kw=station.min_kw,
        most_a=most_a,
        least_a=station.min_current_a if plug.min_current_a is None else plug.min_current_a,
        step_a=plug.current_step_a or station.current_step_a,
    )


def sorted_wiring(wiring: str) -> str:
    """A wiring as a connection names it."""
    return _PAIRS[phases_in(wiring)] if "-" in wiring else phases_in(wiring)
