"""The rules between the fields of a forecast, requests and limits, and between these and the grid."""

from pydantic import BaseModel

from app.domain.base import MINUTES_A_YEAR
from app.domain.forecast import ExpectedArrivals, Forecast
from app.domain.grid import Grid
from app.domain.request import BATTERY_FIELDS, Assignment, Request
from app.domain.scenario import Scenario, TimedLimit
from app.domain.validation.fields import blank
from app.domain.validation.grid import check_grid
from app.domain.validation.options import check_options
from app.domain.validation.phases import check_solver, check_wiring
from app.domain.validation.places import check_road_slots
from app.domain.validation.plugs import check_expected_draw, check_stays
from app.domain.validation.references import Places, check_known, check_together, check_unique_ids, given, placed
from app.domain.validation.report import Report, if_readable
from app.domain.wording import quoted

_LIMIT_QUANTITIES = {"pcc": "max_kva", "bus": "max_kw", "station": "max_kw"}
_ROUNDING = 1e-6


def check_scenario(scenario: Scenario, report: Report) -> None:
    if hasattr(scenario, "grid"):
        places = Places(scenario.grid)
        check_grid(scenario.grid, report.at("grid"))
    else:
        places = Places(blank(Grid))
    with if_readable:
        check_forecast(scenario.forecast, places, report.at("forecast"))
    with if_readable:
        check_requests(scenario.requests, places, report)
    with if_readable:
        check_limits(scenario.limits, places, report)
    with if_readable:
        check_options(scenario.options, report.at("options"))
    with if_readable:
        check_solver(scenario, report.at("options"))
    with if_readable:
        check_road_slots(scenario.grid, scenario.forecast, report.at("grid"))
    with if_readable:
        _check_as_of(scenario, report)
    with if_readable:
        _check_drawn(scenario, places, report)


def _check_as_of(scenario: Scenario, report: Report) -> None:
    forecast = scenario.forecast
    if scenario.as_of is not None and not forecast.start <= scenario.as_of < forecast.end:
        report.add(
            "outside_forecast",
            f"as_of ({scenario.as_of.isoformat()}) is outside the forecast, "
            f"which runs from {forecast.start.isoformat()} until {forecast.end.isoformat()}.",
            "as_of",
        )


def _check_drawn(scenario: Scenario, places: Places, report: Report) -> None:
    for station in scenario.drawn_kwh:
        if station not in places.stations:
            report.add("unknown_station", f"drawn_kwh: there is no station {quoted(station)}.", "drawn_kwh", station)
    if any(scenario.drawn_kwh.values()) and scenario.as_of is None:
        report.add("missing_field", "as_of is missing: drawn_kwh is the energy drawn in its slot before it.", "as_of")


def check_forecast(forecast: Forecast, places: Places, report: Report) -> None:
    with if_readable:
        if forecast.slots * forecast.slot_minutes > MINUTES_A_YEAR:
            report.add(
                "out_of_range",
                f"{forecast.slots:,} slots of {forecast.slot_minutes} minutes are more than a year.",
                "slots",
            )
    with if_readable:
        for name, factors in forecast.profiles.items():
            _check_length(factors, f"Profile {quoted(name)}", forecast, report.at("profiles", name))
    _check_series(forecast, ("price_per_kwh",), forecast, report)
    for load, here in placed("loads", getattr(forecast, "loads", []), report):
        places.check_bus(load, "bus", here)
        if places.supplies:
            with if_readable:
                check_wiring("it", load.phases, load.bus, places, here)
        _check_series(load, ("p_kw", "q_kvar"), forecast, here)
        with if_readable:
            check_known(load, "profile", forecast.profiles, "profile", here)
    for expected, here in placed("expected_arrivals", getattr(forecast, "expected_arrivals", []), report):
        places.check_station(expected, "station", here)
        _check_series(expected, ("vehicles", "energy_kwh", "stay_minutes"), forecast, here)
        with if_readable:
            _check_range_shares(expected, here)
        with if_readable:
            check_expected_draw(expected, places, here)


