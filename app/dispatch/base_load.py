"""The base load as the meters correct the forecast, and how far from that it may yet be.

The forecast's errors are independent causes of unit variance: one for each load, one for all consumption, one for
that of each transformer's zone, one for all generation, and one for each source's voltage. What none of these can
explain is a further load right behind the meter. Each channel's residual is linear in the causes, so the best
estimate and its variance at any other gauge follow by least squares. Errors drift, so a reading counts for less as it
ages; and the drift that is reckoned with follows the errors of prediction that each channel has shown.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from app.dispatch.circuit import Circuit
from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel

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
        """`chosen` rise."""
        return self if len(chosen) == len(self.row) else Channels._make(part[chosen] for part in self)


class _Reach(NamedTuple):
    """By place. Causes are numbered: each place's own, then those that places share, then the sources."""

    own: Floats  # its own cause's deviation
    shared: Ints  # two causes for each; a place with only one has no deviation for the other
    deviation: Floats
    runs: Ints  # where each run of places begins that are alike in all that, and the end
    sizes_mw: Floats  # slot x load; the further places follow the loads


class Causes:
    """How the causes reach a circuit's places."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, bus = circuit, circuit.connection_bus[circuit.places]
        self.loads = loads = len(circuit.forecast_mw)
        self.consumes = consumes = np.flatnonzero(circuit.forecast_mw.sum(axis=1) >= 0)
        self.may_generate = len(consumes) < loads
        generates, further = np.setdiff1d(np.arange(loads), consumes), np.arange(loads, len(bus))
        own = np.where(np.arange(len(bus)) < loads, _OWN, _FURTHER)
        memberships = [
            (0, consumes, circuit.zone[bus[consumes]], _ZONE),
            (1, consumes, np.zeros_like(consumes), _ALL),
            (0, generates, np.zeros_like(generates), _GENERATION),
            (0, further, bus[further], _FURTHER),
        ]
        shared, deviations, count = np.zeros((2, len(bus)), np.int64), np.zeros((2, len(bus))), len(bus)
        for n, members, key, deviation in memberships:
            keys, number = np.unique(key, return_inverse=True)
            shared[n, members], deviations[n, members] = count + number, deviation
            count += len(keys)
        runs = np.append(np.flatnonzero(np.diff(shared, prepend=-1).any(axis=0)), len(bus))
        self.reach = _Reach(own, shared, deviations, runs, np.ascontiguousarray(np.abs(circuit.forecast_mw).T))
        self.total: Floats = np.sqrt(own**2 + (deviations**2).sum(axis=0))
        self.count = count + len(circuit.network.pcc_bus)
        self.consumption_mw = self.reach.sizes_mw[:, consumes].sum(axis=1)  # by slot
        # By gauge: its source's cause, and what one standard deviation of that adds to it
        self.source: Ints = count + circuit.feeder[circuit.bus]
        self.by_source, self.nothing = np.zeros((2, len(circuit.given)))
        self.by_source[circuit.kinds["min_voltage"]] = -_SOURCE_PU
        self.by_source[circuit.kinds["max_voltage"]] = _SOURCE_PU


class BaseLoad:
    """An estimate from some readings, or from none."""

    def __init__(self, causes: Causes, channels: Channels, margin_factor: float) -> None:
        self._causes, self._circuit, self._channels = causes, causes.circuit, channels
        self._sigmas, self.may_generate = SIGMAS * margin_factor, causes.may_generate
        is_flow = channels.size > 0
        self._has_voltage = not is_flow.all()
        self._further_mw = np.zeros(len(causes.total) - causes.loads)
        foreseen = np.sqrt(self._loadings(channels.gradients, channels.row, channels.slot)[1])
        self.wide_margin: Floats = self._sigmas * foreseen  # by channel: the one that is kept with no reading
        self._size_further_loads(foreseen, is_flow)
        seen, variances = self._loadings(channels.gradients, channels.row, channels.slot)
        per_second = variances * channels.surprise / DRIFT_SECONDS
        drift = per_second * np.minimum(channels.age_seconds, DRIFT_SECONDS / 2 / channels.surprise)
        drift += np.minimum(per_second * channels.blur_seconds, (channels.blur / SIGMAS) ** 2)
        # `whiten @ seen` are orthogonal directions among the causes, which the readings have settled.
        self._seen, self._whiten = seen, _whitening(seen @ seen.T + np.diag(_noise(channels) + drift))
        self._mean = (self._whiten @ channels.residual) @ self._whiten @ seen

    def _size_further_loads(self, foreseen: Floats, is_flow: Flags) -> None:
        """They take the part of a residual that no error of the forecast explains."""
        channels, circuit, first = self._channels, self._circuit, self._circuit.places.start + self._causes.loads
        shown = np.maximum(np.abs(channels.residual) - _EXPLAINED * foreseen, 0.0) + _LEAST_FURTHER * channels.size
        behind = np.array([circuit.further_bus.get(row, -1) for row in channels.row.tolist()], np.int64)
        _fill_further(channels.gradients, circuit.connection_bus, first, behind, shown * is_flow, self._further_mw)

    def _loadings(self, gradients: Floats, rows: Ints, slots: Ints) -> tuple[Floats, Floats]:
        """Gauge x cause, and each gauge's sum of their squares."""
        causes = self._causes
        loadings, variances = np.empty((len(rows), causes.count)), np.empty(len(rows))
        source = causes.source, causes.by_source if self._has_voltage else causes.nothing
        _fill_loadings(gradients, rows, slots, causes.reach, self._further_mw, *source, loadings, variances)
        return loadings, variances

    @cached_property
    def _share(self) -> Floats:
        """By place: what is added to it, of its size."""
        reach, mean = self._causes.reach, self._mean
        share: Floats = reach.own * mean[: len(reach.own)] + (reach.deviation * mean[reach.shared]).sum(axis=0)
        return share

    def load_mw(self, slots: Ints, careful: bool = False) -> Floats:
        """What it adds to the forecast: connection x column. `careful` adds every place's whole margin as well."""
        causes, first = self._causes, self._circuit.places.start
        share = self._share + self._sigmas * causes.total if careful else self._share
        load = np.zeros((len(self._circuit.connections), len(slots)))
        load[first : first + causes.loads] = (causes.reach.sizes_mw[slots] * share[: causes.loads]).T
        load[first + causes.loads :] = (self._further_mw * share[causes.loads :])[:, None]
        return load

    @cached_property
    def source_shift(self) -> Floats:
        """By gauge."""
        causes = self._causes
        return causes.by_source * self._mean[causes.source] if self._has_voltage else causes.nothing

    @property
    def source_margin(self) -> float:
        return self._sigmas * _SOURCE_PU * self._has_voltage

    def margins(self, gradients: Floats, rows: Ints, slots: Ints, seconds: float) -> Floats:
        """By how much these gauges may be higher than estimated, at any time within `seconds`."""
        channels = self._channels
        surprises = channels.surprise.tolist()
        usual = channels.surprise[channels.size > 0].tolist() or surprises or [1.0]
        measured, mean = dict(zip(channels.row.tolist(), surprises, strict=True)), sum(usual) / len(usual)
        surprise = np.array([measured.get(row, mean) for row in rows.tolist()])
        loadings, before = self._loadings(gradients, rows, slots)
        variances: Floats = self._unknown(loadings, before) + before * surprise * (seconds / DRIFT_SECONDS)
        return self._sigmas * np.sqrt(variances)

    def _unknown(self, loadings: Floats, before: Floats) -> Floats:
        """What the readings leave of these variances."""
        after: Floats = np.maximum(before - ((loadings @ self._seen.T @ self._whiten.T) ** 2).sum(axis=1), 0.0)
        return after

    def errors(self, new: Channels) -> tuple[Floats, Floats]:
        """With which this estimate foretold new readings, and the standard deviations that it reckoned with."""
        loadings, before = self._loadings(new.gradients, new.row, new.slot)
        return new.residual - loadings @ self._mean, np.sqrt(self._unknown(loadings, before) + 2 * _noise(new))

    def planned_mw(self, slot: int) -> Floats:
        """By connection: more than a plan adds to the heaviest slot, for `load_factor` and `further_loads`."""
        causes, first = self._causes, self._circuit.places.start
        load, consumes = np.zeros(len(self._circuit.connections)), causes.consumes
        heaviest_mw = causes.reach.sizes_mw[self._circuit.heaviest_slot()]
        load[first + consumes] = (self.load_factor(slot) - 1) * heaviest_mw[consumes]
        load[first + causes.loads :] = np.maximum(self._further_mw * self._share[causes.loads :], 0.0)
        return _PLANNED_RESERVE * load

    def further_loads(self) -> list[tuple[str, str, float]]:
        """Bus, wiring and kW of what the forecast does not explain."""
        circuit, loads = self._circuit, self._causes.loads
        kw = (1e3 * self._further_mw * self._share[loads:]).round(3).tolist()
        places = zip(circuit.connections[circuit.places.start + loads :], kw, strict=True)
        return [(circuit.network.bus_ids[each.bus], each.phases, p_kw) for each, p_kw in places if p_kw]

    def load_factor(self, slot: int) -> float:
        """Measured over forecast consumption."""
        causes, total = self._causes, self._causes.consumption_mw.item(slot)
        added = float(causes.reach.sizes_mw[slot][causes.consumes] @ self._share[causes.consumes])
        return max(1 + added / total, 0.0) if total > 0 and math.isfinite(added) else 1.0


