"""What each vehicle may get, and what each further level is worth to it.

Every kW has some worth, so that room is used in the way that gives the most power. It is worth more to a vehicle that
has little time to spare or lacks its first part. Factors on that keep setpoints steady and waste small, and follow the
plan where it is a near thing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from app.dispatch.guide import Guide
from app.dispatch.habits import Prospect
from app.dispatch.learning import is_starting, likely_level, useful_level
from app.dispatch.memory import Visit
from app.dispatch.sharing import Claims
from app.dispatch.sockets import Socket
from app.grid.arrays import Flags, Floats

# Pairs are for a grid whose drivers keep their word and for one whose drivers do not, by the spread of their errors.
_SPREADS = 0.22, 0.35
_ANY = 0.1, 0.3  # the worth of any kW; up to 1 is added as time runs short
_LATER_SHARE = 0.8, 0.4  # of its own maximum: what a vehicle can count on later, while room is short
_SHORT_OF_TIME = 0.5, 0.3  # time runs short when this share of the usual stay is to spare
_GRADUAL, _LEAST_GRADUAL = 1.4, 0.5  # and does so over this share of it for each unit of spread, or at least this
_FIRST_PART, _FIRST_AT_RISK = 0.35, 1.0  # added in a first part: for each unit of spread, and when it is at risk

# Factors on the levels up to: the last limit; the plan's; what would just meet its need by the time it leaves; and the
# least, for a vehicle that is charging, and again for each pause that it has had.
_STEADY, _PLANNED, _NEEDED, _RUNNING, _PAUSED = 1.06, 1.05, 1.6, 1.05, 1.15
_HIGH = 0.7  # at its maximum: a car that is full midway through a call's time then wastes less
_UNLIKELY = 0.5  # on levels that it may well not take
_TAIL = 3.0  # one that takes less than its least wastes the rest: this power of the share that it uses
_STARTING = 100.0  # on the least level of a newcomer, whose draw is yet to be seen
_SPARE = 1e-3  # the worth of a level that it does not use: it keeps that only as long as nobody else can use it
_EARLY_SHARE, _EARLY_SECONDS, _MORE = 0.3, 3600.0, 1.25  # kept in hand of a stay, at most this; and of a need
_LADDER = np.array([0.25, 0.5, 0.75])  # further tiers, on a logarithmic scale from its least to its maximum


class Wants(NamedTuple):
    """By vehicle, in levels."""

    claims: Claims
    kw_per_level: Floats
    useful: Floats
    is_held_back: Flags  # by the plan
    is_capped: Flags  # by `max_kwh`


class _Facts(NamedTuple):
    """By vehicle."""

    least: Floats
    most: Floats
    step: Floats
    kw_per_level: Floats
    useful: Floats
    likely: Floats
    own_most: Floats  # its charger's, until it has shown a lower one or is full
    last: Floats
    least_factor: Floats
    priority: Floats
    charged_kwh: Floats
    most_kwh: Floats
    fallback: Floats  # infinite unless that is what it gets


def _facts(visit: Visit, socket: Socket, at: float) -> tuple[float, ...]:
    levels, in_amperes = socket.levels(visit), socket.in_amperes
    running = _RUNNING * _PAUSED ** min(visit.pauses, 20) if visit.limit else 1.0
    return (
        *levels,
        levels.most if visit.faulty else useful_level(visit, levels, in_amperes, at),
        likely_level(visit, levels, in_amperes),
        visit.own_most or levels.most,
        visit.limit or 0.0,
        _STARTING if visit.faulty or is_starting(visit, at) else running,
        visit.priority or 1.0,
        visit.charged_kwh + visit.drawn_kw * max(at - visit.read_at, 0.0) / 3600,  # its meter may lag
        np.inf if visit.max_kwh is None else visit.max_kwh,
        visit.fallback if visit.faulty else np.inf,
    )


def wants(
    visits: list[Visit], sockets: list[Socket], prospect: Prospect, guide: Guide | None, first_share: float, at: float,
    valid_seconds: float,
) -> Wants:  # fmt: skip
    table = np.array([_facts(visit, socket, at) for visit, socket in zip(visits, sockets, strict=True)])
    facts = _Facts._make(table.reshape(-1, len(_Facts._fields)).T)
    least, step, kwh_per_level = facts.least, facts.step, facts.kw_per_level * valid_seconds / 3600
    planned_kw, is_held_back = _advice(visits, prospect, facts.own_most * facts.kw_per_level, guide, at)
    planned = _rounded_up(planned_kw / facts.kw_per_level, facts) * (planned_kw > 0)

    capped = (facts.most_kwh - facts.charged_kwh) / kwh_per_level
    allowed = np.minimum.reduce([facts.most, capped, facts.fallback, np.where(is_held_back, planned, np.inf)])
    useful = np.minimum(facts.useful, allowed)
    # A vehicle that is full is offered its least while there is room, since it may start again.
    wish = np.minimum(np.maximum.reduce([useful, facts.last, least]), allowed)
    wish, useful = (np.where(level >= least - 1e-9, level, 0.0) for level in (wish, useful))

    likely = np.minimum(facts.likely, _rounded_up(prospect.kwh / kwh_per_level, facts))
    ladder = [_rounded_up(least * (facts.own_most / least) ** rung, facts) for rung in _LADDER]
    tops = np.sort(np.minimum([least, facts.last, planned, likely, useful, wish, *ladder], wish), axis=0)
    middle_kw = (tops - np.diff(tops, axis=0, prepend=0.0) / 2) * facts.kw_per_level
    most_kw, spread = (facts.own_most * facts.kw_per_level).clip(min=1e-3), prospect.spread
    is_needed = ndtr(np.log(prospect.kwh / prospect.hours / middle_kw.clip(min=1e-9)) / spread)
    factor = (
        np.where(tops <= least, facts.least_factor, 1.0)
        * np.where(tops <= facts.last, _STEADY, 1.0)
        * np.where(tops <= planned, _PLANNED, 1.0)
        * np.where(tops <= likely, 1.0, _UNLIKELY)
        * np.minimum(facts.own_most / least, 1.0) ** _TAIL
        * _NEEDED**is_needed
        * _HIGH ** np.minimum(middle_kw / most_kw, 1.0)
    )
    # Priorities are scaled to the lowest, so that what is spare is never worth more than what is used.
    per_kw = facts.priority / facts.priority.min(initial=np.inf) * _urgency(prospect, facts, most_kw, first_share)
    worth = facts.kw_per_level * np.where(tops <= useful, per_kw * factor, _SPARE)
    claims = Claims(least, step, tops.T, worth.T)
    return Wants(claims, facts.kw_per_level, useful, is_held_back & (planned < facts.most), capped < facts.most)


def _rounded_up(levels: Floats, facts: _Facts) -> Floats:
    rounded: Floats = np.maximum(np.ceil(levels / facts.step - 1e-6) * facts.step, facts.least)
    return rounded


def _urgency(prospect: Prospect, facts: _Facts, most_kw: Floats, first_share: float) -> Floats:
    """Time to spare is measured against the stay that is left to those who are there."""
    spread = np.median(prospect.spread) if len(most_kw) else 1.0
    any_kw, later_share, short = (np.interp(spread, _SPREADS, pair) for pair in (_ANY, _LATER_SHARE, _SHORT_OF_TIME))
    later_kw, is_hungry = later_share * most_kw, facts.useful > 0
    usual_hours = np.median(prospect.hours[is_hungry]) if is_hungry.any() else 1.0
    to_spare = (prospect.hours - prospect.kwh / later_kw) / usual_hours
    is_pressed = expit((short - to_spare) / np.maximum(_GRADUAL * prospect.spread, _LEAST_GRADUAL))
    first_kwh = first_share * (facts.charged_kwh + prospect.kwh) + 1e-9
    in_first_part = ndtr(np.log(first_kwh / (facts.charged_kwh + 1e-6)) / prospect.kwh_spread)
    at_risk = np.minimum(first_kwh / later_kw / prospect.hours, 1.0) ** 2
    urgency: Floats = any_kw + is_pressed + in_first_part * (_FIRST_PART * prospect.spread + _FIRST_AT_RISK * at_risk)
    return urgency


def _advice(
    visits: list[Visit], prospect: Prospect, most_kw: Floats, guide: Guide | None, at: float
) -> tuple[Floats, Flags]:
    """The plan's kW, and whether that is the most. A price holds back only a driver with time in hand."""
    planned_kw, is_held_back = np.zeros(len(visits)), np.zeros(len(visits), np.bool_)
    if guide is None:
        return planned_kw, is_held_back
    for n, (visit, likely_kwh, kw) in enumerate(zip(visits, prospect.kwh.tolist(), most_kw.tolist(), strict=True)):
        lacks_kwh = likely_kwh if visit.energy_kwh is None else visit.energy_kwh - visit.charged_kwh
        if advice := guide.advice(visit.id, visit.station, at, lacks_kwh):
            planned_kw[n] = advice.kw
            is_held_back[n] = advice.holds_back and (guide.levels_load or _has_time(visit, lacks_kwh, kw, at))
    return planned_kw, is_held_back


def _has_time(visit: Visit, lacks_kwh: float, most_kw: float, at: float) -> bool:
    """Whether it could still be served if it left somewhat before its word and took somewhat more."""
    if visit.departure is None or not most_kw:
        return False
    early_seconds = min(_EARLY_SHARE * (visit.departure - visit.arrival), _EARLY_SECONDS)
    return at + 3600 * _MORE * lacks_kwh / most_kw < visit.departure - early_seconds
