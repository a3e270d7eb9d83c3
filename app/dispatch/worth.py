"""What each vehicle may get, and what each further level is worth to it.

Every kW has some worth, so that room is used in the way that gives the most power. How much is the vehicle's `urgency`.
Factors on that keep setpoints steady and waste small, and follow the plan where it is a near thing.
"""

from typing import NamedTuple

import numpy as np

from app.dispatch.guide import Guide
from app.dispatch.habits import Prospect
from app.dispatch.learning import is_starting, likely_level, useful_level
from app.dispatch.memory import Visit
from app.dispatch.sharing import Claims
from app.dispatch.sockets import Socket
from app.dispatch.urgency import urgency
from app.grid.arrays import Flags, Floats

_STEADY, _PLANNED = 1.1, 1.05  # on the levels up to the last limit, and up to the plan's
# On the least of a vehicle that is charging, by its pauses so far. Some cars do not wake up again, so each weighs more,
# and in the end more than a newcomer.
_RUNNING = 1.2, 1.8, 4.0, 14.0, 70.0, 1e5
_HIGH = 0.55  # at its maximum: like vehicles share, which hedges against being wrong about any one
_UNLIKELY = 0.25  # on levels that it may well not take
_TAIL = 3.0  # one that takes less than its least wastes the rest: this power of the share that it uses
_STARTING = 1e3  # on the least level of a newcomer, whose draw is yet to be seen
_SPARE = 1e-4  # the worth of a level that it does not use: it keeps that only as long as nobody else can use it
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
    running = _RUNNING[min(visit.pauses, len(_RUNNING) - 1)] if visit.limit else 1.0
    return (
        *levels,
        levels.most if visit.faulty else useful_level(visit, levels, in_amperes, at),
        likely_level(visit, levels, socket),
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

    ladder = [_rounded_up(least * (facts.own_most / least) ** rung, facts) for rung in _LADDER]
    tops = np.sort(np.minimum([least, facts.last, planned, facts.likely, useful, wish, *ladder], wish), axis=0)
    middle, own_most = tops / 2, np.maximum(facts.own_most, 1e-3)
    middle[1:] += tops[:-1] / 2
    factor = (
        np.where(tops <= least, _least_factors(facts, useful), 1.0)
        * np.where(tops <= facts.last, _STEADY, 1.0)
        * np.where(tops <= planned, _PLANNED, 1.0)
        * np.where(tops <= facts.likely, 1.0, _UNLIKELY)
        * np.minimum(own_most / least, 1.0) ** _TAIL
        * _HIGH ** np.minimum(middle / own_most, 1.0)
    )
    per_kw = urgency(prospect, own_most * facts.kw_per_level, facts.useful > 0, first_share, valid_seconds / 3600)
    per_kw *= facts.priority / facts.priority.min(initial=np.inf)
    worth = facts.kw_per_level * (_SPARE + (tops <= useful) * per_kw * factor)
    claims = Claims(least, step, tops.T, worth.T)
    return Wants(claims, facts.kw_per_level, useful, is_held_back & (planned < facts.most), capped < facts.most)


def _least_factors(facts: _Facts, useful: Floats) -> Floats:
    """Those who are charging hold on the less, the further they are outranked by one who waits."""
    highest = facts.priority.max(where=(facts.last == 0) & (useful > 0), initial=0.0)
    gives_way = (facts.last > 0) & (facts.priority < highest) & np.isinf(facts.fallback)
    factors: Floats = facts.least_factor ** (facts.priority / np.where(gives_way, highest, facts.priority))
    return factors


def _rounded_up(levels: Floats, facts: _Facts) -> Floats:
    rounded: Floats = np.maximum(np.ceil(levels / facts.step - 1e-6) * facts.step, facts.least)
    return rounded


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
