"""The live demo's story and figures, for a terminal. Importing it takes the extra `live`."""

import asyncio
import logging
import math
from collections.abc import Callable
from datetime import datetime

import httpx
from rich import box
from rich.status import Status
from rich.table import Column, Table

from app.cli.common import console
from app.settings import SetupError
from app.simulation.evening import runs
from app.simulation.evening.runs import Figures, Run, Step
from app.simulation.evening.script import STEP, Evening

GRID_ID = "garage"

_ROWS: dict[str, Callable[[Figures], str]] = {
    "Minutes over the grid's limits": lambda f: f"{f.minutes_beyond_grid:.0f}",
    "  Transformer, highest phase": lambda f: f"{f.transformer_share:.1%}",
    "  Cables, highest phase": lambda f: f"{f.cable_share:.1%}",
    "  Lowest voltage (p.u.)": lambda f: f"{f.lowest_pu:.3f}",
    "Minutes over the operator's": lambda f: f"{f.minutes_beyond_operator:.0f}",
    "  Highest power then (kVA)": lambda f: f"{f.limited_kva:.1f}",
    "Energy delivered (kWh)": lambda f: f"{f.delivered_kwh:.0f}",
    "  Of the real need": lambda f: _share(f.delivered_kwh / f.needed_kwh),
    f"Drivers over {runs.SHORT_KWH:g} kWh short": lambda f: f"{f.short_drivers}",
    "  Least share of a need": lambda f: _share(f.least_share),
    "Energy cost": lambda f: f"{f.cost:.2f}",
    "  For each kWh": lambda f: f"{f.cost / f.delivered_kwh:.3f}" if f.delivered_kwh else "none",
}


def _share(share: float) -> str:
    """Rounded down, so that 100% means all of it."""
    return f"{math.floor(1000 * share + 1e-6) / 10:.1f}%"


def play(url: str, evening: Evening, speed: float) -> dict[str, Run]:
    """Plays the evening against the service at `url`, and then shows its figures."""
    run = Run(evening)
    logging.getLogger("app.simulation").setLevel(logging.ERROR)  # it warns of each call while the link is down
    console.print(
        f"\nAn evening at a block of flats: {len(run.site.chargers)} chargers speak OCPP 1.6 to the example management "
        f"system, which calls dispatch. {len(run.cars)} drivers come. They misjudge their stay and need, or say "
        "nothing, and the flats' load strays from its forecast. Ctrl-C stops it."
    )
    try:
        with console.status("Storing the grid") as status:
            asyncio.run(runs.under_dispatch(run, url, GRID_ID, speed, _Narrator(evening, url, status).tell))
    except httpx.HTTPError as error:
        detail = error.response.text if isinstance(error, httpx.HTTPStatusError) else repr(error)
        raise SetupError(f"The service failed at {error.request.url.path}: {detail}") from None
    _say(evening, run.steps[-1].start, "Charging is over.")
    with console.status("Playing the same evening without dispatch"):
        others = asyncio.run(runs.in_equal_shares(evening)), asyncio.run(runs.uncoordinated(evening))
    played = dict(zip(("Dispatch", "Equal shares", "Uncoordinated"), (run, *others), strict=True))
    _print_figures({name: each.figures() for name, each in played.items()})
    return played


class _Narrator:
    def __init__(self, evening: Evening, url: str, status: Status) -> None:
        self._evening, self._url, self._status = evening, url, status
        limited, down = evening.limited, evening.link_down
        period = f"from {evening.local(limited.start):%H:%M} to {evening.local(limited.end):%H:%M}"
        self._news = {
            evening.announced: f"An OpenADR event arrives: at most {evening.limit_kva:g} kVA {period}.",
            limited.start: "The grid operator's limit begins.",
            limited.end: "The grid operator's limit ends.",
            down.start: "The link to dispatch drops. The chargers keep their last limits.",
            down.start + 2 * runs.VALID_STEPS * STEP: "Those have lapsed: every charger is on its fallback.",
            down.end: "The link is back.",
            evening.night: "The night is played faster.",
        }

    def tell(self, step: Step) -> None:
        if step.start == self._evening.played.start + STEP:  # before, the page would find no grid
            console.print(f"\nWatch it at {self._url}/#/live/{GRID_ID}\n", soft_wrap=True, style="bold")
        state = (
            f"{step.drawing} of {step.plugged_in} cars draw {step.charging_kw:.0f} kW; the site takes "
            f"{step.reading.supplied_kva:.0f} kVA, transformer at {step.reading.transformer_share:.0%}"
        )
        local = self._evening.local(step.start)
        self._status.update(f"{local:%H:%M}  {state}")
        if news := self._news.get(step.start):
            _say(self._evening, step.start, news)
            console.print(f"       {state}", style="dim", soft_wrap=True)
        elif local.minute == 0 and (step.start < self._evening.night or local.hour % 2 == 0):
            console.print(f"{local:%H:%M}  {state}", style="dim", soft_wrap=True)


def _say(evening: Evening, time: datetime, text: str) -> None:
    console.print(f"{evening.local(time):%H:%M}  {text}", soft_wrap=True)


def _print_figures(figures: dict[str, Figures]) -> None:
    table = Table("", *(Column(name, justify="right") for name in figures), box=box.SIMPLE_HEAD)
    for label, cell in _ROWS.items():
        table.add_row(label, *map(cell, figures.values()))
    console.print(table)
    console.print(
        "All three had the same cars and base load, and are measured minute by minute from what the cars drew, "
        "not by dispatch. Equal shares is a local manager with the same meter and no link to lose."
    )
