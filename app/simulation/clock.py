"""A clock that can be sped up, or moved by hand."""

import time
from datetime import UTC, datetime, timedelta


class Clock:
    """It runs `speed` times as fast as real time; at 0, only `advance` moves it."""

    def __init__(self, start: datetime, speed: float = 0.0) -> None:
        self._start, self._speed, self._started = start.astimezone(UTC), speed, time.monotonic()

    def now(self) -> datetime:
        return self._start + timedelta(seconds=self._speed * (time.monotonic() - self._started))

    def advance(self, seconds: float) -> None:
        self._start += timedelta(seconds=seconds)
