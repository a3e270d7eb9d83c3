"""Figs. 9 to 11: a day on the ten-node network."""

from functools import cache
from itertools import cycle, product
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from app.domain.plan import Plan
from app.examples import ten_node
from app.examples.paper import Pattern
from app.grid.arrays import Floats
from benchmarks.paper.common import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SLOT_HOURS,
    clock_axis,
    legend_below,
    panels,
    print_table,
    solve,
)

PATTERNS: tuple[Pattern, ...] = ("A", "B")
TITLES = ("(a) Load pattern A", "(b) Load pattern B")
TIGHT_KW, LOOSE_KW = 700, 2000
DAY = range(8, 33, 6)


class Run(NamedTuple):
    max_load_kw: float
    alpha: float | None  # none for greedy charging
    colour: str
    dashes: str

    @property
    def label(self) -> str:
        scheme = "Greedy" if self.alpha is None else f"α = {self.alpha:g}"
        return f"{scheme}, {self.max_load_kw / 1e3:g} MW a bus"


class Curve(NamedTuple):
    label: str
    plan: Plan
    colour: str
    dashes: str


PLANNED, GREEDY = Run(TIGHT_KW, 0.01, BLUE, "-"), Run(TIGHT_KW, None, RED, "-")
RUNS = (
    PLANNED,
    Run(LOOSE_KW, 0.01, BLUE, "--"),
    Run(TIGHT_KW, 100, GREEN, "-"),
    Run(LOOSE_KW, 100, GREEN, "--"),
    GREEDY,
    Run(LOOSE_KW, None, RED, "--"),
)


def satisfaction() -> Figure:
    figure, axes = panels(TITLES, sharey=True)
    rows = []
    for pattern, panel in zip(PATTERNS, axes, strict=True):
        bars = panel.twinx()
        bars.bar(SLOT_HOURS, _base_kw(pattern).sum(axis=0) / 1e3, 0.4, align="edge", color="#E2E2E2", label="Base load")
        bars.set(ylim=(0, 5), ylabel="Base load, MW" if panel is axes[-1] else "")
        panel.set(zorder=1, frame_on=False)
        for run in RUNS:
            result = _plan(pattern, run)
            rate, summary = result.allocation.satisfaction_rate, result.summary
            panel.plot(SLOT_HOURS + 0.5, rate, run.dashes, color=run.colour, label=run.label)
            figures = rate.min(), rate.mean(), rate[-1], round(summary.shortfall_kwh), summary.shifted_vehicles
            rows.append((pattern, run.label, *figures, summary.converged))
        clock_axis(panel, DAY)
    axes[0].set_ylabel("Satisfaction rate")
    print_table(("Pattern", "Run", "Lowest rate", "Mean", "Last", "Shortfall, kWh", "Shifted", "Converged"), rows)
    return legend_below(figure)


def voltage() -> Figure:
    figure, axes = panels(TITLES, sharey=True)
    limit = ten_node()["grid"]["v_min_pu"]
    rows = []
    for pattern, panel in zip(PATTERNS, axes, strict=True):
        for run in RUNS:
            result = _plan(pattern, run)
            lowest = result.grid_state.voltage_pu.min(axis=0)
            if run.colour != GREEN:
                panel.plot(SLOT_HOURS + 0.25, lowest, run.dashes, marker=".", color=run.colour, label=run.label)
            below = [f"{hour % 24 // 1:02.0f}:{hour % 1 * 60:02.0f}" for hour in SLOT_HOURS[lowest.round(6) < limit]]
            rows.append((pattern, run.label, lowest.min(), " ".join(below) or "none"))
        panel.axhline(limit, color="black", lw=0.8, label="Voltage limit")
        clock_axis(panel, range(15, 24, 2))
    axes[0].set(ylabel="Lowest voltage, p.u.", ylim=(0.905, 0.945))
    print_table(("Pattern", "Run", "Lowest voltage", "Slots under the limit"), rows)
    return legend_below(figure, 3)


def profiles() -> Figure:
    """The paper's comparison above, and below it the plan of an operator who prefers a flat load."""
    places = {"Whole network": slice(None), "Node 2": slice(1, 2), "Node 4": slice(3, 4)}
    unscheduled = Curve("Unscheduled", _plan("B", RUNS[-1]), ORANGE, "--")
    greedy = Curve("Greedy within the bus limit", _plan("B", GREEDY), RED, ":")
    planned = Curve("The paper's objective", _plan("B", PLANNED), BLUE, "-")
    flat_plan = solve(ten_node("B", max_load_kw=TIGHT_KW), objective="operator", prefer="flat")
    flat = Curve("The operator's, flat", flat_plan, GREEN, "-")

    titles = [f"({letter}) {place}" for letter, place in zip("abcdef", cycle(places))]
    figure, axes = panels(titles, rows=2, sharex=True, sharey="col")
    edges, rows = np.append(SLOT_HOURS, SLOT_HOURS[-1] + 0.5), {}
    drawn = product([(unscheduled, greedy, planned), (unscheduled, flat)], places.items())
    for panel, (curves, (place, nodes)) in zip(axes, drawn, strict=True):
        base_kw = _base_kw("B")[nodes].sum(axis=0)
        panel.stairs(base_kw / 1e3, edges, fill=True, color=GREY, alpha=0.5, label="Base load")
        for label, result, colour, dashes in curves:
            charging_kw = result.allocation.power_kw[nodes].sum(axis=0)
            total_kw = base_kw + charging_kw
            panel.stairs(total_kw / 1e3, edges, baseline=None, color=colour, ls=dashes, lw=1.5, label=label)
            rows[place, label] = round(total_kw.max()), round(total_kw.min()), round(charging_kw.sum() / 2)
        clock_axis(panel, DAY)
    for panel in axes[:: len(places)]:
        panel.set_ylabel("Base load and charging, MW")

    header = "Place", "Run", "Peak, kW", "Valley, kW", "Charged, kWh"
    print_table(header, [(*run, *figures) for run, figures in rows.items()])
    summaries = {curve.label: curve.plan.summary for curve in (unscheduled, greedy, planned, flat)}
    print_table(
        ("Run", "Shortfall, kWh", "Left for later, kWh", "Shifted", "Lowest voltage", "Converged"),
        [
            (label, round(s.shortfall_kwh), round(s.later_kwh), s.shifted_vehicles, s.v_min_pu, s.converged)
            for label, s in summaries.items()
        ],
    )
    return legend_below(figure, 5)


@cache
def _plan(pattern: Pattern, run: Run) -> Plan:
    options = {"mode": "greedy"} if run.alpha is None else {"alpha": run.alpha}
    return solve(ten_node(pattern, max_load_kw=run.max_load_kw), **options)


def _base_kw(pattern: Pattern) -> Floats:
    """Nodes 1 to 9 x slot."""
    forecast = ten_node(pattern)["forecast"]
    loads = sorted(forecast["loads"], key=lambda load: int(load["bus"]))
    return np.array([load["p_kw"] * np.array(forecast["profiles"][load["profile"]]) for load in loads])
