"""What it costs to hold a plug that a driver who has not asked yet may need.

Expected groups are means, so they fit wherever the plugs suffice on average, and they make way wherever they have the
range. Real drivers come at random, and a full station turns away those who cannot or will not drive on. Erlang's loss
formula says how many more of them that is with one plug less.
"""

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from app.grid.arrays import Floats
from app.planning.problem.problem import Problem

_STUCK_SHARE = 0.25  # of those with the range to go elsewhere: they decline, or find no plug there either
CERTAINTY = 0.5  # of energy that those who have not asked may lose, against the least priority of those who have


def crowding_toll(problem: Problem, weight: float, hurdle: Floats | float = 0.0) -> Floats:
    """By choice: `weight` times the energy that others lose by it, beyond the least of its vehicle's choices.

    What a redirection spares them counts only above its `hurdle`.
    """
    choices, fleet = problem.choices, problem.fleet
    if problem.whole == len(fleet.home) or np.isinf(problem.outlets.count).all():
        return np.zeros(len(choices.km))
    default, firsts = fleet.default[choices.vehicle], fleet.choice_ptr[:-1]
    lost = weight * _lost_energy(problem) * (choices.vehicle < problem.known)
    more = lost - lost[default]
    toll = np.where(more < 0, np.minimum(more + hurdle, 0.0), more) * ~choices.turned_away
    # Nobody is turned away to keep a plug free.
    toll = np.where(choices.turned_away, np.maximum.reduceat(toll, firsts)[choices.vehicle], toll)
    above_least: Floats = toll - np.minimum.reduceat(toll, firsts)[choices.vehicle]
    return above_least


def _lost_energy(problem: Problem) -> Floats:
    """By choice, with all other requests where they would be if nothing spoke against it."""
    choices, fleet, slots = problem.choices, problem.fleet, problem.horizon.slots
    plugs = np.bincount(problem.outlets.station, problem.outlets.count)
    station, is_group = choices.station[fleet.default], np.arange(len(fleet.home)) >= problem.whole
    may_move = np.logical_or.reduceat(choices.redirected, fleet.choice_ptr[:-1])
    stuck, arrival = is_group * np.where(may_move, _STUCK_SHARE, 1.0), problem.vehicles.arrival

    def present(vehicles: Floats, begin: Floats) -> Floats:
        """Station x slot, in the middle of the slot."""
        steps = np.zeros((len(plugs), slots + 1))
        for time, sign in (begin, 1), (np.maximum(fleet.end, begin), -1):
            np.add.at(steps, (station, np.clip(np.ceil(time - 0.5), 0, slots).astype(np.int64)), sign * vehicles)
        return np.cumsum(steps[:, :-1], axis=1)

    offered = np.maximum(present(stuck * fleet.size, arrival), 0.0)
    free = np.minimum(plugs[:, None] - present((~is_group).astype(np.float64), choices.begin[fleet.default]), 1e6)
    asked = np.zeros((len(plugs), slots))
    np.add.at(asked, (station, np.clip(arrival, 0, slots - 1).astype(np.int64)), stuck * fleet.need)

    # At its own station a vehicle is among those who are present already.
    running = np.zeros((2, len(plugs), slots + 1))
    for is_own in 0, 1:
        left = np.maximum(free + is_own, 1.0)
        running[is_own, :, 1:] = np.cumsum(asked * (_blocked(left - 1, offered) - _blocked(left, offered)), axis=1)
    own = (choices.station == station[choices.vehicle]).astype(np.int64)

    def until(time: Floats) -> Floats:
        time = np.clip(time, 0, slots)
        slot = np.minimum(time.astype(np.int64), slots - 1)
        before, after = running[own, choices.station, slot], running[own, choices.station, slot + 1]
        total: Floats = before + (time - slot) * (after - before)
        return total

    # A wait frees no plug for others, so it counts from when the vehicle is there.
    return until(fleet.end[choices.vehicle]) - until(choices.begin - choices.wait)


def _blocked(plugs: Floats, offered: Floats) -> Floats:
    """Erlang's B: the share of arrivals that find all plugs taken, if with enough plugs `offered` would be present."""
    at_most = pdtr(plugs, offered)
    exactly = np.exp(xlogy(plugs, offered) - offered - gammaln(plugs + 1))
    overloaded = np.maximum(1 - plugs / np.maximum(offered, 1.0), 0.0)  # its limit, where the terms underflow
    share: Floats = np.divide(exactly, at_most, out=overloaded, where=at_most > 1e-280)
    return share
