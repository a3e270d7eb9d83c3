"""OpenADR's times and durations, and its words for "now" and "for ever"."""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pydantic import TypeAdapter, ValidationError

from app.domain.base import LAST_YEAR, Time

FOR_EVER = datetime(LAST_YEAR, 1, 1, tzinfo=UTC)
"""Whatever lasts longer, such as P9999Y, ends here."""

_TIME: TypeAdapter[datetime] = TypeAdapter(Time)
_UNSET = re.compile(r"(0000-00-00|0001-01-01)([T ].*)?|0", re.IGNORECASE)  # of 3.0 and 3.1
_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_DURATION = re.compile(
    rf"P(?=.)(?:(\d+)Y)?(?:(\d+)M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?(?:T(?=.)(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?",
    re.IGNORECASE | re.ASCII,
)
_SECONDS = 7 * 86_400, 86_400, 3600, 60, 1


@dataclass(frozen=True, slots=True)
class Duration:
    """Years and months go by the calendar, and the rest in real time."""

    months: int
    seconds: float

    def after(self, start: datetime) -> datetime:
        year, month = divmod(12 * start.year + start.month - 1 + self.months, 12)
        if year >= LAST_YEAR:
            return FOR_EVER
        moved = start.replace(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))
        return moved + timedelta(seconds=min(self.seconds, (FOR_EVER - moved).total_seconds()))


def read_duration(text: str) -> Duration | None:
    """None if it is none, or is negative."""
    if (found := _DURATION.fullmatch(text.strip())) is None:
        return None
    years, months, *rest = (part.replace(",", ".") for part in found.groups("0"))
    seconds = sum(float(amount) * unit for amount, unit in zip(rest, _SECONDS, strict=True))
    return Duration(12 * int(years) + int(months), seconds)


def is_unset(text: str) -> bool:
    """A start that stands for now, or for the end of the interval before."""
    return _UNSET.fullmatch(text.strip()) is not None


def read_time(text: str | None) -> datetime | None:
    """None if it is none, or has no offset."""
    try:
        return _TIME.validate_python(text and text.strip())
    except ValidationError:
        return None
