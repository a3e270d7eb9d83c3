"""The operator's third rank: the price of energy, and of peaks above those that are paid for already."""

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from app.grid.arrays import Floats
from app.planning.objective.cost import Standing
from app.planning.objective.meters import Meters
from app.planning.problem.problem import Problem
from app.planning.problem.solution import Solution
from app.planning.ragged import summing
from app.planning.safety.probe import Probe

_TOLERANCE = 1e-3  # of all energy at the unit price
_TIE_WEIGHT = 0.03  # the most, where one price has to be weighed against another or against a peak
_TIE_SHARE = 1 / 3  # of the step to the next price: the wishes of both slots together stay below it
_LITTLE = 1e-3  # of a feeder's highest charging
_SAME_PRICE = 9  # decimals


class Bill:
    """In units of what a vehicle can save on a unit of energy: the spread of prices, and a peak's price over a day."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        grid, limits, timeline = problem.scenario.grid, problem.forecast_limits, problem.timeline
        slots, counts = timeline.slots, problem.options.cost_weight > 0
        self.by_feeder = summing(problem.feeder, len(grid.pccs))  # feeder x connection
        self.base_supply: Floats = limits.flow.supplied_mw(limits.base_state)[:, :slots].copy()  # feeder x slot
        by_station = summing(problem.connections.station, len(grid.stations))
        drawn = np.zeros((len(grid.stations), slots))
        drawn[:, 0] = limits.drawn_by_station
        np.add.at(self.base_supply, problem.station_feeder, drawn)

        metered = [*grid.pccs, *grid.stations]
        priced = np.array([n for n, meter in enumerate(metered) if meter.peak_price_per_kw > 0 and counts], np.int64)
        peak_price = 1e3 * np.array([metered[n].peak_price_per_kw for n in priced], float)
        base = np.vstack([self.base_supply, drawn])[priced]
        # A peak is free up to the one that is paid for, and up to what the base load causes anyway.
        free = np.maximum([metered[n].peak_so_far_kw / 1e3 for n in priced], base.max(axis=1, initial=-np.inf))

        prices = timeline.prices()
        price = (
            np.zeros(slots) if prices is None or not counts else problem.horizon.kwh_per_unit * (prices - prices.min())
        )
        unit = float(price.max() + peak_price.max(initial=0.0) / slots)
        self.varies, unit = unit > 0, unit or 1.0
        self.slot_price = price / unit  # all the energy is held, so only differences matter
        meter, slot = np.divmod(np.arange(len(priced) * slots), slots)
        weights = csr_array(vstack([self.by_feeder, by_station], format="csr")[priced[meter]])
        self._peaks = Meters.of(
            problem, weights, slot, (base - free[:, None]).ravel(), peak_price / unit, group_size=slots
        )
        self._priced_pccs = priced[priced < len(grid.pccs)]
        self.meters_losses = len(self._priced_pccs) > 0
        self.dearest = 1 + 2 * float(self._peaks.linear.max(initial=0.0))  # a station's peak and its PCC's
        self._levels, self._level = np.unique(np.round(self.slot_price, _SAME_PRICE), return_inverse=True)

    def peaks(self, load: Floats) -> Meters:
        """A PCC's meter also reads the losses that charging causes. They are in proportion to this load's."""
        if not self.meters_losses:
            return self._peaks
        limits, slots = self.problem.forecast_limits, np.arange(self.problem.timeline.slots)
        probe = Probe(limits, load[:, slots], slots)
        added = limits.flow.supplied_mw(probe.state) - limits.flow.supplied_mw(limits.base_state)[:, slots]
        charging = (self.by_feeder @ (probe.load + limits.drawn[:, slots]))[self._priced_pccs]
        added = added[self._priced_pccs]
        # A slot with little charging takes after the feeder's mean.
        little = _LITTLE * charging.max(axis=1, keepdims=True) + 1e-12
        mean = (added + little).sum(axis=1, keepdims=True) / (charging + little).sum(axis=1, keepdims=True)
        factor = np.ones(len(self._peaks.offset))
        factor[: added.size] = ((added + mean * little) / (charging + little)).ravel()
        return self._peaks._replace(matrix=csr_array(diags_array(factor) @ self._peaks.matrix))

    def standing(self, solution: Solution) -> Standing:
        peaks = 0.0
        if len(self._peaks.offset):
            meters = self.peaks(load := solution.load())
            peaks = meters.cost(meters.matrix @ load.ravel())
        return Standing(
            float(self.slot_price[solution.layout.slot] @ solution.x) + peaks, _TOLERANCE * self.problem.energy
        )

    def tie_weights(self) -> Floats:
        """By slot: how much a wish for timing may weigh, so that it only decides between slots of one price."""
        if not self.varies:
            return np.ones(len(self._level))
        steps = np.diff(self._levels, prepend=-np.inf, append=np.inf)
        is_plain = len(self._levels) == 2 and not len(self._peaks.offset)  # then only their order matters
        weights: Floats = np.minimum(
            np.minimum(steps[:-1], steps[1:]) * _TIE_SHARE, np.inf if is_plain else _TIE_WEIGHT
        )
        return weights[self._level]

    def places_among_equals(self) -> Floats:
        """By slot: the share of the slots of its price that come before it."""
        order, counts = np.argsort(self._level, kind="stable"), np.bincount(self._level)
        places = np.empty(len(order))
        places[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return places / counts[self._level]
