"""The caller's clock between its calls. One that gives its own `at`, as a simulation does, may run faster than ours."""

from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

_MARKS = 6  # the median step between so many outlasts a jump of the caller's clock, or a stall
_MARK_SECONDS = 20.0  # apart, so that an `at` in whole seconds hardly counts
_SPED_UP = 1.5  # less than this is jitter on a real clock
_STALL_SECONDS = 3.0  # real ones: a fast clock most likely waits for an answer that takes up to this long
_ENDED_SECONDS = 3600.0  # the caller's: a simulation that is silent for so long has ended, and its clock with it


@dataclass(slots=True)
class Pace:
    at: float = 0.0  # of the newest call
    clock: float = 0.0  # the database's time then
    marks: list[tuple[float, float]] = field(default_factory=list)  # the same of earlier calls

    def note(self, at: float, clock: float) -> None:
        if at < self.at:
            self.marks = []
        self.at, self.clock = at, clock
        if not self.marks or (at >= self.marks[-1][0] + _MARK_SECONDS and clock > self.marks[-1][1]):
            self.marks = [*self.marks[1 - _MARKS :], (at, clock)]

    @property
    def speed(self) -> float:
        steps = [(later - at) / (then - clock) for (at, clock), (later, then) in pairwise(self.marks)]
        speed = median([*steps, 1.0] if len(steps) < 3 else steps)
        return speed if speed >= _SPED_UP and len(steps) > 1 else 1.0

    def has_stopped(self, clock: float) -> bool:
        """Never one that is near ours: that is a real caller who has sent its backlog."""
        is_simulated = self.speed > 1 and abs(self.at - self.clock) > _ENDED_SECONDS
        return is_simulated and self._silence(clock) >= _ENDED_SECONDS

    def now(self, clock: float) -> float:
        return self.at + (_ENDED_SECONDS if self.has_stopped(clock) else self._silence(clock))

    def _silence(self, clock: float) -> float:
        seconds = max(clock - self.clock, 0.0)
        return seconds * (self.speed if seconds > _STALL_SECONDS else 1.0)
