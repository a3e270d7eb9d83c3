"""Bodies sent to a stored grid. These run under `service.offload`, and get the grid as it is stored."""

from app.api.bodies.documents import check_sizes, check_time_limit, count_at, decode_json, over_limit
from app.domain.errors import InvalidInputError
from app.domain.operation import Event, Replanning
from app.domain.request import Request
from app.domain.scenario import Options, TimedLimit
from app.domain.validation import parse, parse_forecast, parse_grid, parse_limits, parse_options, parse_requests
from app.operation.estimates import parse_history
from app.operation.events import parse_events
from app.operation.replanning import PackedForecast
from app.settings import Settings
from app.store import grids, history


def read_grid(body: bytes, settings: Settings) -> grids.PackedGrid:
    data = decode_json(body, settings)
    check_sizes(settings, buses=count_at(data, "buses"), stations=count_at(data, "stations"), part="/grid")
    return grids.pack(parse_grid(data))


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
    return parse_requests(_batch(body, "requests", settings), grids.unpack(grid))


def read_events(body: bytes, grid: bytes, settings: Settings) -> list[Event]:
    return parse_events(_batch(body, "events", settings), grids.unpack(grid))


def read_limits(body: bytes, grid: bytes, settings: Settings) -> list[TimedLimit]:
    return parse_limits(_batch(body, "limits", settings), grids.unpack(grid))


def read_history(body: bytes, grid: bytes, settings: Settings) -> bytes:
    data = _batch(body, "arrivals", settings, "max_history_arrivals")
    return history.pack(parse_history(data, grids.unpack(grid)))


def _batch(body: bytes, name: str, settings: Settings, limit: str = "max_requests") -> object:
    data = decode_json(body, settings)
    check_count(settings, limit, name, count_at(data, name))
    return data


def check_count(settings: Settings, limit: str, name: str, count: int) -> None:
    if count > (most := getattr(settings, limit)):
        raise InvalidInputError([over_limit(limit, most, f"/{name}", name, count)])
