"""The base load as the meters correct the forecast, and how far from that it may yet be.

The forecast's errors are independent causes of unit variance: one for each load, one for all consumption, one for
that of each transformer's zone, one for all generation, and one for each source's voltage. What none of these can
explain is a further load right behind the meter. Each channel's residual is linear in the causes, so the best
estimate and its variance at any other gauge follow by least squares. Errors drift, so a reading counts for less as it
ages; and the drift that is reckoned with follows the errors of prediction that each channel has shown.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.dispatch.circuit import Circuit
from app.grid.arrays import Floats, Ints

# Standard deviations, as shares of the load
_OWN, _ZONE, _ALL, _GENERATION, _FURTHER = 0.25, 0.08, 0.08, 0.3, 0.3
_SOURCE_PU = 0.01  # only where a voltage is measured; else the PCC's `voltage_pu` is taken at its word
DRIFT_SECONDS = 43_200.0  # in this time an error drifts by its own standard deviation
_METER_SHARE, _METER_PU = 0.002, 3e-4  # a reading's noise, of its value or in p.u.
_LEAST_FURTHER = 0.01  # of what a meter shows: so much may come and go behind it whatever the forecast says
_EXPLAINED = 3.0  # standard deviations of the forecast's error
_PLANNED_RESERVE = 2.0  # on what is added to a plan's forecast, for its reactive power and for slots of another shape
SIGMAS = 2.5  # in a margin


class Channels(NamedTuple):
    """Readings as arrays. Residuals are in their gauges' units."""

    row: Ints
    slot: Ints
    residual: Floats
    size: Floats  # what the channel shows, for its noise; 0 for a voltage
    age_seconds: Floats
    surprise: Floats
    blur: Floats  # how much more the residual may be, as the vehicles' draw is not known well
    blur_seconds: Floats  # since it last was
    gradients: Floats  # channel x connection

    def only(self, chosen: Ints) -> "Channels":
        return Channels._make(part[chosen] for part in self)


