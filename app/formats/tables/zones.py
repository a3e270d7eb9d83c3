"""The time zones that a table states, and local times placed in real time."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from app.domain.errors import InvalidInputError, refusal
from app.domain.wording import shown
from app.formats.tables.errors import CellError

StatedZone = tzinfo | str | None
"""A zone, an offset, or an abbreviation in lower case, such as cest."""

_OFFSET = r"[+-]\d{1,2}(?::?\d\d)?"
_IN_HEADER = re.compile(
    r"[(\[]([A-Z][a-z]+(?:/[A-Z][\w-]+){1,2})[)\]]"  # (Europe/Berlin)
    r"|[(\[](?!GMT[)\]])(?:[A-Z]{3,4}/)?([A-Z]{1,3}[DES]T)[)\]]"  # (CET), (GMT/BST)
    rf"|(?i:((?:utc|gmt)(?: ?{_OFFSET})?)(?![a-z])|(?<![a-z])(utc|gmt))"  # start_utc, (UTC+1), UTCStart
)
_IN_TITLE = re.compile(
    r"(?i:\b(?:time ?zone|zeitzone|times?(?: are)?(?: given| shown)? in|zeit(?:en|angaben) in))\W{1,3}"
    rf"((?:UTC|GMT)(?: ?{_OFFSET})?|[A-Z][a-z]+(?:/[A-Z][\w-]+){{1,2}}|[CEW]ES?T)(?![\w/])"
)

_TELLING_ABBREVIATIONS = {
    **dict.fromkeys(["cet", "cest"], "Europe/Brussels"),
    **dict.fromkeys(["eet", "eest"], "Europe/Helsinki"),
    **dict.fromkeys(["wet", "west"], "Europe/Lisbon"),
}


def named_zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise refusal("unknown_time_zone", f"{shown(name)} is no IANA time zone, such as Europe/Berlin") from None


@lru_cache(maxsize=256)
def parse_zone(text: str) -> StatedZone:
    """None if the text is no zone."""
    folded = text.casefold().replace(" ", "")
    folded = {"mez": "cet", "mesz": "cest"}.get(folded, folded)
    try:
        if folded in ("z", "utc", "gmt"):
            return UTC
        if offset := re.fullmatch(r"(?:utc|gmt)?([+-])(\d{1,2}?):?(\d\d)?", folded):
            sign = 1 if offset[1] == "+" else -1
            ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return _fixed_zone(sign * ahead) if ahead <= timedelta(hours=15) else None
        return named_zone(text) if "/" in text else folded if re.fullmatch("[a-z]{1,4}[tk]", folded) else None
    except (InvalidInputError, ValueError):
        return None


def zone_in_title(title: str) -> StatedZone:
    """As in `All times in UTC` and `Time zone: Europe/Oslo`. The zone of a time of printing says nothing."""
    found = _IN_TITLE.search(title)
    return parse_zone(found[1]) if found else None


def split_zone(header: str) -> tuple[str, StatedZone]:
    """A header without the zone that it names, and that zone."""
    found = _IN_HEADER.search(header)
    zone = parse_zone(next(filter(None, found.groups()))) if found else None
    return (header.replace(found[0], ""), zone) if found and zone else (header, None)


@lru_cache(maxsize=256)
def goes_by(zone: tzinfo, abbreviation: str, year: int) -> bool:
    """In either season, as people write CET all year. A zone with no abbreviation of its own may go by any."""
    names = [(datetime(year, month, 1, tzinfo=zone).tzname() or "").casefold() for month in (1, 7)]
    return abbreviation in names or not names[0].isalpha()


def meant_zone(zone: tzinfo | None, abbreviation: str, year: int) -> tzinfo | None:
    """The given zone if it goes by the abbreviation. Else, as markets publish in CET for all, the one that does."""
    if zone and goes_by(zone, abbreviation, year):
        return zone
    return named_zone(_TELLING_ABBREVIATIONS.get(abbreviation))


def in_repeated_hour(times: list[datetime], zone: tzinfo, abbreviation: str) -> list[datetime]:
    """Of the two readings of a local time, the one at which the zone is on this abbreviation."""
    return [time for time in times if (time.astimezone(zone).tzname() or "").casefold() == abbreviation] or times


@lru_cache(maxsize=4096)
def instants(local: datetime, zone: tzinfo, abbreviation: str | None = None) -> list[datetime]:
    """The one or two real times at which clocks show `local`, each with its offset in place of the zone."""
    first, second = local.replace(tzinfo=zone), local.replace(tzinfo=zone, fold=1)
    offsets = first.utcoffset() or timedelta(), second.utcoffset() or timedelta()
    if offsets[0] < offsets[1]:
        raise CellError(
            "nonexistent_time", f"{local} does not exist in {zone}, where clocks go forward; see `time_zone`"
        )
    found = [first] if offsets[0] == offsets[1] else [first, second]
    if abbreviation:
        found = [moment for moment in found if (moment.tzname() or "").casefold() == abbreviation]
        if not found:
            raise CellError("invalid_time", f"{zone} is not on {abbreviation.upper()} at {local}; see `time_zone`")
    return [with_offset(moment) for moment in found]


def with_offset(moment: datetime) -> datetime:
    """Python subtracts two times of one named zone by the wall clock; with fixed offsets it counts real time."""
    return moment.replace(tzinfo=_fixed_zone(moment.utcoffset() or timedelta()), fold=0)


@lru_cache(maxsize=64)
def _fixed_zone(offset: timedelta) -> timezone:
    return timezone(offset)
