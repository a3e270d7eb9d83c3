"""Turn decoded JSON into checked documents, or raise `InvalidInputError` with every fault in it."""

from collections.abc import Callable
from typing import TypeVar

from pydantic import BaseModel

from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.domain.options import Options
from app.domain.request import Request, RequestBatch
from app.domain.scenario import LimitBatch, Scenario, TimedLimit
from app.domain.validation.fields import read_model
from app.domain.validation.grid import Places, check_grid
from app.domain.validation.options import check_options
from app.domain.validation.places import check_road_slots
from app.domain.validation.report import Report, if_readable
from app.domain.validation.scenario import check_forecast, check_limits, check_requests, check_scenario
from app.domain.validation.warnings import scenario_warnings

__all__ = [
    "parse",
    "parse_forecast",
    "parse_grid",
    "parse_limits",
    "parse_options",
    "parse_requests",
    "parse_scenario",
    "parse_stored_grid",
    "scenario_warnings",
]

M = TypeVar("M", bound=BaseModel)


def parse(model: type[M], data: object, check: Callable[[M, Report], None] | None = None) -> M:
    """Read any model. `check` adds the rules between fields, and runs on whatever could be read."""
    report = Report()
    document = read_model(model, data, report)
    if check:
        with if_readable:
            check(document, report)
    report.raise_faults()
    return document


def parse_scenario(data: object) -> Scenario:
    return parse(Scenario, data, check_scenario)


def parse_options(data: object) -> Options:
    return parse(Options, data, check_options)


def parse_grid(data: object) -> Grid:
    return parse(Grid, data, check_grid)


def parse_stored_grid(data: object) -> Grid:
    """A grid that is to be planned with one forecast after another."""

    def check(grid: Grid, report: Report) -> None:
        check_grid(grid, report)
        check_road_slots(grid, None, report)

    return parse(Grid, data, check)


def parse_forecast(data: object, grid: Grid) -> Forecast:
    return parse(Forecast, data, lambda forecast, report: check_forecast(forecast, Places(grid), report))


def parse_requests(data: object, grid: Grid) -> list[Request]:
    """Read `{"requests": [...]}`."""
    return parse(
        RequestBatch, data, lambda batch, report: check_requests(batch.requests, Places(grid), report)
    ).requests


def parse_limits(data: object, grid: Grid) -> list[TimedLimit]:
    """Read `{"limits": [...]}`."""
    return parse(LimitBatch, data, lambda batch, report: check_limits(batch.limits, Places(grid), report)).limits
