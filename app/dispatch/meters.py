"""Measurements: which are believed, and the estimate of the base load that the remembered ones give."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.dispatch.base_load import BaseLoad, Causes, Channels
from app.dispatch.circuit import Circuit, Gauge, Solved
from app.dispatch.draws import drawn_mw
from app.dispatch.memory import Memory, Reading, Visit
from app.domain.wording import listed
from app.grid.arrays import Floats, Ints

_VOLTAGE_CHANNELS = 48  # the lowest so many go into the estimate; the others only hold their own bus's limit
_TIMELY_SECONDS = 30.0  # an older measurement may not show a vehicle whose limit has risen since
_LOADED = 3  # columns of `_Seen`
_JUST_BEFORE = 1e-3  # at a slot's start, a meter still shows the slot before

# Not believed: a current of so many ratings; a voltage outside these; less than these shares of the charging and of the
# forecast, by this share of the rating; the very same value after the charging has changed it by this share.
_MOST_RATINGS, _VOLTAGES_PU = 3.0, (0.5, 1.5)
_LEAST_OF_CHARGING, _LEAST_OF_FORECAST, _MISMATCH, _STUCK = 0.7, 0.1, 0.02, 0.15
_UNKNOWN_SHARE = 0.4  # of its rating: what is assumed behind a meter that was never believed, with no forecast

_STALE_AGE_SECONDS = 3600.0  # added to the age of a stale or doubted reading
_TO_HIGHEST_SECONDS = 900.0  # in this time a stale reading moves up to the highest that its channel has had
_HIGHEST_KEPT_SECONDS, _HIGHEST_STEP = 30 * 86_400.0, 1.1  # it rises in steps, so that fallbacks seldom change

# A margin widens at once with a large error, and narrows over hours.
_WIDENING, _NARROWING_SECONDS, _SURPRISES = 0.15, 7200.0, (0.25, 400.0)


class Estimate(NamedTuple):
    base: BaseLoad
    offsets: Floats  # by gauge: what the newest readings show beyond it


class _Seen(NamedTuple):
    """The power flow by column: under the vehicles' draw, under that of those whom an older reading shows, under the
    first and that of those who have just left, and then with no vehicles in each reading's slot."""

    solved: Solved
    slots: Ints
    load_mw: Floats

    def base_only(self, slot: int) -> int:
        return _LOADED + int(np.searchsorted(self.slots[_LOADED:], slot))


