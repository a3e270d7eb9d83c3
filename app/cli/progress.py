"""A progress bar for a solve, here or on a service."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from app.cli.common import errors
from app.cli.report import describe_progress

# A solve has no known length. Each stage gets a part of the bar, and the residuals' logarithm moves it on inside one.
_STAGES = {"preparing": (0.0, 0.05), "solving": (0.05, 0.7), "rounding": (0.7, 0.9), "verifying": (0.9, 1.0)}
_DECADES = 4


def share_done(job: Mapping[str, Any]) -> float:
    progress = job["progress"]
    if job["status"] == "succeeded":
        return 1.0
    if not progress:
        return 0.0
    first, last = _STAGES[progress["stage"]]
    residual = max(progress["primal_residual"] or 0, progress["dual_residual"] or 0) or 1
    return first + (last - first) * min(max(-math.log10(residual) / _DECADES, 0), 1)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """Gives a function to call with the job's `status` and `progress`. It draws on a terminal only."""
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)

        def show(job: Mapping[str, Any]) -> None:
            bar.update(task, description=describe_progress(job), completed=max(share_done(job), bar.tasks[0].completed))

        yield show


@contextlib.contextmanager
def compiling_bar() -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the percent that is compiled. It has no thread, as the compilers are forked."""
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=errors, auto_refresh=False, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Compiling the solver for this processor, once", total=100, visible=False)
        yield lambda percent: bar.update(task, completed=percent, visible=True, refresh=True)
