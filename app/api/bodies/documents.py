"""From a body to JSON data, and the limits on how much that may hold."""

import json
import math
from typing import Any

from app.api.bodies.entries import check_brackets, check_entries, may_hold_too_many, over_limit
from app.domain.errors import Fault, InvalidInputError, refusal
from app.domain.validation import parse_scenario
from app.formats.json_text import load_document, load_plain
from app.settings import Settings
from app.store import jobs


def decode_json(body: bytes, settings: Settings) -> Any:
    """UTF-8, -16 or -32, with or without a byte-order mark. A code page is not guessed, as no answer could say so."""
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise refusal(
            "invalid_json", f"The body is not UTF-8 text (at byte {error.start}); save it as UTF-8."
        ) from None
    check_brackets(text, settings)
    data = load_document(text, "The body", settings.max_nesting)
    if may_hold_too_many(text, settings):
        check_entries(data, settings)
    return data


def decode_plain(body: bytes, settings: Settings) -> Any:
    """None unless it is plain UTF-8 JSON. How deep it is nested is not checked, so use it only if it is valid whole."""
    text = body.decode("latin-1")
    check_brackets(text, settings)
    if (data := load_plain(body)) is not None and may_hold_too_many(text, settings):
        check_entries(data, settings)
    return data


def check_sizes(
    settings: Settings, *, buses: int = 0, stations: int = 0, slots: int = 0, requests: int = 0, part: str = ""
) -> None:
    """Refuse what is over a limit. Pointers are those of a scenario, or of its `part` where that is the body."""
    counts = [
        ("max_buses", "/grid/buses", "buses", buses),
        ("max_stations", "/grid/stations", "stations", stations),
        ("max_slots", "/forecast/slots", "slots", slots),
        ("max_requests", "/requests", "requests", requests),
    ]
    products = [
        ("max_size", "", "slots × (buses + stations + requests)", slots * (buses + stations + requests)),
        ("max_choices", "", "requests × stations", requests * stations),
    ]
    for measures in (counts, products):
        faults = [
            over_limit(name, limit, pointer.removeprefix(part), what, count)
            for name, pointer, what, count in measures
            if count > (limit := getattr(settings, name))
        ]
        if faults:
            raise InvalidInputError(faults)


def check_time_limit(settings: Settings, seconds: float | None, part: str = "") -> None:
    if seconds is not None and seconds > settings.max_solve_seconds:
        message = f"{seconds:g} s is over the limit max_solve_seconds ({settings.max_solve_seconds:g})."
        raise InvalidInputError([Fault("max_solve_seconds", "/options/time_limit_seconds".removeprefix(part), message)])


def count_at(data: Any, *path: str) -> int:
    """The length of the list, or the number, at a path in data that is not validated yet; 0 if there is neither."""
    for name in path:
        data = data.get(name) if isinstance(data, dict) else None
    if isinstance(data, list):
        return len(data)
    return int(data) if isinstance(data, int | float) and 0 < data < math.inf else 0


def read_scenario_job(body: bytes, settings: Settings) -> jobs.NewJob:
    """Sizes are checked before validation, so that too much is refused quickly."""
    data = decode_json(body, settings)
    check_sizes(
        settings,
        buses=count_at(data, "grid", "buses"),
        stations=count_at(data, "grid", "stations"),
        slots=count_at(data, "forecast", "slots"),
        requests=count_at(data, "requests"),
    )
    scenario = parse_scenario(data)
    check_time_limit(settings, scenario.options.time_limit_seconds)
    return jobs.plan_job(scenario, settings)
