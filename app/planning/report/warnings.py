"""What a plan's reader should know about its input and its limits."""

from app.domain.columns import columns
from app.domain.options import Options
from app.domain.scenario import Scenario
from app.domain.validation import scenario_warnings
from app.planning.report.assemble import Report
from app.planning.report.grid import limit_warnings


def warnings(scenario: Scenario, report: Report, by_phase: bool) -> list[str]:
    idle = [request for request, its in zip(scenario.requests, report.plan.vehicles, strict=True) if not its.power_kw]
    found = scenario_warnings(scenario, by_phase=by_phase, idle=idle)
    if ignored := _only_for_the_operator(scenario):
        found.append(
            f'The paper\'s objective ignores {", ".join(ignored)}. For that, set options.objective to "operator".'
        )
    if not report.plan.summary.converged:
        found.append("The solver stopped at its iteration or time limit. The plan is safe, but may not be the best.")
    if report.lacks_headroom:
        found.append("The time limit left no time for all of the headroom. What was not worked out reads 0.")
    return found + limit_warnings(report.plan.grid_state.limits)


def _only_for_the_operator(scenario: Scenario) -> list[str]:
    """Fields that are set in vain."""
    options, grid, usual = scenario.options, scenario.grid, Options()
    if options.objective_in_force == "operator" or options.mode == "greedy":
        return []
    priorities, first_parts = columns(scenario.requests, "priority", "min_kwh")
    is_set = {
        "priority": priorities.count(1) < len(priorities),
        "min_kwh": first_parts.count(None) < len(first_parts),
        "prefer": options.prefer != usual.prefer,
        "first_share": options.first_share != usual.first_share,
        "peak_price_per_kw": any(meter.peak_price_per_kw for meter in (*grid.pccs, *grid.stations)),
    }
    return [name for name, given in is_set.items() if given]