class Causes:
    """How the causes reach a circuit's places."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, bus = circuit, circuit.connection_bus[circuit.places]
        self.loads = loads = len(circuit.forecast_mw)
        self.consumes = consumes = np.flatnonzero(circuit.forecast_mw.sum(axis=1) >= 0)
        self.may_generate = len(consumes) < loads
        generates, further = np.setdiff1d(np.arange(loads), consumes), np.arange(loads, len(bus))
        self.own = np.where(np.arange(len(bus)) < loads, _OWN, _FURTHER)
        memberships = [
            (consumes, circuit.zone[bus[consumes]], _ZONE),
            (consumes, np.zeros_like(consumes), _ALL),
            (generates, np.zeros_like(generates), _GENERATION),
            (further, bus[further], _FURTHER),
        ]
        place, cause, weight, count = [], [], [], 0
        for members, key, deviation in memberships:
            keys, number = np.unique(key, return_inverse=True)
            place.append(members)
            cause.append(count + number)
            weight.append(np.full(len(members), deviation))
            count += len(keys)
        entries = np.concatenate(weight), (np.concatenate(cause), np.concatenate(place))
        self.shared = csr_array(entries, shape=(count, len(bus)))  # cause x place
        self.total: Floats = np.sqrt(self.own**2 + self.shared.power(2).sum(axis=0))
        self.sizes_mw = np.ascontiguousarray(np.abs(circuit.forecast_mw).T)  # slot x load


class BaseLoad:
    """An estimate from some readings, or from none."""

    def __init__(self, causes: Causes, channels: Channels, margin_factor: float) -> None:
        self._causes, self._circuit, self._channels = causes, causes.circuit, channels
        self._sigmas = SIGMAS * margin_factor
        self._has_voltage = bool((channels.size == 0).any())
        self._further_mw = np.zeros(len(causes.own) - causes.loads)
        foreseen = np.linalg.norm(self._loadings(channels.gradients, channels.row, channels.slot), axis=1)
        self.wide_margin: Floats = self._sigmas * foreseen  # by channel: the one that is kept with no reading
        self._size_further_loads(foreseen)
        seen = self._loadings(channels.gradients, channels.row, channels.slot)
        self._noise = np.where(channels.size > 0, _METER_SHARE * channels.size, _METER_PU) ** 2
        per_second = (seen**2).sum(axis=1) * channels.surprise / DRIFT_SECONDS
        drift = per_second * np.minimum(channels.age_seconds, DRIFT_SECONDS / 2 / channels.surprise)
        drift += np.minimum(per_second * channels.blur_seconds, (channels.blur / SIGMAS) ** 2)
        whiten = np.linalg.inv(np.linalg.cholesky(seen @ seen.T + np.diag(self._noise + drift)))
        self._known = whiten @ seen  # orthogonal directions among the causes that the readings have settled
        self._mean = (whiten @ channels.residual) @ self._known
        flows = channels.surprise[channels.size > 0]
        self._surprise = float((flows if len(flows) else channels.surprise).mean()) if len(seen) else 1.0

    def _size_further_loads(self, foreseen: Floats) -> None:
        """They take the part of a residual that no error of the forecast explains."""
        channels, first = self._channels, self._circuit.places.start + self._causes.loads
        unexplained = (np.abs(channels.residual) - _EXPLAINED * foreseen).clip(min=0.0)
        for n in np.flatnonzero(channels.size > 0):
            behind = self._circuit.connection_bus[first:] == self._circuit.further_bus[channels.row[n]]
            per_mw = np.abs(channels.gradients[n, first:]) * behind
            if per_mw.any():
                is_fed = per_mw > per_mw.max() / 4
                size = (unexplained[n] + _LEAST_FURTHER * channels.size[n]) / per_mw[is_fed].sum()
                self._further_mw[is_fed] = np.maximum(self._further_mw[is_fed], size)

    def _sizes_mw(self, slots: Ints) -> Floats:
        """Column x place."""
        return np.hstack(
            [self._causes.sizes_mw[slots], np.broadcast_to(self._further_mw, (len(slots), len(self._further_mw)))]
        )

    def _loadings(self, gradients: Floats, rows: Ints, slots: Ints) -> Floats:
        """Gauge x cause."""
        causes, circuit = self._causes, self._circuit
        by_place = gradients[:, circuit.places] * self._sizes_mw(slots)
        source = np.zeros((len(rows), len(circuit.network.pcc_bus)))
        source[np.arange(len(rows)), circuit.feeder[circuit.bus[rows]]] = self._by_source(rows)
        return np.hstack([by_place * causes.own, (causes.shared @ by_place.T).T, source])

    def _by_source(self, rows: Ints) -> Floats:
        """What one standard deviation of the source's voltage adds to these gauges."""
        low, high = self._circuit.kinds["min_voltage"], self._circuit.kinds["max_voltage"]
        shift: Floats = np.where(rows < low.stop, -_SOURCE_PU, _SOURCE_PU) * (rows < high.stop) * self._has_voltage
        return shift

    def load_mw(self, slots: Ints, careful: bool = False) -> Floats:
        """What it adds to the forecast: connection x column. `careful` adds every place's whole margin as well."""
        causes, places = self._causes, len(self._causes.own)
        shared = self._mean[places : places + causes.shared.shape[0]]
        share = causes.own * self._mean[:places] + shared @ causes.shared + careful * self._sigmas * causes.total
        load = np.zeros((len(self._circuit.connections), len(slots)))
        load[self._circuit.places] = (self._sizes_mw(slots) * share).T
        return load

    def source_shift(self) -> Floats:
        """By gauge."""
        circuit = self._circuit
        if not self._has_voltage:
            return np.zeros(len(circuit.given))
        sources = self._mean[-len(circuit.network.pcc_bus) :]
        shift: Floats = self._by_source(np.arange(len(circuit.given))) * sources.take(circuit.feeder[circuit.bus])
        return shift

    @property
    def source_margin(self) -> float:
        return self._sigmas * _SOURCE_PU * self._has_voltage

    def margins(self, gradients: Floats, rows: Ints, slots: Ints, seconds: float) -> Floats:
        """By how much these gauges may be higher than estimated, at any time within `seconds`."""
        measured = dict(zip(self._channels.row.tolist(), self._channels.surprise.tolist(), strict=True))
        surprise = np.array([measured.get(row, self._surprise) for row in rows.tolist()])
        return self._sigmas * np.sqrt(self._variances(self._loadings(gradients, rows, slots), surprise * seconds))

    def _variances(self, loadings: Floats, seconds: Floats) -> Floats:
        before = (loadings**2).sum(axis=1)
        after = (before - ((loadings @ self._known.T) ** 2).sum(axis=1)).clip(min=0.0)
        variances: Floats = after + before * seconds / DRIFT_SECONDS
        return variances

    def surprises(self, new: Channels) -> Floats:
        """The squared errors with which this estimate foretold new readings, over their variances."""
        loadings = self._loadings(new.gradients, new.row, new.slot)
        noise = 2 * np.where(new.size > 0, _METER_SHARE * new.size, _METER_PU) ** 2
        variances = self._variances(loadings, np.zeros(len(loadings))) + noise
        errors: Floats = (new.residual - loadings @ self._mean) ** 2 / variances
        return errors

    def can_be_planned(self, slot: int) -> bool:
        """Whether the heaviest slot has a power flow with `load_factor` and `further_loads`, as a plan takes them."""
        circuit, causes, heaviest = self._circuit, self._causes, self._circuit.heaviest_slot()
        load, first = self.load_mw(np.array([slot])).clip(min=0.0), circuit.places.start
        load[first : first + causes.loads] = 0.0
        load[first + causes.consumes, 0] = (self.load_factor(slot) - 1) * causes.sizes_mw[heaviest, causes.consumes]
        return bool(circuit.solve(_PLANNED_RESERVE * load, np.array([heaviest])).state.solved[0])

    def further_loads(self) -> list[tuple[str, str, float]]:
        """Bus, wiring and kW of what the forecast does not explain."""
        circuit, first = self._circuit, self._circuit.places.start + self._causes.loads
        kw = 1e3 * self.load_mw(np.zeros(1, np.int64))[first:, 0]
        places = zip(circuit.connections[first:], kw.round(3).tolist(), strict=True)
        return [(circuit.network.bus_ids[each.bus], each.phases, p_kw) for each, p_kw in places if p_kw]

    def load_factor(self, slot: int) -> float:
        """Measured over forecast consumption."""
        causes = self._causes
        added = self.load_mw(np.array([slot]))[self._circuit.places, 0][causes.consumes].sum()
        total = causes.sizes_mw[slot, causes.consumes].sum()
        return max(1 + float(added / total), 0.0) if total > 0 and math.isfinite(added) else 1.0