def _noise(channels: Channels) -> Floats:
    """As variances."""
    return np.where(channels.size > 0, _METER_SHARE * channels.size, _METER_PU) ** 2


def _whitening(covariance: Floats) -> Floats:
    """The inverse of its Cholesky factor, straight from LAPACK: for a few channels, NumPy's checks cost the most."""
    if not len(covariance):
        return covariance
    factor, fault = dpotrf(covariance, lower=True)
    if fault:
        raise np.linalg.LinAlgError("The channels' covariance is not positive definite.")
    inverse: Floats = dtrtri(factor, lower=True)[0]
    return inverse


@lean_kernel
def _fill_further(gradients: Floats, bus: Ints, first: int, behind: Ints, shown: Floats, further_mw: Floats) -> None:
    """Spreads what each channel shows evenly over those of the places behind it that it feeds."""
    for n in range(len(behind)):
        highest = total = 0.0
        for k in range(first, len(bus)):
            highest = max(highest, abs(gradients[n, k]) * (bus[k] == behind[n]))
        for k in range(first, len(bus)):
            if bus[k] == behind[n] and abs(gradients[n, k]) > highest / 4:
                total += abs(gradients[n, k])
        for k in range(first, len(bus)):
            if bus[k] == behind[n] and abs(gradients[n, k]) > highest / 4:
                further_mw[k - first] = max(further_mw[k - first], shown[n] / total)


