"""A call's part in the day's record: it fills the sample under way, and stores samples and visits that have ended."""

import zlib
from bisect import bisect_right

from sqlalchemy import Connection

from app.dispatch.calls import Call
from app.dispatch.circuit import Circuit
from app.dispatch.memory import Memory, Reading
from app.operation.dispatch.kept import Kept
from app.operation.dispatch.metering import gains_kwh
from app.operation.dispatch.peaks import Unforeseen, priced_base_kw, priced_charging_kw
from app.operation.dispatch.tally import DAY_SECONDS, SAMPLE_SECONDS, Sample, Stay, Tally
from app.store import dispatch_day
from app.store.dispatch import Dispatched
from app.store.dispatch_day import day_samples, day_visits

_GAP_SECONDS = 120.0  # over a longer time, energy meters tell more than the draw at its end
_LATE_SECONDS = 5.0  # limits that have run out for less have hardly reached a vehicle
_TRIM_SECONDS = 3600.0


class Recorder:
    """Make it before the call is taken into the memory."""

    def __init__(self, connection: Connection, stored: Dispatched, kept: Kept, memory: Memory, tally: Tally) -> None:
        self._connection, self._stored, self._kept, self._memory, self._tally = connection, stored, kept, memory, tally
        self._before = [(visit, visit.charged_kwh) for visit in memory.visits.values()]

    def record(self, circuit: Circuit, call: Call, unforeseen: Unforeseen) -> None:
        connection, grid, tally, at = self._connection, self._stored.grid, self._tally, self._memory.at
        phase = _TRIM_SECONDS * zlib.crc32(grid.id.encode()) / 2**32  # or all grids would trim on the hour
        if at < tally.at or (at + phase) // _TRIM_SECONDS != (tally.at + phase) // _TRIM_SECONDS:
            dispatch_day.keep_between(connection, grid.id, at - DAY_SECONDS, at)
        if tally.sample is None or not 0 <= at - tally.at < DAY_SECONDS:
            tally.sample, tally.at, tally.valid_until = self._new_sample(circuit, at), at, at
        if ended := self._fill(circuit, tally.sample, at, unforeseen):
            dispatch_day.append(connection, day_samples, grid.id, at, ended)
        if left := [Stay.of(visit, visit.left_at) for visit, _ in self._before if visit.left_at]:
            dispatch_day.append(connection, day_visits, grid.id, at, left)
        if ended or left or tally.plan_job_id != grid.plan_job_id:
            tally.planned_kw, tally.plan_job_id = self._planned_kw(at), grid.plan_job_id
        tally.at, tally.valid_seconds = at, call.valid_seconds
        if call.sessions is not None:
            tally.valid_until = max(tally.valid_until, at + call.valid_seconds)

    def _fill(self, circuit: Circuit, sample: Sample, at: float, unforeseen: Unforeseen) -> list[Sample]:
        """With the time since the last call, for which this call's draw stands. Gives the samples that it ends."""
        tally, visits = self._tally, self._memory.visits.values()
        span = at - tally.at
        metered = self._before + [(each, 0.0) for each in visits if each.first_seen == at > each.arrival >= tally.at]
        gains = gains_kwh(metered, tally.believed_kwh, circuit.sockets, at)
        metered_kwh = sum(gains)
        if span > _GAP_SECONDS:
            draws = [(visit.station, kwh * 3600 / span) for (visit, _), kwh in zip(metered, gains, strict=True)]
        else:
            draws = [(each.station, each.drawn_kw) for each in visits]
        charging_kw, priced_kw = sum(kw for _, kw in draws), priced_charging_kw(circuit, draws)
        recent = [each for each in self._memory.readings if at - each.at <= SAMPLE_SECONDS and not each.is_doubted]
        now = {"base": self._base_kw(circuit, at, recent), "planned": tally.planned_kw}
        now |= priced_base_kw(circuit, at, recent, unforeseen)
        is_offline = any(each.offline and at >= each.valid_until for each in visits)
        ended, time = [], tally.at
        while True:
            boundary = (sample.start // SAMPLE_SECONDS + 1) * SAMPLE_SECONDS
            until = min(boundary, at)
            is_lapsed = until > tally.valid_until + _LATE_SECONDS
            is_known = not is_lapsed or span <= SAMPLE_SECONDS  # nothing tells the base load during an outage
            known = now if is_known else priced_base_kw(circuit, time, [], None)
            sample.add(until - time, charging=charging_kw, **priced_kw, **known)
            sample.metered_kwh += metered_kwh * ((until - time) / span if span else 1.0)
            sample.on_fallback |= is_offline or is_lapsed
            if boundary >= at:
                break
            ended.append(sample)
            sample, time = self._new_sample(circuit, boundary), boundary
        self._note_loading(sample)
        tally.sample = sample
        return ended

    def _new_sample(self, circuit: Circuit, start: float) -> Sample:
        prices = self._kept.tariff(self._connection, self._stored)
        n = bisect_right(prices, start, key=lambda each: each.start.timestamp()) - 1
        price = prices[n].price_per_kwh if n >= 0 and start < prices[n].end.timestamp() else None
        forecast_kw = 1e3 * float(circuit.forecast_mw[:, circuit.slot_at(start)].sum())
        return Sample(start, forecast_kw if circuit.has_forecast else None, price)

    def _base_kw(self, circuit: Circuit, at: float, recent: list[Reading]) -> float | None:
        """By the PCCs' meters where all have one, else as dispatch estimates it."""
        memory = self._memory
        supplied = [each.base for each in recent if each.kind == "pcc"]
        if len(supplied) == len(circuit.grid.pccs):
            return sum(supplied)
        if not recent:
            return None
        forecast_mw = circuit.forecast_mw[:, circuit.slot_at(at)]
        corrected_mw = forecast_mw.sum() + (memory.load_factor - 1) * forecast_mw.clip(min=0.0).sum()
        return 1e3 * float(corrected_mw) + sum(kw for _, _, kw in memory.further_loads)

    def _note_loading(self, sample: Sample) -> None:
        ratings = self._kept.ratings(self._connection, self._stored)
        for each in self._memory.readings:
            is_current = each.kind in ("transformer", "line") and each.at >= sample.start and not each.is_doubted
            if is_current and (rating := ratings.get((each.kind, each.element))):
                phase = "abc"[each.phase]
                sample.loading[phase] = max(sample.loading.get(phase, 0.0), each.value / rating)

    def _planned_kw(self, at: float) -> float | None:
        if (guide := self._kept.guide(self._connection, self._stored)) is None:
            return None
        advice = [guide.advice(each.id, each.station, at, 0.0) for each in self._memory.visits.values()]
        return sum(each.kw for each in advice if each) if any(advice) else None
