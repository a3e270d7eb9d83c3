"""Bodies sent to a stored grid. These run under `service.offload`, and get the grid as it is stored."""

from app.api.bodies.documents import check_sizes, check_time_limit, count_at, decode_json
from app.api.bodies.entries import over_limit
from app.domain.errors import InvalidInputError
from app.domain.operation import Event, Replanning
from app.domain.request import Request
from app.domain.scenario import Options, TimedLimit
from app.domain.validation import parse, parse_forecast, parse_limits, parse_options, parse_requests, parse_stored_grid
from app.operation.estimates import parse_history
from app.operation.events import parse_events
from app.operation.replanning import PackedForecast
from app.settings import Settings
from app.store import grids, history


def read_grid(body: bytes, settings: Settings) -> grids.PackedGrid:
    return grids.pack(parse_stored_grid(decode_json(body, settings)))


def read_options(body: bytes, settings: Settings) -> Options:
    options = parse_options(decode_json(body, settings))
    check_time_limit(settings, options.time_limit_seconds, part="/options")
    return options


def read_replanning(body: bytes, settings: Settings) -> Replanning:
    return parse(Replanning, decode_json(body, settings))


def read_forecast(body: bytes, grid: bytes, settings: Settings) -> PackedForecast:
    data = decode_json(body, settings)
    check_sizes(settings, slots=count_at(data, "slots"), part="/forecast")
    return PackedForecast.of(parse_forecast(data, grids.unpack(grid)))


def read_requests(body: bytes, grid: bytes, settings: Settings) -> list[Request]:
    return parse_requests(decode_json(body, settings), grids.unpack(grid))


def read_events(body: bytes, grid: bytes, settings: Settings) -> list[Event]:
    return parse_events(decode_json(body, settings), grids.unpack(grid))


def read_limits(body: bytes, grid: bytes, settings: Settings) -> list[TimedLimit]:
    data = decode_json(body, settings)
    check_count(settings, "max_requests", "limits", count_at(data, "limits"))
    return parse_limits(data, grids.unpack(grid))


def read_history(body: bytes, grid: bytes, settings: Settings) -> bytes:
    return history.pack(parse_history(decode_json(body, settings), grids.unpack(grid)))


def check_count(settings: Settings, limit: str, name: str, count: int) -> None:
    if count > (most := getattr(settings, limit)):
        raise InvalidInputError([over_limit(limit, most, f"/{name}", name, count)])
