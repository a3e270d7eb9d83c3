"""The limit on every list of a JSON body, checked before anything is validated.

It goes by the data alone, so it holds for any field of any route, known or not.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from app.domain.errors import Fault, InvalidInputError
from app.domain.wording import printable
from app.settings import Settings

Path = tuple[str, ...]

_EACH = "*"  # in a path: every entry of a list
_BRACKETS_AN_ENTRY = 8  # a line with two full matrices is about so many lists and objects
_OWN_LIMITS: dict[Path, str] = {
    ("grid", "buses"): "max_buses",
    ("buses",): "max_buses",
    ("grid", "stations"): "max_stations",
    ("stations",): "max_stations",
    ("requests",): "max_requests",
    ("events",): "max_requests",
    ("sessions",): "max_requests",
    ("arrivals",): "max_history_arrivals",
}


def over_limit(name: str, limit: int, pointer: str, what: str, count: int) -> Fault:
    return Fault(name, pointer, f"The number of {what}, {count:,}, is over the limit {name} ({limit:,}).")


def check_brackets(text: str, settings: Settings) -> None:
    """Before decoding, as three bytes of `{},` become seventy in memory."""
    count, limit = text.count("{") + text.count("["), settings.entry_limit
    if count > _BRACKETS_AN_ENTRY * limit + settings.max_history_arrivals:
        message = f"The body has {count:,} lists and objects, far over the limit max_entries ({limit:,})."
        raise InvalidInputError([Fault("max_entries", "", message)])


def may_hold_too_many(text: str, settings: Settings) -> bool:
    """Most bodies have fewer entries in all than any one list may have."""
    least = min(settings.entry_limit, *(getattr(settings, name) for name in _OWN_LIMITS.values()))
    return bool(text.count(",") + text.count("[") + 1 > least)


def check_entries(data: Any, settings: Settings) -> None:
    """From the outside in, so that nothing inside a list that is too long is looked at."""
    level: dict[Path, list[Any]] = {(): [data]} if isinstance(data, list | dict) else {}
    while level:
        if faults := [fault for path, found in level.items() if (fault := _too_many(path, found, settings))]:
            raise InvalidInputError(faults)
        inner = defaultdict(list)
        for path, found in level.items():
            for name, part in _inner_parts(found):
                inner[*path, name].append(part)
        level = inner


def _inner_parts(found: list[Any]) -> Iterator[tuple[str, Any]]:
    for outer in found:
        if type(outer) is dict:
            if _holds_more(outer.values()):
                yield from (member for member in outer.items() if type(member[1]) in (list, dict))
        elif _holds_more(outer):
            yield from ((_EACH, part) for part in outer if type(part) in (list, dict))


def _holds_more(values: Any) -> bool:
    return not {list, dict}.isdisjoint(map(type, values))


def _too_many(path: Path, found: list[Any], settings: Settings) -> Fault | None:
    """Lists of objects at one path count together, such as the plugs of all stations. Series count one by one."""
    objects = sum(len(part) for part in found if type(part) is list and part and type(part[0]) is dict)
    count, name = max(objects, max(map(len, found))), _OWN_LIMITS.get(path, "max_entries")
    limit = getattr(settings, name) if path in _OWN_LIMITS else settings.entry_limit
    if count <= limit:
        return None
    steps = [step[:200] for step in path]
    named = [step for step in steps if step != _EACH]
    what = named[-1] if path in _OWN_LIMITS else f"entries in {'/'.join(named) or 'the body'}"
    shared = steps[: steps.index(_EACH)] if _EACH in steps else steps
    pointer = "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in shared)
    return over_limit(name, limit, printable(pointer), printable(what), count)
