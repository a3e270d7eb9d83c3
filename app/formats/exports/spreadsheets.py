"""A plan as CSV tables, safe to open in a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from app.domain.plan import Allocation, Shift
from app.formats.allocation import PHASES, SERIES_NAMES, headroom_by_phase
from app.formats.exports.setpoints import Dispatch

Value = str | int | float | datetime | None

# A spreadsheet set to another locale splits a row at semicolons or tabs, quoted or not, so a cell may begin there.
_FORMULA_START = re.compile(r"""(^|[;,\t\r\n])(?=[ "\xa0]{0,200}[=+\-@＝＋－＠])|^(?=[\t\r\n])""")
_VEHICLE = (
    "id",
    "home_station",
    "station",
    "start",
    "departure",
    "delivered_kwh",
    "shortfall_kwh",
    "detour_km",
    "shortfall_cause",
    "shortfall_element",
    "shortfall_phase",
    "wait_minutes",
    "later_kwh",
    "plug",
    "phases",
)


def allocation_csv(dispatch: Dispatch, allocation: Allocation) -> bytes:
    """A row for each station and slot."""
    series = [getattr(allocation, name).tolist() for name in SERIES_NAMES]
    none = [None] * dispatch.slots
    series += [[(kw or {}).get(phase, none) for kw in headroom_by_phase(allocation)] for phase in PHASES]
    starts = [dispatch.slot_start(slot) for slot in range(dispatch.slots)]
    rows: Iterable[list[Value]] = (
        [station, slot, start, *(values[index][slot] for values in series)]
        for index, station in enumerate(allocation.station_ids)
        for slot, start in enumerate(starts)
    )
    by_phase = [f"headroom_{phase}_kw" for phase in PHASES]
    return _csv(("station", "slot", "start", *SERIES_NAMES, *by_phase), rows, dispatch.time_zone)


def shifts_csv(shifts: Iterable[Shift], time_zone: str | None) -> bytes:
    """A row for each shift. Its requests' ids and waits are JSON arrays, since an id may hold any separator."""
    names = ("from_station", "to_station", "slot", "start", "vehicles", "km")
    rows = (
        [
            *(getattr(shift, name) for name in names),
            json.dumps(shift.request_ids, ensure_ascii=False),
            json.dumps([round(minutes, 6) for minutes in shift.wait_minutes] or [0.0] * len(shift.request_ids)),
        ]
        for shift in shifts
    )
    return _csv((*names, "request_ids", "wait_minutes"), rows, time_zone)


def vehicles_csv(dispatch: Dispatch) -> bytes:
    """A row for each request."""
    return _csv(
        _VEHICLE, ([getattr(vehicle, name) for name in _VEHICLE] for vehicle in dispatch.vehicles), dispatch.time_zone
    )


def schedules_csv(dispatch: Dispatch) -> bytes:
    """A row for each slot of each vehicle's schedule."""
    header = ("id", "station", "slot", "start", "end", "power_kw", "setpoint_kw", "current_a", "phases", "plug")
    rows: Iterable[list[Value]] = (
        [
            *(vehicle.id, vehicle.station, one.slot, one.start, one.end, one.mean_kw, one.setpoint_kw),
            *(one.current_a, vehicle.phases, vehicle.plug),
        ]
        for vehicle in dispatch.vehicles
        for one in dispatch.setpoints(vehicle)
    )
    return _csv(header, rows, dispatch.time_zone)


def _csv(header: Sequence[str], rows: Iterable[Sequence[Value]], time_zone: str | None) -> bytes:
    text, zone = io.StringIO(), ZoneInfo(time_zone or "UTC")
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([_cell(value, zone) for value in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel reads UTF-8 as a code page


def _cell(value: Value, zone: tzinfo) -> str:
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", value)
    if isinstance(value, float):
        return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
    if isinstance(value, datetime):
        return value.astimezone(zone).isoformat(timespec="seconds")
    return "" if value is None else str(value)
