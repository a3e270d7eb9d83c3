"""How the experiments plan, draw and print."""

from collections.abc import Iterable, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.domain.plan import Plan
from app.domain.validation import parse_scenario
from app.examples.documents import START, Document
from app.planning import plan

# Okabe and Ito's colours, which read without colour vision.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#BBBBBB"
SLOT_HOURS = START.hour + np.arange(48) / 2  # when each slot of the ten-node day starts

matplotlib.rcParams.update(
    {"axes.spines.top": False, "axes.spines.right": False, "axes.titlesize": 11, "legend.frameon": False}
)


def solve(document: Document, **options: object) -> Plan:
    """Plans as the paper does unless told otherwise: with its objective, and driving that is free and takes no time."""
    chosen = {**document.get("options", {}), "objective": "paper", "travel_kmh": None, **options}
    if chosen["objective"] == "paper":
        chosen.setdefault("detour_weight", 0)
    return plan(parse_scenario(document | {"options": chosen}))


def panels(titles: Sequence[str], rows: int = 1, **sharing: bool | str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 1 + 2.7 * rows), layout="constrained")
    axes = list(figure.subplots(rows, len(titles) // rows, squeeze=False, **sharing).flat)
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, loc="left")
    return figure, axes


def legend_below(figure: Figure, columns: int = 4) -> Figure:
    """One legend for all panels, each label once."""
    handles = {}
    for panel in figure.axes:
        handles |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns)
    return figure


def clock_axis(panel: Axes, hours: range) -> None:
    panel.set_xticks(hours, [f"{hour % 24:02}:00" for hour in hours])
    panel.set_xlim(hours[0], hours[-1])


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(f"{cell:.5g}" if isinstance(cell, float) else str(cell) for cell in row), "|")
