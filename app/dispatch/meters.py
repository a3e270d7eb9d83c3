"""From the remembered readings and a call's new ones to an estimate of the base load."""

from typing import NamedTuple

import numpy as np

from app.dispatch.base_load import BaseLoad, Causes, Channels
from app.dispatch.circuit import Gauge, Solved
from app.dispatch.directions import ERROR_MARGINS, Leeway, directions, has_direction, take_either_way, was_turned
from app.dispatch.drawn import Drawn, Span
from app.dispatch.draws import Pattern
from app.dispatch.falls import Falls
from app.dispatch.memory import Channel, Memory, Reading
from app.dispatch.readings import Compared, Expected, doubt, note_excess, stand_in, take, worst_phases
from app.dispatch.rises import suspect_rises
from app.domain.wording import listed
from app.grid.arrays import Floats, Ints

_VOLTAGE_CHANNELS = 48  # the lowest so many go into the estimate; the others only hold their own bus's limit
_TIMELY_SECONDS = 30.0  # a reading is not stale before this, nor before limits as old as it have lapsed
_JUST_BEFORE = 1e-3  # at a slot's start, a meter still shows the slot before
_STALE_AGE_SECONDS = 3600.0  # added to the age of a stale or doubted reading
_TO_HIGHEST_SECONDS = 900.0  # in this time a stale reading moves up to the highest that its channel has had
_PROBES = 0.5, 1e-3, 1e-9  # of a reading: the load at which its slope is taken, the first that has a power flow
_USUAL_SIGMAS = 3.0  # an error of more standard deviations is large
# A margin widens at once with a large error, by this share of it, and narrows over hours, within these bounds.
_WIDENING, _NARROWING_SECONDS, _SURPRISES = 0.15, 7200.0, (0.25, 400.0)


class Estimate(NamedTuple):
    base: BaseLoad
    offsets: Floats  # by gauge: what the newest readings show beyond it
    can_be_planned: bool = True  # the heaviest slot has a power flow under it


class _Flows(NamedTuple):
    """By column: now under the least and the most that the vehicles draw, and then under each reading's forecast."""

    solved: Solved
    values: Floats  # those of `solved`, with a metered export as negative
    direction: Floats  # by gauge, in the first column
    slots: Ints
    load_mw: Floats
    column_at: dict[float, int]  # by a reading's time: that of the forecast alone
    drawn: Drawn


