"""The loads on which peak prices are paid, where the day's totals do not give them."""

from collections.abc import Callable

import numpy as np

from app.dispatch.circuit import Circuit
from app.dispatch.memory import Reading
from app.grid.arrays import Floats, Ints
from app.operation.dispatch.tally import pcc_quantities, station_quantity

Unforeseen = Callable[[int], Floats]
"""For a slot, by connection: the MW of base load beyond the forecast."""


def _priced_pccs(circuit: Circuit) -> dict[int, str]:
    """Their buses, by feeder."""
    pccs = [each for each in circuit.grid.pccs if each.peak_price_per_kw] if len(circuit.grid.pccs) > 1 else []
    return {int(circuit.feeder[circuit.network.bus_index[each.bus]]): each.bus for each in pccs}


def priced_charging_kw(circuit: Circuit, draws: list[tuple[str, float]]) -> dict[str, float]:
    """By quantity. `draws` are each vehicle's station and kW."""
    stations, pccs = circuit.grid.stations, _priced_pccs(circuit)
    if not pccs and not any(each.peak_price_per_kw for each in stations):
        return {}
    at_station = dict.fromkeys((each.id for each in stations), 0.0)
    for station, kw in draws:
        if station in at_station:
            at_station[station] += kw
    by_feeder = _by_feeder(circuit, circuit.network.station_bus, np.array(list(at_station.values())))
    found = {station_quantity(each.id): at_station[each.id] for each in stations if each.peak_price_per_kw}
    return found | {pcc_quantities(bus)[0]: by_feeder[feeder] for feeder, bus in pccs.items()}


def priced_base_kw(
    circuit: Circuit, at: float, recent: list[Reading], unforeseen: Unforeseen | None
) -> dict[str, float]:
    """By quantity: a PCC's own meter, or else its feeder's forecast and what is `unforeseen` there."""
    if not (pccs := _priced_pccs(circuit)):
        return {}
    slot, first = circuit.slot_at(at), circuit.places.start
    load_mw = unforeseen(slot) if unforeseen else np.zeros(len(circuit.connections))
    load_mw[first : first + len(circuit.forecast_mw)] += circuit.forecast_mw[:, slot]
    by_feeder = _by_feeder(circuit, circuit.connection_bus, 1e3 * load_mw)
    metered = {each.element: each.base for each in recent if each.kind == "pcc"}
    return {pcc_quantities(bus)[1]: metered.get(bus, by_feeder[feeder]) for feeder, bus in pccs.items()}


def _by_feeder(circuit: Circuit, buses: Ints, kw: Floats) -> list[float]:
    sums: list[float] = np.bincount(circuit.feeder[buses], kw, len(circuit.grid.pccs)).tolist()
    return sums
