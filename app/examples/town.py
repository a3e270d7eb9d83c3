"""A seeded town of any size, for tests and scaling benchmarks."""

from dataclasses import dataclass

import numpy as np

from app.examples.documents import Document, Floats, Ints, daily, forecast, hour_of_day, roads, timestamp
from app.examples.town_grid import KVAR_PER_KW, MIN_BUSES, Level, Tree, build, grow
from app.examples.wiring import wired

_CUSTOMER_SHARES = {"residential": 0.8, "retail": 0.15, "industrial": 0.05}
_MEAN_PEAK_KW = np.array([3.5, 6.0, 10.0])
_CHARGER_KW = (11.0, 22.0, 50.0)
_ARRIVALS_EVERY_TWO_HOURS = (1, 0.5, 0.5, 3, 8, 6, 6, 6, 9, 10, 6, 3)  # from midnight
_STATION_SPACING_KM = 2.0
_UNEVEN_KW = 2.5  # by phase, a branch has room for one phase to carry the root of this times its load more than a third
_LOWEST_PHASE_PU = 0.9  # one phase sags about twice as far as the mean of three


@dataclass(frozen=True, slots=True)
class _Visits:
    """By request. Times are minutes from the start."""

    station: Ints
    arrival: Floats
    departure: Floats
    energy_kwh: Floats
    rate_kw: Floats


