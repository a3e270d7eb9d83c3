"""Fits an estimate: first all stations together, then each station with the others to borrow from."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from app.domain.grid import Grid, Station
from app.domain.history import Arrival
from app.domain.places import station_positions
from app.estimation import notes, ranges, rates, visits
from app.estimation.clock import DAY_TYPES, QUARTERS, day_types
from app.estimation.coverage import Coverage, find_coverage
from app.estimation.estimate import FORMAT_VERSION, Estimate, EstimateSummary, StationModel, StationSummary
from app.estimation.samples import Samples, collect, known
from app.estimation.smoothing import one_thread
from app.grid.arrays import Floats
from app.grid.roads import nearest_stations

MAX_NEIGHBOURS = 50
"""An estimate keeps so many of the nearest stations, so that its size does not grow with their square."""


@dataclass(frozen=True, slots=True)
class _Whole:
    """All stations together."""

    sizes: dict[str, int]
    range_counts: Floats
    range_bandwidths: ranges.Bandwidths
    visits: visits.Visits


@dataclass(frozen=True, slots=True)
class _Rate:
    shape: rates.Shape
    vehicles: Floats  # day type x quarter
    observed_days: float


@one_thread()
def fit(grid: Grid, arrivals: Iterable[Arrival]) -> Estimate:
    """Estimates every station of the grid. Arrivals at other stations are left out, with a warning."""
    zone = ZoneInfo(grid.time_zone or "UTC")
    ids = [station.id for station in grid.stations]
    samples, strays = collect(arrivals, {name: k for k, name in enumerate(ids)}, zone)
    coverage = find_coverage(samples.tick, samples.day, zone)
    by_station = [samples.of_station(k) for k in range(len(ids))]
    whole = _fit_whole(samples)
    fitted = [
        _fit_station(station, own, rate, whole, neighbours_km)
        for station, own, rate, neighbours_km in zip(
            grid.stations,
            by_station,
            _fit_rates(samples, by_station, coverage),
            nearest_stations(grid, MAX_NEIGHBOURS),
            strict=True,
        )
    ]
    summary = EstimateSummary(
        time_zone=zone.key,
        arrivals=len(samples.seconds),
        first_arrival=datetime.fromtimestamp(samples.seconds.min(), zone) if len(samples.seconds) else None,
        last_arrival=datetime.fromtimestamp(samples.seconds.max(), zone) if len(samples.seconds) else None,
        observed_days=round(coverage.seen.sum() / QUARTERS, 2),
        warnings=notes.history_warnings(whole.sizes, strays, grid.time_zone is not None),
        stations=[station for station, _ in fitted],
    )
    return Estimate(
        grid_digest=_digest(grid),
        summary=summary,
        range_bandwidths=whole.range_bandwidths,
        models={station.id: model for station, model in fitted},
    )


def is_current(estimate: Estimate, grid: Grid) -> bool:
    """False if the stored form, or the grid's time zone, stations or roads, changed since the fit."""
    return estimate.version == FORMAT_VERSION and estimate.grid_digest == _digest(grid)


def _digest(grid: Grid) -> str:
    """Stored estimates hold it, so for a grid with plain roads it must never change."""
    roads, stations = {"from_node", "to_node", "km", "one_way"}, {"id", "charger_kw"}
    read = grid.model_dump_json(
        include={"time_zone": True, "roads": {"__all__": roads}, "stations": {"__all__": stations}}
    )
    if direct := [index for index, road in enumerate(grid.roads) if road.direct]:
        read += repr(direct)
    if not grid.roads and any(positions := station_positions(grid.stations, grid.buses)):
        read += repr(positions)
    return hashlib.sha256(read.encode()).hexdigest()[:16]


def _fit_whole(samples: Samples) -> _Whole:
    counts = ranges.histogram(samples.quarter, samples.range_km)
    typical = visits.typical_visits(samples.quarter, samples.energy_kwh, samples.stay_minutes, visits.ASSUMED, (0, 0))
    return _Whole(notes.sample_sizes(samples), counts, ranges.grid_bandwidths(counts), typical)


def _tally(samples: Samples, coverage: Coverage, day_weights: Floats) -> rates.Tally:
    counts = np.zeros((len(DAY_TYPES), QUARTERS))
    weights = day_weights[np.searchsorted(coverage.days, samples.day)]
    np.add.at(counts, (day_types(samples.day), samples.quarter), weights)
    return rates.Tally(counts, coverage.exposure(day_weights))


def _fit_rates(samples: Samples, by_station: list[Samples], coverage: Coverage) -> list[_Rate]:
    whole = _tally(samples, coverage, np.ones(len(coverage.days)))
    of_grid = rates.grid_shape(whole)
    recency = rates.recency(len(coverage.days))
    shapes, recent, observed_days = [], [], []
    for own in by_station:
        in_service = coverage.in_service(own.day)
        tally = _tally(own, coverage, in_service)
        shapes.append(rates.station_shape(tally, whole, of_grid))
        recent.append(_tally(own, coverage, in_service * recency))
        observed_days.append(tally.exposure.sum() / QUARTERS)
    levels = rates.daily_levels(shapes, recent, np.array([len(own.day) for own in by_station], float))
    return [
        _Rate(shape, level * shape.by_cell, days)
        for shape, level, days in zip(shapes, levels, observed_days, strict=True)
    ]


def _fit_station(
    station: Station, own: Samples, rate: _Rate, whole: _Whole, neighbours_km: dict[str, float]
) -> tuple[StationSummary, StationModel]:
    sizes = notes.sample_sizes(own)
    borrowing = notes.borrowing_notes(sizes, whole.sizes)
    counts = ranges.histogram(own.quarter, own.range_km)
    bandwidths, range_share = ranges.station_bandwidths(counts, whole.range_counts, whole.range_bandwidths)
    lent = whole.sizes["energies"] - sizes["energies"], whole.sizes["stays"] - sizes["stays"]
    typical = visits.typical_visits(own.quarter, own.energy_kwh, own.stay_minutes, whole.visits, lent)
    summary = StationSummary(
        id=station.id,
        arrivals=len(own.day),
        arrivals_with_range=sizes["ranges"],
        observed_days=round(rate.observed_days, 2),
        weekday_vehicles=round(rate.vehicles[0].sum(), 3),
        weekend_vehicles=round(rate.vehicles[1].sum(), 3),
        weekends_apart=rate.shape.weekends_apart,
        borrows=bool(borrowing),
        rate_borrowed_share=round(rate.shape.borrowed_share, 3),
        range_borrowed_share=round(range_share, 3),
        rate_bandwidth_minutes=rate.shape.bandwidth_minutes,
        range_bandwidth_minutes=bandwidths.minutes,
        range_bandwidth_km=bandwidths.km,
        notes=borrowing,
    )
    model = StationModel(
        vehicles_per_hour=(rate.vehicles * visits.QUARTERS_AN_HOUR).round(5).tolist(),
        range_counts={int(cell): int(counts.flat[cell]) for cell in np.flatnonzero(counts)},
        energy_kwh=typical.energy_kwh.round(2).tolist(),
        stay_minutes=typical.stay_minutes.round().tolist(),
        max_kw=float(np.median(known(own.max_kw))) if len(known(own.max_kw)) else None,
        charger_kw=station.charger_kw,
        neighbours_km=neighbours_km,
    )
    return summary, model
