"""A job's progress and a plan's summary, for a terminal."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from rich import box
from rich.table import Column, Table

from app.cli.common import console
from app.domain.summary import Outcome, Summary


def describe_progress(job: Mapping[str, Any]) -> str:
    progress = job["progress"]
    if job["status"] != "running" or not progress:
        return str(job["status"]).capitalize()
    text = str(progress["stage"]).capitalize()
    if progress["iteration"]:
        text += f", iteration {progress['iteration']:,}"
    if progress["primal_residual"] is not None and progress["dual_residual"] is not None:
        text += f", residuals {progress['primal_residual']:.1e} and {progress['dual_residual']:.1e}"
    return text


def _figure(value: float | None, form: str, absent: str = "none") -> str:
    return absent if value is None else format(value, form)


def _on_time(outcome: Outcome) -> str:
    """Rounded down, as on the dashboard, so that 100% means all of it."""
    if not outcome.due_kwh:
        return "none"
    return f"{math.floor(1000 * (1 - outcome.shortfall_kwh / outcome.due_kwh) + 1e-9) / 10:.1f}%"


_ROWS: dict[str, Callable[[Outcome], str]] = {
    "Safe for the grid": lambda o: "yes" if o.safe else "NO",
    "Grid limits broken": lambda o: "voltage collapse" if o.collapsed else f"{o.broken_limits:,}",
    "Lowest voltage (p.u.)": lambda o: _figure(o.v_min_pu, ".4f", "collapse"),
    "Highest loading (%)": lambda o: _figure(o.max_loading_percent, ".1f"),
    "Peak charging power (kW)": lambda o: f"{o.peak_kw:,.0f}",
    "Energy served on time": _on_time,
    "Energy delivered (kWh)": lambda o: f"{o.delivered_kwh:,.0f}",
    "Shortfall (kWh)": lambda o: f"{o.shortfall_kwh:,.0f}",
    "Left for later (kWh)": lambda o: _figure(o.later_kwh or None, ",.0f"),
    "Vehicles short": lambda o: f"{o.short_vehicles:,}",
    "Vehicles redirected": lambda o: f"{o.shifted_vehicles:,}",
    "Detours (km)": lambda o: f"{o.detour_km:,.1f}",
    "Vehicles that wait": lambda o: _figure(o.waiting_vehicles or None, ","),
    "Waits (min)": lambda o: _figure(o.wait_minutes or None, ",.0f"),
    "Energy cost": lambda o: _figure(o.cost, ",.2f"),
    "Peak cost": lambda o: _figure(o.peak_cost, ",.2f"),
}


def print_summary(summary: Summary) -> None:
    """The plan beside uncoordinated charging."""
    table = Table("", Column("Plan", justify="right"), Column("Uncoordinated", justify="right"), box=box.SIMPLE_HEAD)
    for label, cell in _ROWS.items():
        cells = cell(summary), cell(summary.baseline)
        if cells != ("none", "none"):
            table.add_row(label, *cells)
    console.print(table)
    ending = "converged" if summary.converged else "stopped at its limit"
    vehicles = "1 vehicle" if summary.vehicles == 1 else f"{summary.vehicles:,} vehicles"
    console.print(
        f"Planned {vehicles} in {summary.solve_seconds:.2f} s for the {summary.objective_name}'s "
        f"objective; {summary.solver} {ending} after {summary.iterations:,} iterations.",
        soft_wrap=True,
    )
    for warning in summary.warnings:
        console.print(f"Warning: {warning}", soft_wrap=True)