def synthetic(
    *,
    buses: int = 200,
    stations: int = 10,
    requests: int = 250,
    slots: int = 48,
    seed: int = 0,
    slot_minutes: int | None = None,
    headroom: float = 0.7,
    plugs: bool = False,
    solar: bool = False,
    phases: bool = False,
) -> Document:
    """A town with exactly these sizes, whose base load is safe and whose limits bind whatever the sizes are.

    The grid is built for its base load and about `headroom` of the peak that uncoordinated charging adds to it; from
    about 2 on, nothing binds. Slots default to a day's worth, of 5 to 60 minutes. With `plugs`, stations have a few
    plugs less than their busiest moment asks for; with `solar`, a third of the customers generate. With `phases` the
    town is `wired` phase by phase, and built for its uneven houses.
    """
    if buses < MIN_BUSES or stations < 1 or requests < 0 or slots < 1:
        raise ValueError(f"A town needs at least {MIN_BUSES} buses, a station, a slot and 0 requests.")
    rng = np.random.default_rng(seed)
    slot_minutes = slot_minutes or min(max(1440 // slots, 5), 60)
    tree = grow(buses, rng)
    low_voltage = np.flatnonzero(tree.level >= Level.SECONDARY)
    loads = _loads(low_voltage, solar, rng)
    outlook = forecast(loads, slots, slot_minutes)
    station_buses = np.sort(rng.choice(low_voltage, stations, replace=stations > len(low_voltage)))
    charger_kw = rng.choice(_CHARGER_KW, stations, p=(0.3, 0.5, 0.2))
    visits = _visits(requests, charger_kw, slots * slot_minutes, rng)

    charging_kw = np.zeros((buses, slots))
    np.add.at(charging_kw, station_buses[visits.station], _uncoordinated_kw(visits, slots, slot_minutes))
    base_kw = _base_flow_kw(tree, outlook)
    peak_kw = base_kw.max(axis=1)
    added_kw = (base_kw + tree.downstream(charging_kw)).max(axis=1) - peak_kw
    # Upper levels get more room: their peak is an average of many, which leaves little to gain by waiting.
    room = headroom * rng.uniform(0.8, 1.2, buses) * np.where(tree.level >= Level.SECONDARY, 1, 1.2)
    grid = build(tree, peak_kw + phases * 3 * np.sqrt(peak_kw * _UNEVEN_KW), room * added_kw, rng)
    grid["stations"] = [
        {"id": f"S{k}", "bus": str(bus), "charger_kw": float(charger_kw[k])}
        | ({"chargers": _plugs(visits, k)} if plugs else {})
        for k, bus in enumerate(station_buses)
    ]
    grid["roads"] = _street_grid(stations, rng)
    town = {"name": f"town-{buses}", "grid": grid, "forecast": outlook, "requests": _requests(visits, rng)}
    return wired(town | {"grid": grid | {"v_min_pu": _LOWEST_PHASE_PU}}, seed) if phases else town


def _loads(buses: Ints, solar: bool, rng: np.random.Generator) -> list[Document]:
    names = list(_CUSTOMER_SHARES)
    kinds = rng.choice(len(names), len(buses), p=list(_CUSTOMER_SHARES.values()))
    peaks_kw = (_MEAN_PEAK_KW[kinds] * rng.uniform(0.5, 1.5, len(buses))).round(2).tolist()
    loads = [
        {"bus": str(bus), "p_kw": kw, "q_kvar": round(kw * KVAR_PER_KW, 3), "profile": names[kind]}
        for bus, kw, kind in zip(buses.tolist(), peaks_kw, kinds.tolist(), strict=True)
    ]
    roofs = loads[::3] if solar else []
    return loads + [{"bus": load["bus"], "p_kw": round(-1.5 * load["p_kw"], 2), "profile": "solar"} for load in roofs]


def _base_flow_kw(tree: Tree, outlook: Document) -> Floats:
    """What the branch into each bus carries, bus x slot. Solar is left out: a grid must hold on a dull day."""
    names = [name for name in outlook["profiles"] if name != "solar"]
    peaks_kw = np.zeros((len(tree.parent), len(names)))
    for load in outlook["loads"]:
        if load["profile"] in names:
            peaks_kw[int(load["bus"]), names.index(load["profile"])] = load["p_kw"]
    return np.asarray(tree.downstream(peaks_kw) @ np.array([outlook["profiles"][name] for name in names]))


def _visits(count: int, charger_kw: Floats, horizon_minutes: int, rng: np.random.Generator) -> _Visits:
    weights = daily(_ARRIVALS_EVERY_TWO_HOURS, hour_of_day(np.arange(horizon_minutes, dtype=float)))
    arrival = np.sort(rng.choice(horizon_minutes, count, p=weights / weights.sum())).astype(float)
    station = rng.choice(len(charger_kw), count, p=rng.dirichlet(np.full(len(charger_kw), 4.0)))
    rate_kw = np.minimum(charger_kw[station], rng.choice((11.0, 22.0, 100.0), count, p=(0.3, 0.2, 0.5)))
    energy_kwh = rng.gamma(5, 4, count).clip(3, 60).round(1)
    stay = 60 * energy_kwh / rate_kw * rng.uniform(1.2, 2.5, count) + rng.uniform(15, 120, count)
    return _Visits(station, arrival, arrival + np.ceil(stay), energy_kwh, rate_kw)


def _uncoordinated_kw(visits: _Visits, slots: int, slot_minutes: int) -> Floats:
    """Request x slot, each at its full rate from arrival on."""
    hours = (np.arange(slots + 1) * slot_minutes - visits.arrival[:, None]) / 60
    charged_kwh = (hours * visits.rate_kw[:, None]).clip(0, visits.energy_kwh[:, None])
    return np.asarray(np.diff(charged_kwh) * 60 / slot_minutes)


def _plugs(visits: _Visits, station: int) -> int:
    here = visits.station == station
    gone = np.searchsorted(np.sort(visits.departure[here]), visits.arrival[here], side="right")
    busiest = (np.arange(1, here.sum() + 1) - gone).max(initial=1)
    return int(np.ceil(0.85 * busiest))


def _street_grid(stations: int, rng: np.random.Generator) -> list[Document]:
    """Stations on a square lattice, so that each has as many neighbours in a large town as in a small one."""
    width = int(np.ceil(stations**0.5))
    links = [(k - 1, k) for k in range(stations) if k % width] + [(k - width, k) for k in range(width, stations)]
    return roads((a, b, round(_STATION_SPACING_KM * rng.uniform(0.6, 1.4), 2)) for a, b in links)


def _requests(visits: _Visits, rng: np.random.Generator) -> list[Document]:
    detours_km = rng.choice((0, 2, 3, 5, 10), len(visits.station), p=(0.2, 0.2, 0.2, 0.3, 0.1)).tolist()
    return [
        {
            "id": f"v{e}",
            "station": f"S{visits.station[e]}",
            "arrival": timestamp(visits.arrival[e]),
            "departure": timestamp(visits.departure[e]),
            "energy_kwh": float(visits.energy_kwh[e]),
            "max_kw": float(visits.rate_kw[e]),
            "max_detour_km": detour_km,
        }
        for e, detour_km in enumerate(detours_km)
    ]
