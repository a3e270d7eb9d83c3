"""The last 24 hours of a dispatched grid, beside what uncoordinated charging would have done."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.dispatch import memory as memories
from app.domain.grid import Grid
from app.domain.live import DayOutcome, DaySample, LiveDay, ShortVisit
from app.domain.scenario import TimedLimit
from app.domain.station import PeakPriced
from app.grid.arrays import Floats
from app.operation.dispatch import tally as tallies
from app.operation.dispatch.layout import Layout, layout_of
from app.operation.dispatch.live import dispatched, limits_between
from app.operation.dispatch.tally import DAY_SECONDS, Sample, Stay, pcc_quantities, restored, station_quantity
from app.store.dispatch_day import day_samples, day_visits, written_after
from app.store.grids import StoredGrid

_PEAK_SECONDS = 900  # as peaks are billed
_SHORT_KWH, _SHORT_SHARE = 0.5, 0.02  # a vehicle that lacks less than either has what it asked for
_USUAL_A = 16.0  # nearly every car takes this much, so assuming no more does not flatter dispatch
_SHORT_LISTED = 100

_Loads = list[tuple[PeakPriced, Floats]]  # each with its kW by sample


class _Charge(NamedTuple):
    """What a vehicle would have drawn uncoordinated, from its arrival on."""

    stay: Stay
    kw: float
    kwh: float


def day(connection: Connection, grid: StoredGrid) -> LiveDay:
    stored, layout = dispatched(connection, grid), layout_of(connection, grid)
    tally = tallies.unpack(stored.tally)
    end = tally.at or stored.now.timestamp()
    start = end - DAY_SECONDS
    ended = [restored(Sample, each) for each in written_after(connection, day_samples, grid.id, start)]
    # A call may end a sample between the two reads, which is then in both.
    by_start = {each.start: each for each in (*ended, tally.sample) if each and each.seconds}
    samples = [each for each in by_start.values() if start <= each.start < end]
    present = {(v.id, v.arrival): Stay.of(v, end) for v in memories.unpack(stored.memory).visits.values()}
    stays = (restored(Stay, each) for each in written_after(connection, day_visits, grid.id, start))
    left = [stay for key, stay in {(each.id, each.arrival): each for each in stays}.items() if key not in present]

    known = [each for each in (*left, *present.values()) if each.station in layout.station_kv]
    most_kw = [_most_kw(layout, each) for each in known]
    alone_kwh = [min(_need_kwh(each), kw * _hours(each)) for each, kw in zip(known, most_kw, strict=True)]
    alone = [_Charge(*each) for each in zip(known, most_kw, alone_kwh, strict=True)]
    alone_kw = _uncoordinated_kw(samples, alone)
    alone_lacks = [_lack_kwh(each, kwh) for each, kwh in zip(known, alone_kwh, strict=True) if _has_left(each, present)]
    hours = np.array([each.seconds / 3600 for each in samples])
    charging_kw = np.array([each.mean_kw("charging") or 0.0 for each in samples])
    metered_kwh = np.array([each.metered_kwh for each in samples])
    lacks = [_lack_kwh(each, each.charged_kwh) for each in left]
    short = sorted((pair for pair in zip(lacks, left, strict=True) if pair[0]), key=lambda pair: -pair[0])
    limits = limits_between(connection, grid, samples[0].start, end) if samples else []
    drawn_at, alone_at = _priced_loads(layout, samples, alone)
    return LiveDay(
        samples=[_shown(each, kw, layout, limits, grid) for each, kw in zip(samples, alone_kw.tolist(), strict=True)],
        dispatched=_outcome(layout.grid, samples, charging_kw, drawn_at, metered_kwh, lacks),
        baseline=_outcome(layout.grid, samples, alone_kw, alone_at, alone_kw * hours, alone_lacks),
        unpriced_kwh=round(sum(each.metered_kwh for each in samples if each.price_per_kwh is None), 3),
        departures=len(left),
        short_visits=[_short_visit(stay, grid) for _, stay in short[:_SHORT_LISTED]],
        limits=limits,
    )


def _has_left(stay: Stay, present: dict[tuple[str, float], Stay]) -> bool:
    return (stay.id, stay.arrival) not in present


def _hours(stay: Stay) -> float:
    return max(stay.left_at - stay.arrival, 0.0) / 3600


def _need_kwh(stay: Stay) -> float:
    return stay.charged_kwh if stay.is_full else max(stay.charged_kwh, stay.energy_kwh or 0.0)


def _lack_kwh(stay: Stay, got_kwh: float) -> float:
    asked = min(stay.energy_kwh or 0.0, _need_kwh(stay))
    return asked - got_kwh if asked - got_kwh > max(_SHORT_KWH, _SHORT_SHARE * asked) else 0.0


def _most_kw(layout: Layout, stay: Stay) -> float:
    """What it would draw with no limit."""
    charger = layout.charger(stay.station, stay.plug)
    most_kw = min(charger.most_kw, stay.max_kw or charger.most_kw)
    if not charger.most_a:
        return min(most_kw, stay.highest_drawn) if stay.takes_less and stay.highest_drawn else most_kw
    if stay.takes_less and stay.highest_drawn:
        amperes = stay.highest_drawn
    else:
        amperes = stay.max_current_a or (charger.most_a if stay.max_kw else max(stay.highest_drawn, _USUAL_A))
    return min(most_kw, min(amperes, charger.most_a) * layout.kw_per_a(stay.station, charger, stay.phases))


def _uncoordinated_kw(samples: list[Sample], charges: list[_Charge]) -> Floats:
    """Each sample's mean, from the running sum of energy at every start and end of charging."""
    if not samples or not charges:
        return np.zeros(len(samples))
    arrivals, kw, kwh = np.array([(each.stay.arrival, each.kw, each.kwh) for each in charges]).T
    times = np.concatenate([arrivals, arrivals + 3600 * kwh / kw])
    order = np.argsort(times, kind="stable")
    times, drawn_kw = times[order], np.cumsum(np.concatenate([kw, -kw])[order])
    running = np.append(0.0, np.cumsum(drawn_kw[:-1] * np.diff(times)))
    starts, seconds = np.array([(each.start, each.seconds) for each in samples]).T
    means: Floats = (np.interp(starts + seconds, times, running) - np.interp(starts, times, running)) / seconds
    return means.clip(min=0.0)