def _check_series(element: BaseModel, fields: tuple[str, ...], forecast: Forecast, report: Report) -> None:
    for field in fields:
        if isinstance(series := getattr(element, field, None), list):
            _check_length(series, field, forecast, report.at(field))


def _check_length(series: object, name: str, forecast: Forecast, report: Report) -> None:
    with if_readable:
        if isinstance(series, list) and len(series) != forecast.slots:
            report.add(
                "wrong_length", f"{name} needs one value for each of {forecast.slots:,} slots; it has {len(series):,}."
            )


def _check_range_shares(expected: ExpectedArrivals, report: Report) -> None:
    total = sum(entry.share for entry in expected.ranges)
    if total > 1 + _ROUNDING:
        report.add("out_of_range", f"the shares of ranges must add up to at most 1; got {total:.7g}.", "ranges")


def check_requests(requests: list[Request], places: Places, report: Report) -> None:
    located = list(placed("requests", requests, report))
    check_unique_ids(located)
    for request, here in located:
        places.check_station(request, "station", here)
        check_together(request, BATTERY_FIELDS, here)
        with if_readable:
            if request.departure < request.arrival:
                here.add(
                    "times_out_of_order",
                    f"departure ({request.departure.isoformat()}) is before arrival ({request.arrival.isoformat()}).",
                    "departure",
                )
        for part in ("charged_kwh", "min_kwh"):
            with if_readable:
                if (kwh := getattr(request, part) or 0.0) > request.energy_kwh + _ROUNDING:
                    message = f"{part} ({kwh:g}) is above energy_kwh ({request.energy_kwh:g}), of which it is a part."
                    here.add("out_of_range", message, part)
        if (assignment := getattr(request, "assignment", None)) is not None:
            places.check_station(assignment, "station", here.at("assignment"))
            with if_readable:
                _check_plug_in(assignment, request, here.at("assignment", "plugged_in_at"))
    check_stays(located, places)


def _check_plug_in(assignment: Assignment, request: Request, report: Report) -> None:
    if assignment.plugged_in_at is None:
        return
    if assignment.state != "plugged_in":
        report.add("conflicting_fields", f'plugged_in_at goes with state "plugged_in", not "{assignment.state}".')
    elif assignment.plugged_in_at > request.departure:
        report.add(
            "times_out_of_order",
            f"plugged_in_at ({assignment.plugged_in_at.isoformat()}) is after "
            f"departure ({request.departure.isoformat()}).",
        )


def check_limits(limits: list[TimedLimit], places: Places, report: Report) -> None:
    located = list(placed("limits", limits, report))
    check_unique_ids(located)
    for limit, here in located:
        places.check_bus(limit, "bus", here)
        places.check_station(limit, "station", here)
        with if_readable:
            check_known(limit, "pcc", places.pccs, "PCC", here)
        with if_readable:
            if limit.end <= limit.start:
                here.add(
                    "times_out_of_order",
                    f"end ({limit.end.isoformat()}) is not after start ({limit.start.isoformat()}).",
                    "end",
                )
        if vars(limit):  # else it is no object at all
            _check_limit_target(limit, here)


def _check_limit_target(limit: TimedLimit, report: Report) -> None:
    targets = [field for field in _LIMIT_QUANTITIES if given(limit, field)]
    if len(targets) != 1:
        code = "conflicting_fields" if targets else "missing_field"
        report.add(code, f"it needs exactly one of pcc, bus and station; it has {' and '.join(targets) or 'none'}.")
        return
    needed = _LIMIT_QUANTITIES[targets[0]]
    other = "max_kw" if needed == "max_kva" else "max_kva"
    if given(limit, other):
        report.add("conflicting_fields", f"a limit on a {targets[0]} takes {needed}, not {other}.", other)
    elif not given(limit, needed):
        report.add("missing_field", f"{needed} is missing.", needed)
