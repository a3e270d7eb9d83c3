"""Vehicles that have not asked yet, as fractional groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.domain.forecast import ExpectedArrivals
from app.domain.scenario import Scenario
from app.grid.arrays import Floats, Ints
from app.grid.horizon import Horizon

_LEAST_VEHICLES = 1e-4  # a smaller group is not worth a block


class Groups(NamedTuple):
    """One entry a group of like vehicles; energy and power are those of one of them."""

    home: Ints
    size: Floats
    arrival: Floats  # in slots
    departure: Floats
    energy_kwh: Floats
    max_kw: Floats
    range_km: Floats
    phases: Floats
    max_current_a: Floats


def expected_groups(scenario: Scenario, horizon: Horizon, station_index: dict[str, int]) -> Groups:
    """What the forecast expects at each station and slot beyond the requests that are known there."""
    entries = scenario.forecast.expected_arrivals
    tables = [np.zeros((len(Groups._fields), 0))]
    if entries:
        # Arrivals are spread evenly over a slot, and those before `opens` have all asked by now.
        slots = np.arange(horizon.slots)
        opens = np.clip(horizon.now + scenario.forecast.notice_minutes / 60 / horizon.hours, slots, slots + 1)
        open_share = slots + 1 - opens
        expected = np.zeros((len(station_index), horizon.slots))
        for entry in entries:
            expected[station_index[entry.station]] += horizon.series(entry.vehicles) * open_share
        unknown = np.maximum(expected - _known_arrivals(scenario, horizon, station_index, opens), 0.0)
        share = open_share * unknown / np.maximum(expected, 1e-12)
        for entry in entries:
            home = station_index[entry.station]
            tables += _entry_groups(entry, horizon, home, share[home], opens + open_share / 2)
    table = np.concatenate(tables, axis=1)
    return Groups(table[0].astype(np.int64), *table[1:])


def _known_arrivals(scenario: Scenario, horizon: Horizon, station_index: dict[str, int], opens: Floats) -> Floats:
    """Requests by station and slot, in the part of the slot that is still open."""
    known = np.zeros((len(station_index), horizon.slots))
    arrivals = horizon.positions([request.arrival for request in scenario.requests])
    for request, arrival in zip(scenario.requests, arrivals.tolist(), strict=True):
        if 0 <= arrival < horizon.slots and arrival >= opens[int(arrival)]:
            known[station_index[request.station], int(arrival)] += 1
    return known


def _entry_groups(
    entry: ExpectedArrivals, horizon: Horizon, home: int, share: Floats, arrival: Floats
) -> Iterator[Floats]:
    departure = arrival + horizon.series(entry.stay_minutes) / 60 / horizon.hours
    part_by_km = {0.0: 1 - sum(given.share for given in entry.ranges)}
    for given in entry.ranges:
        part_by_km[given.km] = part_by_km.get(given.km, 0.0) + given.share
    for km, part in part_by_km.items():
        count = horizon.series(entry.vehicles) * share * part
        columns = home, count, arrival, departure, horizon.series(entry.energy_kwh), entry.max_kw or np.inf, km
        charger = entry.phases or 3, entry.max_current_a or np.inf
        yield np.array(np.broadcast_arrays(*columns, *charger), float)[:, count >= _LEAST_VEHICLES]