def _peak_kw(samples: list[Sample], kw: Floats) -> float:
    if not samples:
        return 0.0
    _, period = np.unique([each.start // _PEAK_SECONDS for each in samples], return_inverse=True)
    seconds = np.array([each.seconds for each in samples])
    # Over a whole period's length, or else one minute's surge at the start of a period would pass for its mean.
    return round(float(np.bincount(period, kw * seconds).max() / np.bincount(period, seconds).max()), 3)


def _base_kw(sample: Sample) -> float:
    measured = sample.mean_kw("base")
    return sample.forecast_kw or 0.0 if measured is None else measured


def _priced_loads(layout: Layout, samples: list[Sample], alone: list[_Charge]) -> tuple[_Loads, _Loads]:
    """Of stations, and of PCCs where there are several: as dispatched, and uncoordinated."""
    grid, drawn, uncoordinated = layout.grid, _Loads(), _Loads()

    def recorded(quantity: str) -> Floats:
        return np.array([each.mean_kw(quantity) or 0.0 for each in samples])

    for station in (each for each in grid.stations if each.peak_price_per_kw):
        drawn.append((station, recorded(station_quantity(station.id))))
        uncoordinated.append((station, _uncoordinated_kw(samples, [c for c in alone if c.stay.station == station.id])))
    for pcc in (each for each in grid.pccs if each.peak_price_per_kw and len(grid.pccs) > 1):
        charging_kw, base_kw = map(recorded, pcc_quantities(pcc.bus))
        own = [each for each in alone if layout.pcc_of[each.stay.station] == pcc.bus]
        drawn.append((pcc, base_kw + charging_kw))
        uncoordinated.append((pcc, base_kw + _uncoordinated_kw(samples, own)))
    return drawn, uncoordinated


def _peak_cost(grid: Grid, samples: list[Sample], total_peak_kw: float, loads: _Loads) -> float | None:
    peaks = [(meter, _peak_kw(samples, kw)) for meter, kw in loads]
    if len(grid.pccs) == 1 and grid.pccs[0].peak_price_per_kw:
        peaks.append((grid.pccs[0], total_peak_kw))
    cost = sum(meter.peak_price_per_kw * max(kw - meter.peak_so_far_kw, 0.0) for meter, kw in peaks)
    return round(cost, 4) if peaks else None


def _outcome(
    grid: Grid, samples: list[Sample], kw: Floats, priced: _Loads, kwh: Floats, lacks_kwh: list[float]
) -> DayOutcome:
    total_peak_kw = _peak_kw(samples, kw + np.array([_base_kw(each) for each in samples]))
    prices = np.array([each.price_per_kwh for each in samples], np.float64)
    is_priced = ~np.isnan(prices)
    cost, priced_kwh = float(prices[is_priced] @ kwh[is_priced]), float(kwh[is_priced].sum())
    return DayOutcome(
        delivered_kwh=round(float(kwh.sum()), 3),
        cost=round(cost, 4) if is_priced.any() else None,
        mean_price_per_kwh=round(cost / priced_kwh, 6) if priced_kwh else None,
        peak_cost=_peak_cost(grid, samples, total_peak_kw, priced),
        total_peak_kw=total_peak_kw,
        peak_kw=_peak_kw(samples, kw),
        short_vehicles=sum(map(bool, lacks_kwh)),
        shortfall_kwh=round(sum(lacks_kwh), 3),
    )


def _shown(sample: Sample, alone_kw: float, layout: Layout, limits: list[TimedLimit], grid: StoredGrid) -> DaySample:
    [pcc, *others], middle = layout.grid.pccs, sample.start + sample.seconds / 2
    timed = [each for each in limits if each.pcc == pcc.bus and each.start.timestamp() <= middle < each.end.timestamp()]
    bounds = [] if others else [kva for kva in (pcc.max_kva, *(each.max_kva for each in timed)) if kva is not None]
    kw = {name: sample.mean_kw(name) for name in ("charging", "planned", "base")}
    kw |= {"baseline": alone_kw, "forecast": sample.forecast_kw}
    means: dict[str, Any] = {f"{name}_kw": None if value is None else round(value, 3) for name, value in kw.items()}
    means["loading_percent"] = {phase: round(100 * share, 1) for phase, share in sample.loading.items()}
    return DaySample(
        start=datetime.fromtimestamp(sample.start, grid.zone),
        seconds=round(sample.seconds, 3),
        price_per_kwh=sample.price_per_kwh,
        max_kva=min(bounds, default=None),
        on_fallback=sample.on_fallback,
        **means,
    )


def _short_visit(stay: Stay, grid: StoredGrid) -> ShortVisit:
    return ShortVisit(
        id=stay.id,
        station=stay.station,
        plug=stay.plug,
        arrival=datetime.fromtimestamp(stay.arrival, grid.zone),
        left_at=datetime.fromtimestamp(stay.left_at, grid.zone),
        energy_kwh=stay.energy_kwh or 0.0,
        charged_kwh=round(stay.charged_kwh, 3),
    )
