"""The whole service in one command."""

import contextlib
import math
import re
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

from app.cli.common import console, load_settings
from app.cli.report import describe_progress, print_summary
from app.cli.service import stop_on_signals
from app.domain.summary import Summary
from app.settings import SetupError

if TYPE_CHECKING:
    import httpx

commands = typer.Typer()

_LIVE = "With --live"
_EXAMPLE, _SPEED, _SEED = "ten-node", 150.0, 1
_COMPILED = re.compile(r'"compiled_percent":(\d+)')
_TOLD_PERCENT = 20  # between two lines, where no bar can be shown


@commands.command()
def demo(
    example: Annotated[str, typer.Option(help="The bundled scenario to plan.")] = _EXAMPLE,
    live: Annotated[
        bool, typer.Option("--live", help="Play an evening in a garage, with simulated chargers, in a few minutes.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(min=1, help="At most so many times real time.", show_default=f"{_SPEED:g}", rich_help_panel=_LIVE),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="Other visitors, errors and loads.", show_default=str(_SEED), rich_help_panel=_LIVE),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep the service and its dashboard up in the end, until Ctrl-C.")
    ] = False,
) -> None:
    """Start everything in a temporary folder, plan an example over HTTP or play an evening, show the result, stop."""
    if live and example not in (_EXAMPLE, "garage"):
        raise typer.BadParameter("--live plays the example garage.", param_hint="--example")
    if not live and (speed, seed) != (None, None):
        raise typer.BadParameter("--speed and --seed need --live.")
    if speed is not None and math.isnan(speed):
        raise typer.BadParameter("It must be a number.", param_hint="--speed")
    show = _evening(speed or _SPEED, _SEED if seed is None else seed) if live else _example(example)
    stop_on_signals()
    try:
        with _service(show.every_kernel or keep) as url:
            show.run(url)
            if keep:
                console.print(f"\nThe dashboard stays up at {url} until Ctrl-C.", soft_wrap=True)
                with contextlib.suppress(KeyboardInterrupt):
                    signal.pause()
    except KeyboardInterrupt:
        console.print("\nInterrupted. Everything is stopped.")
        raise
    more = "" if live else " `demo --live` plays an evening with simulated chargers."
    console.print(f"\nEverything is stopped. `serve` keeps the service up, with a dashboard.{more}")


class _Show(NamedTuple):
    run: Callable[[str], object]  # with the service's URL
    every_kernel: bool  # else the first start compiles little more than half


def _example(name: str) -> _Show:
    import httpx

    from app import examples

    if name not in examples.NAMES:
        raise SetupError(f"There is no example {name!r}. There are: {', '.join(examples.NAMES)}.")
    scenario = examples.example(name)

    def run(url: str) -> None:
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            _plan(client, name, scenario)

    return _Show(run, every_kernel=name != _EXAMPLE)


def _evening(speed: float, seed: int) -> _Show:
    if missing := [name for name in ("ocpp", "websockets") if not find_spec(name)]:
        raise SetupError(
            f"The live demo needs the extra `live`, for {' and '.join(missing)}. "
            'In the folder of pev-dispatch\'s source, run: pip install ".[live]". Anywhere: pip install ocpp websockets'
        )
    from app import examples
    from app.cli import demo_live
    from app.simulation.evening.script import Evening

    evening = Evening.of(examples.example("garage"), seed)
    return _Show(lambda url: demo_live.play(url, evening, speed), every_kernel=True)


@contextlib.contextmanager
def _service(every_kernel: bool) -> Iterator[str]:
    """Its URL, once it is ready."""
    from app.embedded.stack import running_stack

    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="pev-demo-") as folder:
        # Never the servers of a real deployment, whatever the environment says.
        own = {"data_dir": Path(folder), "database_url": None, "redis_url": None, "log_level": "info"}
        settings = load_settings(host="127.0.0.1", port=0, workers=1, drain_seconds=0.1).model_copy(update=own)
        console.print("Starting Postgres, Redis, the API and a worker.")
        log_file = Path(folder, "service.log")
        with running_stack(settings, log_file, () if every_kernel else ("--common-kernels",)) as stack:
            with _start_up(log_file) as look:
                stack.wait_until_ready(True, look)
            console.print(f"Ready at {stack.url} after {time.monotonic() - started:.1f} s.")
            yield stack.url


@contextlib.contextmanager
def _start_up(log_file: Path) -> Iterator[Callable[[], None]]:
    """A spinner, and a bar once the worker's log says that it compiles. Call what it gives to bring that up to date."""
    columns = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task, told = progress.add_task("Waiting for them", total=None), -_TOLD_PERCENT

        def look() -> None:
            nonlocal told
            if found := _COMPILED.findall(log_file.read_text(errors="replace")):
                percent = int(found[-1])
                progress.update(task, description="Compiling", total=100, completed=percent)
                if told < 0:
                    console.print("The very first start compiles the solver for this processor.")
                elif percent >= told + _TOLD_PERCENT and not console.is_terminal:
                    console.print(f"Compiled {percent}%.")
                told = max(told, percent - percent % _TOLD_PERCENT)

        yield look


def _plan(client: "httpx.Client", name: str, scenario: dict[str, Any]) -> None:
    grid, forecast = scenario["grid"], scenario["forecast"]
    console.print(
        f"POST /v1/jobs: {name}, with {len(grid['buses'])} buses, {len(grid['stations'])} stations and "
        f"{len(scenario['requests'])} requests over {forecast['slots']} slots."
    )
    answer = client.post("/v1/jobs", json=scenario)
    job = answer.json()
    if answer.is_error:
        raise SetupError(job["detail"])
    with console.status("Queued") as status:
        while job["status"] in ("queued", "running"):
            job = client.get(f"/v1/jobs/{job['id']}", params={"wait": 0.2}).raise_for_status().json()
            status.update(describe_progress(job))
    if job["status"] != "succeeded":
        raise SetupError(f"The job failed: {job['error']['message']}")
    print_summary(Summary.model_validate(job["summary"]))
    shifts = client.get(f"/v1/jobs/{job['id']}/shifts", params={"limit": 5}).raise_for_status().json()["items"]
    if shifts:
        console.print("\nThe first redirections, as a traffic coordinator pulls them:")
    for shift in shifts:
        route = f"{shift['from_station']} to {shift['to_station']} ({shift['km']:.1f} km)"
        console.print(f"  {shift['start'][11:16]}  from {route}: {', '.join(shift['request_ids'])}")