class Meters:
    """Reads and changes the readings in `memory`."""

    def __init__(self, causes: Causes, memory: Memory, margin_factor: float) -> None:
        self._causes, self._circuit, self._memory, self._margin_factor = causes, causes.circuit, memory, margin_factor
        self._generates = len(causes.consumes) < causes.loads
        self.warnings: list[str] = []

    def estimate(self, fresh: list[Reading], at: float, valid_seconds: float) -> Estimate:
        """Takes in the readings that are newer than those remembered. Their `base` is not known yet."""
        circuit, memory = self._circuit, self._memory
        occupied = {visit.station for visit in memory.visits.values()}
        buses = {station.bus for station in circuit.grid.stations if station.id in occupied}
        old = {each.channel: each for each in memory.readings if each.kind != "voltage" or each.element in buses}
        fresh = fresh if circuit.by_phase else _worst_phases(fresh)
        fresh = [each for each in fresh if each.channel not in old or each.at > old[each.channel].at]
        if not old and not fresh:
            memory.readings = []
            if len(circuit.forecast_mw):
                self.warnings.append("There is no measurement, so a wide margin is kept for the forecast's error.")
            return Estimate(self._base(self._no_channels()), np.zeros(len(circuit.given)))

        seen = self._seen([*old.values(), *fresh], fresh, at)
        if not seen.solved.state.solved.all():
            self.warnings.append("The forecast and the vehicles' draw have no power flow, so no measurement is used.")
            return Estimate(self._base(self._no_channels()), np.zeros(len(circuit.given)))
        believed = self._believed(fresh, old, seen, at)
        current = old | {each.channel: each for each in believed}
        voltages = sorted((each for each in current.values() if each.kind == "voltage"), key=lambda each: each.value)
        kept = [each for each in current.values() if each.kind != "voltage"] + voltages[:_VOLTAGE_CHANNELS]
        memory.readings = kept = [each for each in kept if circuit.gauge(*each.channel)]
        channels = self._channels(kept, seen, at)
        self._follow_errors(kept, old, channels, seen, at)
        base = self._base(self._aged(kept, channels, at, valid_seconds))
        for reading, unexplained, residual in zip(kept, base.unexplained, channels.residual, strict=True):
            if unexplained > 0 and reading.kind != "voltage":
                _note_highest(reading, residual / self._gauge(reading).per_unit)
        timely = [each for each in current.values() if at - each.at <= _TIMELY_SECONDS]
        return Estimate(base, self._offsets(base, timely, seen))

    def heaviest(self) -> BaseLoad:
        """As if each channel showed its highest."""
        slot = np.array([self._circuit.heaviest_slot()])
        readings = [each for each in self._memory.readings if each.highest > 0 and self._circuit.gauge(*each.channel)]
        solved = self._circuit.solve(np.zeros((len(self._circuit.connections), 1)), slot)
        if not readings or not solved.state.solved[0]:
            return self._base(self._no_channels())
        rows, ones = np.array([self._gauge(each).row for each in readings]), np.ones(len(readings))
        residual = np.array([each.highest * self._gauge(each).per_unit for each in readings])
        gradients = self._circuit.gradients(solved, rows, np.zeros_like(rows))
        return self._base(Channels(rows, slot.repeat(len(rows)), residual, residual, 0 * ones, ones, gradients))

    def _base(self, channels: Channels) -> BaseLoad:
        return BaseLoad(self._causes, channels, self._margin_factor)

    def _no_channels(self) -> Channels:
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        return Channels(whole, whole, real, real, real, real, np.zeros((0, len(self._circuit.connections))))

    def _gauge(self, reading: Reading) -> Gauge:
        gauge = self._circuit.gauge(*reading.channel)
        assert gauge is not None
        return gauge

    def _slot(self, time: float) -> int:
        return self._circuit.slot_at(time - _JUST_BEFORE)

    def _seen(self, readings: list[Reading], fresh: list[Reading], at: float) -> _Seen:
        circuit, visits = self._circuit, list(self._memory.visits.values())
        stations = {station.id for station in circuit.grid.stations} if self._memory.left else set()
        oldest = min([at, *(each.at for each in fresh)])
        times = {at, oldest, *(each.at for each in readings)}
        slots = np.array([self._slot(at), self._slot(oldest), self._slot(at), *sorted(set(map(self._slot, times)))])
        load = np.zeros((len(circuit.connections), len(slots)))
        steady = [each for each in visits if each.risen_at < oldest] if at - oldest > _TIMELY_SECONDS else []
        gone = [
            _at_its_limit(each, circuit)
            for each in self._memory.left
            if each.left_at == at and each.station in stations
        ]
        for column, drawing in enumerate((visits, steady, gone)):
            sockets = [circuit.sockets.at(each.station, each.plug) for each in drawing]
            load[:, column] = drawn_mw(drawing, sockets, len(load))
        load[:, 2] += load[:, 0]
        return _Seen(circuit.solve(load, slots), slots, load)

    def _believed(
        self, fresh: list[Reading], old: dict[tuple[str, str, int], Reading], seen: _Seen, at: float
    ) -> list[Reading]:
        """With their `base`. One that is not believed casts doubt on the one before it."""
        believed, doubts, values = [], dict[str, list[str]](), seen.solved.values
        without = [seen.base_only(slot) for slot in seen.slots[:2]]
        for reading in fresh:
            if (gauge := self._circuit.gauge(*reading.channel)) is None:
                continue
            column, before = int(at - reading.at > _TIMELY_SECONDS), old.get(reading.channel)
            forecast = values.item(gauge.row, without[column]) / gauge.per_unit
            charging = values.item(gauge.row, column) / gauge.per_unit - forecast
            if doubt := self._doubt(reading, before, gauge, forecast, charging):
                doubts.setdefault(doubt, []).append(reading.element)
                if before is None and reading.kind != "voltage":
                    unknown = _UNKNOWN_SHARE * self._rating(reading, gauge) * (not self._circuit.has_forecast)
                    before = old[reading.channel] = replace(reading, value=forecast + unknown, base=forecast + unknown)
                if before:
                    before.is_doubted = True
                continue
            then = before.charging_then if before and before.value == reading.value else charging
            reading.base, reading.charging_then = reading.value - charging, then
            if before and (gone := (values.item(gauge.row, 2) - values.item(gauge.row, 0)) / gauge.per_unit):
                # It may or may not still show those who have left. Take what is nearest to the base load before.
                earlier = values.item(gauge.row, seen.base_only(self._slot(before.at))) / gauge.per_unit
                low, high = sorted((reading.base, reading.base - gone))
                reading.base = min(max(before.base + forecast - earlier, low), high)
                reading.value = reading.base + charging
            if before:
                reading.surprise, reading.highest, reading.highest_at = (
                    before.surprise,
                    before.highest,
                    before.highest_at,
                )
            believed.append(reading)
        self.warnings += [
            f"Measurements that {doubt} are not believed, and a wider margin is kept: {listed(sorted(set(ids)))}."
            for doubt, ids in doubts.items()
        ]
        return believed

    def _rating(self, reading: Reading, gauge: Gauge) -> float:
        """In the reading's unit; 0 if it has none."""
        circuit, bus = self._circuit, self._circuit.bus[gauge.row]
        row = circuit.kinds["pcc_power"].start + circuit.feeder[bus] if reading.kind == "pcc" else gauge.row
        rating = circuit.given.item(row) / gauge.per_unit
        return rating if circuit.is_rating(rating) else 0.0

    def _doubt(self, reading: Reading, before: Reading | None, gauge: Gauge, forecast: float, charging: float) -> str:
        if reading.kind == "voltage":
            return "" if _VOLTAGES_PU[0] <= reading.value <= _VOLTAGES_PU[1] else "are no voltage in p.u."
        rating = self._rating(reading, gauge)
        if rating and abs(reading.value) > _MOST_RATINGS * rating:
            return f"are over {_MOST_RATINGS:g} times the rating"
        mismatch = _MISMATCH * (rating or abs(forecast) + abs(charging))
        least = _LEAST_OF_CHARGING * charging + _LEAST_OF_FORECAST * forecast - mismatch
        if not self._generates and reading.value < least:
            return "are far less than the vehicles and the forecast draw"
        is_same = before is not None and before.value == reading.value
        if before and is_same and abs(charging - before.charging_then) > _STUCK * abs(reading.value) + mismatch:
            return "stay the same while the vehicles' draw changes"
        return ""

    def _channels(self, readings: list[Reading], seen: _Seen, at: float, gradients: Floats | None = None) -> Channels:
        if not readings:
            return self._no_channels()
        gauges = [self._gauge(each) for each in readings]
        rows, per_unit = np.array([each.row for each in gauges]), np.array([each.per_unit for each in gauges])
        slot_of = {time: self._slot(time) for time in {each.at for each in readings}}
        slots = np.array([slot_of[each.at] for each in readings])
        base, value, age, surprise = np.array([(r.base, r.value, at - r.at, r.surprise) for r in readings]).T
        residual = base * per_unit - seen.solved.values[rows, _LOADED + np.searchsorted(seen.slots[_LOADED:], slots)]
        size = (np.abs(value) + 1.0) * per_unit.clip(min=0.0)  # a meter at 0 is noisy too
        if gradients is None:
            gradients = self._circuit.gradients(seen.solved, rows, np.zeros_like(rows))
        return Channels(rows, slots, residual, size, age.clip(min=0.0), surprise, gradients)

    def _follow_errors(
        self, kept: list[Reading], old: dict[tuple[str, str, int], Reading], channels: Channels, seen: _Seen, at: float
    ) -> None:
        """Compare each new reading with what the earlier ones foretold."""
        known = np.flatnonzero([each.channel in old for each in kept])
        before = [old[kept[n].channel] for n in known]
        if all(kept[n] is earlier for n, earlier in zip(known, before, strict=True)):
            return
        earlier = self._channels(before, seen, at, channels.gradients[known])
        errors = self._base(earlier._replace(surprise=np.ones(len(known)))).surprises(channels.only(known))
        for n, last, error in zip(known.tolist(), before, errors.tolist(), strict=True):
            if (reading := kept[n]) is not last and not last.is_doubted:
                narrowing = min((reading.at - last.at) / _NARROWING_SECONDS, _WIDENING)
                is_large = error > 9 * last.surprise  # three standard deviations
                surprise = last.surprise + (_WIDENING if is_large else narrowing) * (error - last.surprise)
                channels.surprise[n] = reading.surprise = min(max(surprise, _SURPRISES[0]), _SURPRISES[1])

    def _aged(self, readings: list[Reading], channels: Channels, at: float, valid_seconds: float) -> Channels:
        is_stale = channels.age_seconds >= max(valid_seconds, _TIMELY_SECONDS)
        is_doubted = np.array([each.is_doubted for each in readings], np.bool_)
        if stale := [each.element for each, old in zip(readings, is_stale & ~is_doubted, strict=True) if old]:
            self.warnings.append(
                f"Measurements are stale or missing, for up to {channels.age_seconds[is_stale].max():,.0f} s, and a "
                f"wider margin is kept: {listed(list(dict.fromkeys(stale)))}."
            )
        wary = is_stale | is_doubted
        highest = np.array([each.highest * self._gauge(each).per_unit for each in readings])
        rise = (highest - channels.residual).clip(min=0.0) * (highest > 0)
        return channels._replace(
            residual=channels.residual + wary * rise * np.minimum(channels.age_seconds / _TO_HIGHEST_SECONDS, 1.0),
            age_seconds=channels.age_seconds + wary * _STALE_AGE_SECONDS,
            surprise=np.where(wary, channels.surprise.clip(min=1.0), channels.surprise),
        )

    def _offsets(self, base: BaseLoad, timely: list[Reading], seen: _Seen) -> Floats:
        """A limit that is measured holds by its meter, even where the grid's data are wrong."""
        circuit = self._circuit
        offsets = np.zeros(len(circuit.given))
        pairs = [(gauge, each) for each in timely if not each.is_doubted and (gauge := circuit.gauge(*each.channel))]
        if pairs:
            slot, rows = seen.slots[:1], np.array([gauge.row for gauge, _ in pairs])
            fitted = circuit.solve(seen.load_mw[:, :1] + base.load_mw(slot), slot).values[:, 0] + base.source_shift()
            offsets[rows] = (np.array([gauge.per_unit * each.value for gauge, each in pairs]) - fitted[rows]).clip(
                min=0.0
            )
        return offsets


def _at_its_limit(visit: Visit, circuit: Circuit) -> Visit:
    level = min(visit.limit or 0.0, math.inf if visit.own_most is None else visit.own_most)
    kw_per_level = circuit.sockets.at(visit.station, visit.plug).levels(visit).kw_per_level
    return replace(visit, drawn_kw=level * kw_per_level, line_draws=[])


def _worst_phases(readings: list[Reading]) -> list[Reading]:
    """On a balanced grid, a meter's worst phase stands for all."""
    rising = sorted(readings, key=lambda each: -each.value if each.kind == "voltage" else each.value)
    return [replace(each, phase=0) for each in {(each.kind, each.element): each for each in rising}.values()]


def _note_highest(reading: Reading, above_forecast: float) -> None:
    if above_forecast > 0 and (
        above_forecast > reading.highest or reading.at > reading.highest_at + _HIGHEST_KEPT_SECONDS
    ):
        reading.highest = _HIGHEST_STEP ** math.ceil(math.log(above_forecast, _HIGHEST_STEP))
    if above_forecast * _HIGHEST_STEP >= reading.highest:
        reading.highest_at = reading.at
