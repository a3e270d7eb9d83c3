"""What is accepted and planned as given, but is probably not what the user meant."""

from collections import defaultdict
from collections.abc import Iterator

from app.domain.columns import columns
from app.domain.grid import Grid, Transformer
from app.domain.phases import (
    LINE_ZERO_SEQUENCE_FACTOR,
    Feed,
    feeds,
    says_phases,
    vector_group,
    windings,
    zero_sequence_factor,
)
from app.domain.request import Request
from app.domain.scenario import Scenario
from app.domain.validation.places import place_warnings
from app.domain.wording import listed

_LARGEST_USUAL_NEED_KWH = 2000.0
_LARGEST_USUAL_KW = 4000.0
_ROUNDING_KWH = 0.05

Finding = tuple[str, list[str]]


def scenario_warnings(
    scenario: Scenario, *, by_phase: bool | None = None, idle: list[Request] | None = None
) -> list[str]:
    """One line for each kind of oddity, with a count and the first few ids.

    Whoever has planned it knows whether it is `by_phase`, and that only the `idle` can lie outside the forecast.
    """
    requests = _request_findings(scenario, scenario.requests if idle is None else idle)
    warnings = [*_lines(requests), *place_warnings(scenario), *_lines(_limit_findings(scenario))]
    if says_phases(scenario) if by_phase is None else by_phase:
        warnings += _lines(_phase_findings(scenario.grid))
    if scenario.forecast.expected_from_history:  # a stored grid has turned it into arrivals by now
        warnings.append("expected_from_history is set, but only a stored grid has history, so it adds nobody.")
    return warnings


def _lines(findings: Iterator[Finding]) -> list[str]:
    return [f"{text} ({len(ids):,}): {listed(ids)}." for text, ids in findings if ids]


def _request_findings(scenario: Scenario, idle: list[Request]) -> Iterator[Finding]:
    start, end = scenario.forecast.start, scenario.forecast.end
    ids, needs, most_kw, *battery = columns(scenario.requests, "id", "energy_kwh", "max_kw", "soc", "battery_kwh")
    yield (
        "Requests that need more energy than their battery has room for, planned as asked",
        [
            name
            for name, kwh, soc, battery_kwh in zip(ids, needs, *battery, strict=True)
            if soc is not None and battery_kwh is not None and kwh > (1 - soc) * battery_kwh + _ROUNDING_KWH
        ],
    )
    yield (
        f"Requests for over {_LARGEST_USUAL_NEED_KWH:,.0f} kWh, perhaps given in Wh",
        [ids[n] for n, kwh in enumerate(needs) if kwh > _LARGEST_USUAL_NEED_KWH],
    )
    yield (
        f"Requests for over {_LARGEST_USUAL_KW:,.0f} kW, perhaps given in W",
        [ids[n] for n, kw in enumerate(most_kw) if kw and kw > _LARGEST_USUAL_KW],
    )
    yield (
        f"Stations with chargers of over {_LARGEST_USUAL_KW:,.0f} kW, perhaps given in W",
        [station.id for station in scenario.grid.stations if station.charger_kw > _LARGEST_USUAL_KW],
    )
    yield (
        "Requests whose stay lies wholly outside the forecast, not planned",
        [request.id for request in idle if request.departure <= start or request.arrival >= end],
    )


def _phase_findings(grid: Grid) -> Iterator[Finding]:
    yield (
        f"Lines with no zero-sequence impedance, assumed to be {LINE_ZERO_SEQUENCE_FACTOR:g} times r_ohm and x_ohm",
        [
            line.id
            for line in grid.lines
            if line.in_service and line.r0_ohm is None and line.r_matrix_ohm is None and (line.r_ohm or line.x_ohm)
        ],
    )
    assumed: dict[str, list[str]] = defaultdict(list)
    for feed in feeds(grid) if grid.transformers else ():
        for branch in feed.branches:
            if isinstance(branch, Transformer) and (assumption := _assumption(branch, feed)):
                assumed[f"Transformers with no {assumption}"].append(branch.id)
    yield from assumed.items()


def _assumption(transformer: Transformer, feed: Feed) -> str | None:
    """None where the zero-sequence impedance is the leakage impedance, as it all but is with a delta."""
    if transformer.phases is not None:
        return None
    if transformer.vector_group is None:
        return f"vector_group, assumed to be {vector_group(transformer, feed)}"
    near, far = windings(transformer, feed)
    if transformer.vk0_percent is None and far.endswith("n") and (factor := zero_sequence_factor(far, near)) != 1:
        return f"vk0_percent, assumed from their windings to be {factor:g} times vk_percent"
    return None


def _limit_findings(scenario: Scenario) -> Iterator[Finding]:
    start, end = scenario.forecast.start, scenario.forecast.end
    yield (
        "Limits that lie wholly outside the forecast",
        [limit.id for limit in scenario.limits if limit.end <= start or limit.start >= end],
    )
