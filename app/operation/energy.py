"""How much energy a vehicle has had: what the plans in force gave it, corrected by its meter.

Its schedule is one curve of kWh against time, straight between its points. Each new plan replaces the curve from its
`as_of` on, so the curve outlives the jobs, and a plan from an earlier `as_of` takes back what was assumed after it.
"""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from datetime import datetime

from app.domain.plan import Plan, VehiclePlan
from app.store.requests import Tracked

_ROUNDING_SECONDS = 0.5
_ROUNDING_KWH = 1e-7


def _scheduled_kwh(tracked: Tracked, time: float) -> float:
    times, kwh = tracked.schedule_times, tracked.schedule_kwh
    n = bisect_right(times, time)
    if n in (0, len(times)):
        return kwh[-1] if n else 0.0
    return kwh[n - 1] + (kwh[n] - kwh[n - 1]) * (time - times[n - 1]) / (times[n] - times[n - 1])


def _energy_kwh(tracked: Tracked, time: float) -> float:
    """The last reading plus what was scheduled since. Up to a later reading, the schedule is scaled to meet it."""
    begin = tracked.begin.timestamp()
    end = max(tracked.end.timestamp(), begin)
    times, kwh = tracked.reading_times, tracked.reading_kwh
    n = bisect_right(times, time)
    since, had_kwh = (times[n - 1], kwh[n - 1]) if n else (begin, 0.0)
    since, time = min(max(since, begin), end), min(max(time, begin), end)
    assumed_kwh = _scheduled_kwh(tracked, time) - _scheduled_kwh(tracked, since)
    if n == len(times):
        return had_kwh + assumed_kwh
    until = min(max(times[n], begin), end)
    whole_kwh = _scheduled_kwh(tracked, until) - _scheduled_kwh(tracked, since)
    if whole_kwh > 0:
        return had_kwh + (kwh[n] - had_kwh) * assumed_kwh / whole_kwh
    return had_kwh + (kwh[n] - had_kwh) * (time - since) / (until - since) if until > since else had_kwh


def charged_kwh(tracked: Tracked, time: datetime) -> float:
    if time <= tracked.begin and not tracked.reading_times and tracked.stated_kwh is None:
        return 0.0
    return _energy_kwh(with_stated_reading(tracked, time), time.timestamp())


def drawn_kwh(tracked: Tracked, start: datetime, end: datetime, charger_kw: float) -> float:
    """Between two times, and no more than its charger can give: a first reading may hold energy from elsewhere."""
    tracked = with_stated_reading(tracked, end)
    first, last = max(start, tracked.begin).timestamp(), min(end, tracked.end).timestamp()
    return max(min(_energy_kwh(tracked, last) - _energy_kwh(tracked, first), charger_kw * (last - first) / 3600), 0.0)


def with_reading(tracked: Tracked, time: datetime, kwh: float) -> Tracked:
    """A second reading for one time corrects the first."""
    readings = dict(zip(tracked.reading_times, tracked.reading_kwh, strict=True)) | {time.timestamp(): kwh}
    times = tuple(sorted(readings))
    return replace(tracked, reading_times=times, reading_kwh=tuple(readings[at] for at in times), stated_kwh=None)


def with_stated_reading(tracked: Tracked, as_of: datetime) -> Tracked:
    """A request's own `charged_kwh` is a reading at the `as_of` of the first plan that takes it in."""
    return tracked if tracked.stated_kwh is None else with_reading(tracked, as_of, tracked.stated_kwh)


def _schedule_until(tracked: Tracked, cut: float) -> tuple[list[float], list[float]]:
    times, kwh = tracked.schedule_times, tracked.schedule_kwh
    n = bisect_left(times, cut)
    if n in (0, len(times)):
        return list(times[:n]), list(kwh[:n])
    return [*times[:n], cut], [*kwh[:n], _scheduled_kwh(tracked, cut)]


def without_schedule(tracked: Tracked, since: datetime | None = None) -> Tracked:
    """It draws nothing from that time on, or never did."""
    times, kwh = _schedule_until(tracked, since.timestamp()) if since else ([], [])
    return tracked.but(schedule_times=tuple(times), schedule_kwh=tuple(kwh))


def with_schedule(tracked: Tracked, vehicle: VehiclePlan, plan: Plan) -> Tracked:
    """A slot's energy is drawn at its setpoint, from when the vehicle is plugged in until it leaves or is full."""
    as_of, slot_seconds = plan.as_of.timestamp(), plan.slot_minutes * 60
    times, kwh = _schedule_until(tracked, as_of)
    start, departure = max(vehicle.start.timestamp(), as_of), vehicle.departure.timestamp()
    first_opens = plan.start.timestamp() + vehicle.first_slot * slot_seconds
    for n, power_kw in enumerate(vehicle.power_kw):
        opens = first_opens + n * slot_seconds
        first, last = max(opens, start), min(opens + slot_seconds, departure)
        if power_kw > 0 and last > first:
            total_kwh, slot_kwh = kwh[-1] if kwh else 0.0, power_kw * slot_seconds / 3600
            if vehicle.current_a and (setpoint_kw := vehicle.current_a[n] * (vehicle.kw_per_a or 0)):
                full = first + slot_kwh / setpoint_kw * 3600
                last = full if first < full < last - _ROUNDING_SECONDS else last
            if not times or times[-1] < first:
                _extend(times, kwh, first, total_kwh)
            _extend(times, kwh, last, total_kwh + slot_kwh)
    return tracked.but(schedule_times=tuple(times), schedule_kwh=tuple(kwh))


def _extend(times: list[float], kwh: list[float], time: float, total_kwh: float) -> None:
    """Adds a point, in place of the last if that lies on the way: most plans leave most vehicles' power as it was."""
    if len(times) >= 2:
        straight_kwh = kwh[-2] + (total_kwh - kwh[-2]) * (times[-1] - times[-2]) / (time - times[-2])
        if abs(straight_kwh - kwh[-1]) <= _ROUNDING_KWH:
            del times[-1], kwh[-1]
    times.append(time)
    kwh.append(total_kwh)