@lean_kernel
def _fill_loadings(
    gradients: Floats, rows: Ints, slots: Ints, reach: _Reach, further_mw: Floats, source: Ints, by_source: Floats,
    loadings: Floats, variances: Floats,
) -> None:  # fmt: skip
    places, loads = len(reach.own), reach.sizes_mw.shape[1]
    for n, row in enumerate(rows):
        gradient, sizes_mw, out = gradients[n, -places:], reach.sizes_mw[slots[n]], loadings[n]
        for k in range(loads):
            out[k] = gradient[k] * sizes_mw[k]
        for k in range(loads, places):
            out[k] = gradient[k] * further_mw[k - loads]
        for k in range(places, len(out)):
            out[k] = 0.0
        variance = 0.0
        for run in range(len(reach.runs) - 1):
            first, effects, squares = reach.runs[run], 0.0, 0.0
            for k in range(first, reach.runs[run + 1]):
                effects += out[k]
                out[k] *= reach.own[first]
                squares += out[k] * out[k]
            out[reach.shared[0, first]] += effects * reach.deviation[0, first]
            out[reach.shared[1, first]] += effects * reach.deviation[1, first]
            variance += squares
        out[source[row]] = by_source[row]
        for k in range(places, len(out)):
            variance += out[k] * out[k]
        variances[n] = variance