class Meters:
    """Reads and changes the readings in `memory`."""

    def __init__(self, causes: Causes, memory: Memory, margin_factor: float) -> None:
        self._causes, self._circuit, self._memory, self._margin_factor = causes, causes.circuit, memory, margin_factor
        self.warnings: list[str] = []

    def estimate(
        self, fresh: list[Reading], reserves: list[tuple[Pattern, float]], at: float, valid_seconds: float
    ) -> Estimate:
        """Takes in the readings that are newer than those remembered. `reserves` may be drawing unseen."""
        circuit, memory = self._circuit, self._memory
        occupied = {visit.station for visit in memory.visits.values()}
        buses = {station.bus for station in circuit.grid.stations if station.id in occupied}
        old = {each.channel: each for each in memory.readings if each.kind != "voltage" or each.element in buses}
        old = {channel: each for channel, each in old.items() if circuit.gauge(channel)}
        fresh = [each for each in (fresh if circuit.by_phase else worst_phases(fresh)) if circuit.gauge(each.channel)]
        fresh = [each for each in fresh if each.channel not in old or each.at > old[each.channel].at]
        if not old and not fresh:
            memory.readings = []
            has_loads = len(circuit.forecast_mw) > 0
            return self._blind(
                "There is no measurement, so a wide margin is kept for the forecast's error." * has_loads
            )
        times = [each.at for each in fresh] or [at]
        flows = self._flows([*old.values(), *fresh], reserves, Span(min(times), max(times)), at)
        if not flows.solved.state.solved.all():
            return self._blind("The forecast and the vehicles' draw have no power flow, so no measurement is used.")

        believed = self._believed(fresh, old, flows, at)
        current = list((old | {channel: each for channel, (each, _) in believed.items()}).values())
        voltages = sorted((each for each in current if each.kind == "voltage"), key=lambda each: each.value)
        memory.readings = kept = [each for each in current if each.kind != "voltage"] + voltages[:_VOLTAGE_CHANNELS]
        gradients, falls = self._signed_gradients(kept, flows), Falls(flows.drawn, self._causes)
        compared = [
            Compared(each, old.get(channel), believed[channel][1], gradient / abs(self._gauge(each).per_unit))
            for each, gradient in zip(kept, gradients, strict=True)
            if (channel := each.channel) in believed
        ]
        for one in compared:
            falls.hold(one)
        channels = self._channels(kept, flows, at, gradients)
        usual_errors = self._follow_errors(kept, old, channels, flows, at)
        suspect_rises(compared, usual_errors, flows.drawn)
        feared = np.array([max(each.if_import, each.hidden) * self._gauge(each).per_unit for each in kept])
        base = self._base(self._aged(kept, channels._replace(residual=channels.residual + feared), valid_seconds))
        timely = [each for each in current if at - each.at <= _TIMELY_SECONDS and not each.is_doubted]
        fitted_mw = flows.load_mw[:, 0] + base.load_mw(flows.slots[:1])[:, 0]
        loads_mw = np.array([fitted_mw, base.planned_mw(circuit.slot_at(at))]).T
        tried = circuit.solve(loads_mw, np.array([flows.slots[0], circuit.heaviest_slot()]))
        offsets = self._offsets(tried.values[:, 0] + base.source_shift, timely, flows)
        for n, reading in enumerate(kept):
            # What no power flow can carry is a wrong unit, and must not lower the fallbacks for weeks.
            if reading.kind != "voltage" and reading is not old.get(reading.channel) and offsets is not None:
                excess = (channels.residual[n] - base.wide_margin[n]) / self._gauge(reading).per_unit
                note_excess(reading, reading.base - reading.blur_down if excess > reading.blur_down else 0.0)
        return Estimate(base, self._causes.nothing if offsets is None else offsets, bool(tried.state.solved[1]))

    def heaviest(self) -> BaseLoad:
        """As if each channel showed its highest, or the forecast and its wide margin where that is more."""
        slot = np.array([self._circuit.heaviest_slot()])
        readings = [each for each in self._memory.readings if each.highest > 0 and self._circuit.gauge(each.channel)]
        nothing = np.zeros((len(self._circuit.connections), 1))
        solved = self._circuit.solve(nothing, slot)
        if not readings or not solved.state.solved[0]:
            return self._blind("").base
        rows, zeros = np.array([self._gauge(each).row for each in readings]), np.zeros(len(readings))
        size = np.array([each.highest * self._gauge(each).per_unit for each in readings])
        signs, slots = self._directions(readings, solved)[rows], slot.repeat(len(rows))
        gradients = self._gradients(readings, solved, nothing, slot) * signs
        margins = self._blind("").base.margins(gradients, rows, slots, 0.0)
        residual = np.maximum(size - (solved.values[rows] * signs)[:, 0], margins)
        return self._base(Channels(rows, slots, residual, size, zeros, zeros + 1, zeros, zeros, gradients))

    def _base(self, channels: Channels) -> BaseLoad:
        return BaseLoad(self._causes, channels, self._margin_factor)

    def _no_channels(self) -> Channels:
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        return Channels(whole, whole, real, real, real, real, real, real, np.zeros((0, len(self._circuit.connections))))

    def _blind(self, warning: str) -> Estimate:
        self.warnings += [warning] if warning else []
        return Estimate(self._base(self._no_channels()), self._causes.nothing)

    def _gauge(self, reading: Reading) -> Gauge:
        gauge = self._circuit.gauge(reading.channel)
        assert gauge is not None
        return gauge

    def _flows(self, readings: list[Reading], reserves: list[tuple[Pattern, float]], span: Span, at: float) -> _Flows:
        """A meter may still show those who have just left."""
        circuit, memory = self._circuit, self._memory
        slot_at = {time: circuit.slot_at(time - _JUST_BEFORE) for time in {at, *(each.at for each in readings)}}
        distinct = sorted(set(slot_at.values()))
        slots = np.array([slot_at[at], slot_at[at], *distinct])
        gone = [each for each in memory.left if each.left_at == at and circuit.sockets.has(each.station)]
        load = np.zeros((len(circuit.connections), len(slots)))
        drawn = Drawn([*memory.visits.values(), *gone], circuit.sockets, reserves, span, len(load))
        load[:, 0], load[:, 1] = drawn.least, drawn.most
        column_at = {time: 2 + distinct.index(slot) for time, slot in slot_at.items()}
        solved = circuit.solve(load, slots)
        signs = self._directions(readings, solved)
        return _Flows(solved, solved.values * signs, signs[:, 0], slots, load, column_at, drawn)

    def _directions(self, readings: list[Reading], solved: Solved) -> Floats:
        rows = {self._gauge(each).row for each in readings if has_direction(each, self._causes)}
        return directions(self._causes, solved, np.array(sorted(rows), np.int64))

    def _believed(
        self, fresh: list[Reading], old: dict[Channel, Reading], flows: _Flows, at: float
    ) -> dict[Channel, tuple[Reading, Expected]]:
        """With their `base`. One that is not believed casts doubt on the one before it."""
        believed, doubts, leeways = {}, dict[str, set[str]](), self._leeways(fresh, flows)
        for reading in fresh:
            before = old.get(reading.channel)
            expected = self._expected(reading, before, flows, at)
            if why := doubt(reading, before, expected, self._causes.may_generate):
                doubts.setdefault(why, set()).add(reading.element)
                if before or reading.kind != "voltage":
                    old.setdefault(reading.channel, stand_in(reading, expected)).is_doubted = True
                continue
            if leeway := leeways.get(reading.channel):
                take_either_way(reading, before, expected, leeway)
            else:
                take(reading, before, expected)
            believed[reading.channel] = reading, expected
        self.warnings += [
            f"Measurements that {why} are not believed, and a wider margin is kept: {listed(sorted(ids))}."
            for why, ids in doubts.items()
        ]
        return believed

    def _leeways(self, fresh: list[Reading], flows: _Flows) -> dict[Channel, Leeway]:
        """Of those that may run either way."""
        if not (readings := [each for each in fresh if has_direction(each, self._causes)]):
            return {}
        rows, per_unit = map(np.array, zip(*map(self._gauge, readings), strict=True))
        gradients, slots = self._signed_gradients(readings, flows), flows.slots[:1].repeat(len(rows))
        errors = BaseLoad(self._causes, self._no_channels(), ERROR_MARGINS).margins(gradients, rows, slots, 0.0)
        amperes = np.array([errors, np.maximum(gradients, 0.0) @ flows.drawn.unused]) / per_unit
        return {each.channel: Leeway(*own) for each, own in zip(readings, amperes.T.tolist(), strict=True)}

    def _expected(self, reading: Reading, before: Reading | None, flows: _Flows, at: float) -> Expected:
        circuit, gauge = self._circuit, self._gauge(reading)
        values = [each / gauge.per_unit for each in flows.values[gauge.row].tolist()]
        forecast, now = values[flows.column_at[reading.at]], values[flows.column_at[at]]
        base = forecast if circuit.has_forecast else None
        if before:
            base = forecast + before.base - values[flows.column_at[before.at]]
        least, most = sorted((values[0] - now, values[1] - now))
        return Expected(forecast, base, least, most, 0.0 if reading.kind == "voltage" else circuit.rating(gauge))

    def _channels(self, readings: list[Reading], flows: _Flows, at: float, gradients: Floats) -> Channels:
        if not readings:
            return self._no_channels()
        gauges = [self._gauge(each) for each in readings]
        rows, per_unit = np.array([each.row for each in gauges]), np.array([each.per_unit for each in gauges])
        columns = np.array([flows.column_at[each.at] for each in readings])
        table = [(r.base, r.value, max(at - r.at, 0.0), r.surprise, r.blur_up, r.at - r.sharp_at) for r in readings]
        base, value, age, surprise, blur, blur_seconds = np.array(table).T
        residual = base * per_unit - flows.values[rows, columns]
        size = (np.abs(value) + 1.0) * np.maximum(per_unit, 0.0)  # a meter at 0 is noisy too
        blur = np.abs(blur * per_unit)
        return Channels(rows, flows.slots[columns], residual, size, age, surprise, blur, blur_seconds, gradients)

    def _signed_gradients(self, readings: list[Reading], flows: _Flows) -> Floats:
        """With an export as negative."""
        if not readings:
            return self._no_channels().gradients
        rows = [self._gauge(each).row for each in readings]
        return self._gradients(readings, flows.solved, flows.load_mw, flows.slots) * flows.direction[rows, None]

    def _gradients(self, readings: list[Reading], solved: Solved, load_mw: Floats, slots: Ints) -> Floats:
        """In the first column. A balanced current has no slope at no load, so a mostly unexplained one gets some."""
        circuit, first = self._circuit, self._circuit.places.start + self._causes.loads
        rows, probe_mw = np.array([self._gauge(each).row for each in readings]), np.zeros((len(load_mw), 1))
        for reading, row in zip(readings, rows.tolist(), strict=True) if not circuit.by_phase else ():
            if reading.kind in ("line", "transformer") and not has_direction(reading, self._causes):
                amperes, bus = max(reading.value, reading.highest) + 1.0, circuit.further_bus[row]
                if solved.values[row, 0] < amperes * self._gauge(reading).per_unit / 2 or not self._causes.loads:
                    probe_mw[first:][circuit.connection_bus[first:] == bus] = amperes * circuit.mw_per_a(bus)
        for share in _PROBES if probe_mw.any() else ():
            if (loaded := circuit.solve(load_mw[:, :1] + share * probe_mw, slots[:1])).state.solved.all():
                return circuit.gradients(loaded, rows, np.zeros_like(rows))
        return circuit.gradients(solved, rows, np.zeros_like(rows))

    def _follow_errors(
        self, kept: list[Reading], old: dict[Channel, Reading], channels: Channels, flows: _Flows, at: float
    ) -> dict[Channel, float]:
        """Compares each new reading with what the earlier ones foretold. Gives the largest error that was usual."""
        known = np.flatnonzero([each.channel in old for each in kept])
        before = [old[kept[n].channel] for n in known]
        if all(kept[n] is earlier for n, earlier in zip(known, before, strict=True)):
            return {}
        earlier = self._channels(before, flows, at, channels.gradients[known])
        errors, deviations = self._base(earlier._replace(surprise=np.ones(len(known)))).errors(channels.only(known))
        usual = _USUAL_SIGMAS * deviations * np.sqrt(earlier.surprise)
        for n, last, error in zip(known.tolist(), before, ((errors / deviations) ** 2).tolist(), strict=True):
            if has_direction(reading := kept[n], self._causes) and was_turned(reading, last):
                continue
            if reading is not last and not last.is_doubted:
                narrowing = min((reading.at - last.at) / _NARROWING_SECONDS, _WIDENING)
                is_large = error > _USUAL_SIGMAS**2 * last.surprise
                surprise = last.surprise + (_WIDENING if is_large else narrowing) * (error - last.surprise)
                channels.surprise[n] = reading.surprise = min(max(surprise, _SURPRISES[0]), _SURPRISES[1])
        return {
            each.channel: e / abs(self._gauge(each).per_unit) for each, e in zip(before, usual.tolist(), strict=True)
        }

    def _aged(self, readings: list[Reading], channels: Channels, valid_seconds: float) -> Channels:
        is_stale = channels.age_seconds >= max(valid_seconds, _TIMELY_SECONDS)
        is_doubted = np.array([each.is_doubted for each in readings], np.bool_)
        if stale := {each.element for each, old in zip(readings, is_stale & ~is_doubted, strict=True) if old}:
            self.warnings.append(
                f"Measurements are stale or missing, for up to {channels.age_seconds[is_stale].max():,.0f} s, and a "
                f"wider margin is kept: {listed(sorted(stale))}."
            )
        if not (wary := is_stale | is_doubted).any():
            return channels
        rise = np.array([max(r.highest - r.base, 0.0) * (r.highest > 0) * self._gauge(r).per_unit for r in readings])
        return channels._replace(
            residual=channels.residual + wary * rise * np.minimum(channels.age_seconds / _TO_HIGHEST_SECONDS, 1.0),
            age_seconds=channels.age_seconds + wary * _STALE_AGE_SECONDS,
            surprise=np.where(wary, channels.surprise.clip(min=1.0), channels.surprise),
        )

    def _offsets(self, fitted: Floats, timely: list[Reading], flows: _Flows) -> Floats | None:
        """A measured limit holds by its meter, even where the grid's data are wrong. Null if there is no power flow."""
        offsets = np.zeros(len(fitted))
        if timely:
            gauges, values = [self._gauge(each) for each in timely], flows.values
            rows = np.array([gauge.row for gauge in gauges])
            shown = np.array([gauge.per_unit * each.base for gauge, each in zip(gauges, timely, strict=True)])
            shown += values[rows, 0] - values[rows, [flows.column_at[each.at] for each in timely]]
            if not np.isfinite(fitted[rows]).all():
                return None
            offsets[rows] = np.maximum(shown - fitted[rows], 0.0)
        return offsets
