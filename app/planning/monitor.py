"""A plan's clock and iteration count, and its reports of progress."""

import math
import time
from collections.abc import Callable
from typing import Literal

from app.domain.options import Options
from app.domain.summary import Progress

Stage = Literal["preparing", "solving", "rounding", "verifying"]
_SAMPLES = 200


class Clock:
    """Time since it was made, against a limit."""

    def __init__(self, limit_seconds: float) -> None:
        self._began, self._limit_seconds = time.perf_counter(), limit_seconds

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return self._limit_seconds - self.seconds


class Monitor(Clock):
    """Counts iterations and time against the limits, and passes progress on."""

    def __init__(
        self, options: Options, on_progress: Callable[[Progress], None] | None, seconds: float | None = None
    ) -> None:
        """A part of a plan has so many `seconds` in place of the options' time limit."""
        super().__init__((options.time_limit_seconds or math.inf) if seconds is None else seconds)
        self._options, self._on_progress = options, on_progress
        self._stage: Stage = "preparing"
        self._samples: list[Progress] = []
        self.iterations = 0
        self.converged = True
        self.warm_started = False

    def may_go_on(self) -> bool:
        """Whether the limits allow another step that only improves the plan. If not, it has not converged."""
        within = self.seconds_left > 0 and self.iterations < (self._options.max_iterations or math.inf)
        self.converged &= within
        return within

    def iterations_left(self, default: int) -> int:
        """How many more the limits allow; with no limit on their number, the solver's own for one solve."""
        limit = self._options.max_iterations
        return 0 if self.seconds_left <= 0 else default if limit is None else max(limit - self.iterations, 0)

    def enter(self, stage: Stage) -> None:
        self._stage = stage
        if self._on_progress:
            self._on_progress(Progress(stage=stage, iteration=self.iterations))

    def report(self, primal: float, dual: float) -> None:
        sample = Progress(stage=self._stage, iteration=self.iterations, primal_residual=primal, dual_residual=dual)
        self._samples.append(sample)
        if self._on_progress:
            self._on_progress(sample)

    def history(self) -> list[Progress]:
        """Evenly spaced reports that end with the last."""
        return self._samples[:: -(len(self._samples) // _SAMPLES + 1)][::-1]
