"""The rules between the fields of a grid."""

import math
from functools import cache
from zoneinfo import available_timezones

from app.domain.grid import Bus, Grid, Line, Pcc, Transformer
from app.domain.validation.phases import check_grid_phases
from app.domain.validation.places import check_places
from app.domain.validation.plugs import check_station_plugs
from app.domain.validation.references import Places, check_unique_ids, placed
from app.domain.validation.report import Report, if_readable
from app.domain.validation.topology import check_radial
from app.domain.wording import quoted

__all__ = ["Places", "check_grid", "placed"]


def check_grid(grid: Grid, report: Report) -> None:
    places = Places(grid)
    buses, lines, transformers, stations = (
        list(placed(field, getattr(grid, field, []), report))
        for field in ("buses", "lines", "transformers", "stations")
    )
    for elements in (buses, lines, transformers, stations):
        check_unique_ids(elements)
    with if_readable:
        _check_time_zone(grid.time_zone, report)
    with if_readable:
        _check_voltage_band(grid.v_min_pu, grid.v_max_pu, "v_min_pu", report)
    for bus, here in buses:
        with if_readable:
            _check_bus(bus, grid, here)
    for line, here in lines:
        _check_line(line, places, here)
    for transformer, here in transformers:
        _check_transformer(transformer, places, here)
    pccs = _placed_pccs(grid, report)
    for element, here in stations + pccs:
        places.check_bus(element, "bus", here)
    if all(hasattr(grid, field) for field in ("buses", "lines", "transformers")):
        check_radial(buses, transformers + lines, pccs)  # so that a loop is laid at a line, which can be opened
    for station, here in stations:
        check_station_plugs(station, places, here)
    check_grid_phases(grid, places, buses, [*lines, *transformers], pccs)
    check_places(grid, report)


def _placed_pccs(grid: Grid, report: Report) -> list[tuple[Pcc, Report]]:
    pcc = getattr(grid, "pcc", [])
    return list(placed("pcc", pcc, report)) if isinstance(pcc, list) else [(pcc, report.at("pcc", element=pcc))]


@cache
def _time_zones() -> dict[str, str]:
    """By lower-case name. `localtime` is the server's own zone, which means nothing to a client."""
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime"})}


def _check_time_zone(name: str | None, report: Report) -> None:
    zones = _time_zones()
    if name is None or zones.get(name.lower()) == name:
        return
    city = "/" + name.lower().replace(" ", "_").rpartition("/")[2]
    nearest = next((zone for key, zone in zones.items() if f"/{key}".endswith(city)), None)
    advice = f"Did you mean {quoted(nearest)}?" if nearest else 'Use an IANA name such as "America/Toronto".'
    report.add("unknown_time_zone", f"There is no time zone {quoted(name)}. {advice}", "time_zone")


def _check_voltage_band(low_pu: float, high_pu: float, field: str, report: Report) -> None:
    if low_pu > high_pu:
        report.add("empty_voltage_band", f"v_min_pu ({low_pu:g}) is above v_max_pu ({high_pu:g}).", field)


def _check_bus(bus: Bus, grid: Grid, report: Report) -> None:
    if bus.v_min_pu is not None:
        _check_voltage_band(bus.v_min_pu, grid.v_max_pu if bus.v_max_pu is None else bus.v_max_pu, "v_min_pu", report)
    elif bus.v_max_pu is not None:
        _check_voltage_band(grid.v_min_pu, bus.v_max_pu, "v_max_pu", report)


def _check_line(line: Line, places: Places, report: Report) -> None:
    places.check_bus(line, "from_bus", report)
    places.check_bus(line, "to_bus", report)
    with if_readable:
        one, other = places.buses.get(line.from_bus), places.buses.get(line.to_bus)
        if one and other and not math.isclose(one.kv, other.kv, rel_tol=1e-6):
            report.add(
                "voltage_mismatch",
                f"it joins {_level(one)} to {_level(other)}. Only a transformer can join two voltage levels.",
            )


def _check_transformer(transformer: Transformer, places: Places, report: Report) -> None:
    places.check_bus(transformer, "hv_bus", report)
    places.check_bus(transformer, "lv_bus", report)
    with if_readable:
        if transformer.vkr_percent > transformer.vk_percent:
            report.add(
                "impossible_impedance",
                f"vkr_percent ({transformer.vkr_percent:g}) is above vk_percent ({transformer.vk_percent:g}), "
                "of which it is the resistive part.",
                "vkr_percent",
            )
    with if_readable:
        high, low = places.buses.get(transformer.hv_bus), places.buses.get(transformer.lv_bus)
        if high and low and high.kv < low.kv:
            report.add(
                "voltage_mismatch", f"hv_bus is {_level(high)} and lv_bus is {_level(low)}. Swap them.", "hv_bus"
            )


def _level(bus: Bus) -> str:
    return f"bus {quoted(bus.id)} at {bus.kv:.10g} kV"
