"""From a scenario's counts to its work and memory. `benchmarks/workload.py` sets these against the planner's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from app.domain.errors import Fault
from app.domain.scenario import Scenario
from app.workload.counts import Counts, count, count_parts

_WORKER_BYTES = 250e6  # Python, the libraries and the kernels
_REQUEST_BYTES = 4_000  # as input and as result
_BUS_BYTES = 8_000
_NODE_PERIOD_BYTES = 220
_CONNECTION_PERIOD_BYTES = 1_000
_STAY_SLOT_BYTES = 330
_CHOICE_BYTES = 300
_CHOICE_SLOT_BYTES = 5  # the default solver holds only the choices that are in use
_ROAD_SLOT_BYTES = 8
# What stays of those once a part of the grid has been planned: its results, and their copy in the joined plan
_KEPT_NODE_PERIOD_BYTES, _KEPT_CONNECTION_PERIOD_BYTES, _KEPT_STAY_SLOT_BYTES = 64, 200, 40
_MORE_BYTES = {"pjadmm": (0, 0), "pjadmm_bus": (1_000, 0), "central": (6_000, 6_000)}  # a node-period, a choice-slot

# Work is counted in node-periods of the power flow.
_STAY_SLOT_WORK = 3
_CHOICE_WORK = 2


class Part(NamedTuple):
    """Something that takes memory, and how to have less of it."""

    bytes: float
    pointer: str
    advice: str


@dataclass(frozen=True, slots=True)
class Workload:
    size: int  # of the work, with the default solver
    bytes: int  # at the worker's peak
    largest: Part

    def fault(self, limit_bytes: int) -> Fault | None:
        if self.bytes <= limit_bytes:
            return None
        message = (
            f"Planning this would take about {self.bytes / 2**30:,.2f} GiB of memory, which is over the limit "
            f"max_job_memory_bytes ({limit_bytes / 2**30:,.2f} GiB). {self.largest.advice}"
        )
        return Fault("max_job_memory_bytes", self.largest.pointer, message)


def estimate_workload(scenario: Scenario) -> Workload:
    counts = count(scenario)
    parts = _parts(scenario, counts, count_parts(scenario, counts))
    flow = counts.periods * (counts.nodes + counts.connections)
    size = flow + _STAY_SLOT_WORK * counts.stay_slots + _CHOICE_WORK * counts.choices
    return Workload(round(size), round(_WORKER_BYTES + sum(part.bytes for part in parts)), max(parts))


def _parts(scenario: Scenario, counts: Counts, in_turn: list[Counts]) -> list[Part]:
    """`in_turn` are planned one after another."""

    def held(amount: Callable[[Counts], float], each_bytes: float, kept_bytes: float = 0.0) -> float:
        amounts = list(map(amount, in_turn))
        return (each_bytes - kept_bytes) * max(amounts) + kept_bytes * sum(amounts)

    buses, solver = len(scenario.grid.buses), scenario.options.solver
    for_node, for_choice = _MORE_BYTES[solver]
    vehicles = max(counts.requests + counts.groups, 1)
    varying_roads = sum(bool(road.daily_minutes) or isinstance(road.minutes, list) for road in scenario.grid.roads)
    known_slots = counts.stay_slots - counts.group_slots
    return [
        Part(
            held(lambda part: part.group_slots, _STAY_SLOT_BYTES),
            "/forecast/expected_arrivals",
            f"The expected arrivals make {counts.groups:,} groups, one for each entry, range and slot, that stay "
            f"{counts.group_slots / max(counts.groups, 1):,.0f} slots on average. Use longer slots or fewer of them, "
            "shorter stay_minutes, or fewer entries and ranges.",
        ),
        Part(
            held(lambda part: part.stay_slots - part.group_slots, _STAY_SLOT_BYTES, _KEPT_STAY_SLOT_BYTES)
            + _REQUEST_BYTES * len(scenario.requests),
            "/requests",
            f"The {counts.requests:,} requests stay {known_slots / max(counts.requests, 1):,.0f} slots on average. "
            "Use longer slots or fewer of them, or plan fewer requests at once.",
        ),
        Part(
            held(lambda part: part.choices, _CHOICE_BYTES) + held(lambda part: part.choice_slots, _CHOICE_SLOT_BYTES),
            "/options/max_shift_km" if scenario.options.mode == "range_anxiety" else "/options/mode",
            f"Each vehicle has {counts.choices / vehicles:,.0f} choices on average, of a station in its range, a kind "
            'of plug and a wait. Use the mode "range_anxiety" with a lower max_shift_km, or set max_wait_minutes to 0.',
        ),
        Part(
            held(lambda part: part.periods * part.nodes, _NODE_PERIOD_BYTES, _KEPT_NODE_PERIOD_BYTES)
            + held(
                lambda part: part.periods * part.connections, _CONNECTION_PERIOD_BYTES, _KEPT_CONNECTION_PERIOD_BYTES
            )
            + _BUS_BYTES * buses,
            "/forecast/slots",
            f"The power flow of {buses:,} buses{', by phase,' if counts.nodes > buses else ''} and "
            f"{len(scenario.grid.stations):,} stations is checked in {counts.periods:,} periods. Use longer slots or "
            "fewer of them, or plan each feeder by itself.",
        ),
        Part(
            _ROAD_SLOT_BYTES * varying_roads * scenario.forecast.slots,
            "/grid/roads",
            f"{varying_roads:,} roads have minutes that change with time. Give one number where it changes little.",
        ),
        Part(
            held(lambda part: part.periods * part.nodes, for_node) + held(lambda part: part.choice_slots, for_choice),
            "/options/solver",
            f'The solver "{solver}" is for small scenarios. Use "pjadmm".',
        ),
    ]
