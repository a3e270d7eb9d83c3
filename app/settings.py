"""Every setting of the service. Each is read from the environment as PEV_<NAME>."""

import ipaddress
import os
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict


class SetupError(RuntimeError):
    """The service cannot start or run as it is set up. The message is for the user."""


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "pev-dispatch"


def _absolute(path: Path) -> Path:
    return path.expanduser().resolve()


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    """Whether a host name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Settings(BaseSettings):
    """docs/deployment.md describes each of these."""

    model_config = SettingsConfigDict(env_prefix="PEV_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True)

    # Servers. Without a URL, `serve` runs an embedded one.
    database_url: str | None = Field(default=None, repr=False)
    redis_url: str | None = Field(default=None, repr=False)
    data_dir: Annotated[Path, AfterValidator(_absolute)] = Field(default_factory=_default_data_dir)
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: Annotated[int, Field(ge=0)] = 2
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    # Recovery
    lease_seconds: PositiveFloat = 15.0
    tick_seconds: PositiveFloat = 2.0
    drain_seconds: PositiveFloat = 25.0
    max_attempts: PositiveInt = 3

    # Limits
    max_body_bytes: PositiveInt = 64 * 2**20
    max_buffered_bytes: PositiveInt = 512 * 2**20
    max_parse_seconds: PositiveFloat = 120.0
    max_parse_memory_bytes: PositiveInt = 2 * 2**30
    max_entries: PositiveInt | None = None
    max_nesting: Annotated[int, Field(ge=8, le=200)] = 32
    max_buses: PositiveInt = 100_000
    max_stations: PositiveInt = 5_000
    max_slots: PositiveInt = 2_016
    max_requests: PositiveInt = 100_000
    max_size: PositiveInt = 30_000_000
    max_choices: PositiveInt = 500_000_000
    max_job_memory_bytes: PositiveInt = 3 * 2**30
    max_solve_seconds: PositiveFloat = 600.0
    max_queued_jobs: PositiveInt = 1_000
    large_job_size: PositiveInt = 1_000_000
    max_history_arrivals: PositiveInt = 1_000_000

    # Retention
    retention_days: Annotated[float, Field(gt=0, le=36_500)] = 30.0
    history_retention_days: Annotated[float, Field(gt=0, le=36_500)] = 730.0
    thin_after_hours: Annotated[float, Field(ge=0, le=876_000)] = 1.0
    keep_whole_every_hours: Annotated[float, Field(ge=0, le=876_000)] = 6.0  # 0: none is kept whole
    thin_legacy_jobs: bool = False

    @property
    def entry_limit(self) -> int:
        """`max_entries`, which by default rises with the limits on buses and requests."""
        return self.max_entries or 5 * max(100_000, self.max_buses, self.max_requests)

    def as_environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        return {f"PEV_{name.upper()}": str(value) for name, value in self if value is not None}
