"""Which meter readings to believe."""

from bisect import bisect_left, bisect_right
from datetime import datetime

from app.store.requests import Tracked

_ABOVE_RATING = 1.1  # an AC charger gives this much more at the highest voltage that a grid may have
_LAG_SECONDS = 900.0  # a reading may be a meter's interval older than its time says, and a driver that much early
_METER_KWH = 0.1  # the coarsest step of a meter


def most_gain_kwh(charger_kw: float, seconds: float) -> float:
    """What a meter can gain in that time."""
    return _ABOVE_RATING * charger_kw * (max(seconds, 0.0) + _LAG_SECONDS) / 3600


def doubt(tracked: Tracked, time: datetime, kwh: float, charger_kw: float) -> str | None:
    """Why no charger of that power can have given the reading; None if one can."""
    at, readings = time.timestamp(), _metered(tracked)
    times = [when for when, _ in readings]
    earlier, later = readings[: bisect_left(times, at)], readings[bisect_right(times, at) :]
    if (at, kwh) in readings:
        return None
    since, had_kwh = earlier[-1] if earlier else (_first_possible(tracked), tracked.request.charged_kwh)
    # A meter that has shown one value for a while may have been stuck, and now catch up.
    for when, value in reversed(earlier):
        if value != had_kwh:
            break
        since = when
    most_kwh = had_kwh + most_gain_kwh(charger_kw, at - since)
    if kwh > most_kwh:
        return f"at {charger_kw:g} kW it can have had {most_kwh:.1f} kWh at most"
    if earlier and kwh < had_kwh - _METER_KWH and not _follows_a_doubt(tracked, at):
        return f"it had {had_kwh:g} kWh before"
    if later and kwh > later[0][1] + _METER_KWH:
        return f"it had {later[0][1]:g} kWh later"
    return None


def _metered(tracked: Tracked) -> list[tuple[float, float]]:
    """The reading at a second plug-in may be the service's own assumption, which must not speak against a meter."""
    plugged_in = tracked.plugged_in_at and tracked.plugged_in_at.timestamp()
    return [each for each in zip(tracked.reading_times, tracked.reading_kwh, strict=True) if each[0] != plugged_in]


def _first_possible(tracked: Tracked) -> float:
    return min(tracked.begin, tracked.request.arrival).timestamp()


def _follows_a_doubt(tracked: Tracked, at: float) -> bool:
    """A second fall in a row is believed: the high reading may be wrong, and would stop the vehicle for good."""
    return tracked.seen_at is not None and tracked.reading_times[-1] < tracked.seen_at.timestamp() < at
