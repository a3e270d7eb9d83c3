"""What each vehicle may get, and what each further level is worth to it.

A kW is worth 1, so that room is used in the way that gives the most power. It is worth more to a vehicle that is
likely to leave short. What is added to that keeps setpoints steady, and follows the plan where that is a near thing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from app.dispatch.guide import Guide
from app.dispatch.habits import Prospect
from app.dispatch.learning import is_starting, likely_level, useful_level
from app.dispatch.memory import Visit
from app.dispatch.sharing import Claims
from app.dispatch.sockets import Socket
from app.grid.arrays import Flags, Floats

_URGENT = 2.0  # added for a vehicle that is sure to leave short
_FIRST_PART = 3.0  # and for one that is sure to leave without its first part
_HASTE, _FLOOR = 1.3, 0.1
_K, _T, _H, _A, _B, _SOON = 1.0, 2.0, 3.0, 0.3, 0.0, 0.0
_LADDER = np.array([0.25, 0.5, 0.75])
_LATER_SHARE = 0.5  # of its own maximum: what a vehicle can count on later, while room is short
_LAXITY = 0.1  # added for a need that takes all its stay, so that of two with no risk the tighter goes first

# Factors on the levels up to: the last limit; the least, for a vehicle that is charging, and again for each pause that
# it has had; the plan's.
_STEADY, _RUNNING, _PAUSED, _PLANNED = 1.15, 1.1, 1.15, 1.15
_LEAST, _UNLIKELY = 1.15, 0.5
_FIRST_CALL = 100.0  # on the least level of a newcomer, whose draw is yet to be seen
_SPARE = 1e-3  # the worth of a level that it does not use: it keeps that only as long as nobody else can use it


class Wants(NamedTuple):
    """By vehicle, in levels."""

    claims: Claims
    kw_per_level: Floats
    useful: Floats
    is_held_back: Flags  # by the plan
    is_capped: Flags  # by `max_kwh`


def wants(
    visits: list[Visit], sockets: list[Socket], prospect: Prospect, guide: Guide | None, first_share: float, at: float,
    valid_seconds: float,
) -> Wants:  # fmt: skip
    table = np.array([_facts(visit, socket, at) for visit, socket in zip(visits, sockets, strict=True)]).reshape(-1, 12)
    least, most, step, kw_per_level, useful, likely, own, last, priority, pauses, charged_kwh, capped_kwh = table.T
    is_new, is_faulty = np.isnan(last), np.array([visit.faulty for visit in visits], np.bool_)
    last = np.where(is_new, 0.0, last)
    planned, is_held_back = _advice(visits, prospect, guide, kw_per_level, at)
    planned = np.where(planned > 0, np.maximum(np.ceil(planned / step - 1e-6) * step, least), 0.0)

    allowed = np.minimum(most, (capped_kwh - charged_kwh) / kw_per_level / (valid_seconds / 3600))
    is_capped = allowed < most
    allowed = np.where(is_held_back, np.minimum(allowed, planned), allowed)
    allowed = np.where(is_faulty, np.minimum(allowed, [visit.fallback for visit in visits]), allowed)
    useful = np.where(is_faulty, allowed, np.minimum(useful, allowed))
    # A vehicle that is full is offered its least while there is room, since it may start again.
    wish = np.minimum(np.maximum(useful, np.maximum(last, least)), allowed)
    wish, useful = (np.where(level >= least - 1e-9, level, 0.0) for level in (wish, useful))

    likely = np.minimum(
        likely, np.maximum(np.ceil(prospect.kwh / kw_per_level / (valid_seconds / 3600) / step) * step, least)
    )
    ladder = np.ceil(least[:, None] * (own / least).clip(min=1.0)[:, None] ** _LADDER / step[:, None]) * step[:, None]
    tops = np.sort(
        np.minimum(np.column_stack([least, last, planned, likely, useful, wish, ladder]), wish[:, None]), axis=1
    )
    is_untried = np.array([is_starting(visit, at) for visit in visits], np.bool_)
    first = np.where(is_untried | is_faulty, _FIRST_CALL, np.where(last > 0, _RUNNING * _PAUSED**pauses, 1.0))
    factor = (
        np.where(tops <= least[:, None], _LEAST * first[:, None], 1.0)
        * np.where(tops <= likely[:, None], 1.0, _UNLIKELY)
        * np.where(tops <= last[:, None], _STEADY, 1.0)
        * np.where(tops <= planned[:, None], _PLANNED, 1.0)
    )
    middles = (tops - np.diff(tops, axis=1, prepend=0.0) / 2) * kw_per_level[:, None]
    per_kw = priority[:, None] * _urgency(prospect, middles, own * kw_per_level, charged_kwh, first_share)
    worth = kw_per_level[:, None] * np.where(
        tops <= useful[:, None], per_kw * factor, _SPARE * priority.min(initial=1.0)
    )
    return Wants(Claims(least, step, tops, worth), kw_per_level, useful, is_held_back & (planned < most), is_capped)


def _facts(visit: Visit, socket: Socket, at: float) -> tuple[float, ...]:
    levels = socket.levels(visit)
    return (
        *levels,
        useful_level(visit, levels, socket.in_amperes, at),
        likely_level(visit, levels, socket.in_amperes),
        visit.own_most or levels.most,
        np.nan if visit.limit is None else visit.limit,
        visit.priority or 1.0,
        min(visit.pauses, 20),
        visit.charged_kwh,
        np.inf if visit.max_kwh is None else visit.max_kwh,
    )


def _urgency(prospect: Prospect, kw: Floats, most_kw: Floats, charged_kwh: Floats, first_share: float) -> Floats:
    """What a further kW is worth at these powers: vehicle x tier."""
    needed_kw, spread = prospect.kwh / prospect.hours, np.hypot(prospect.hours_spread, prospect.kwh_spread)
    short = ndtr(np.log(_HASTE * needed_kw[:, None] / kw.clip(min=1e-9)) / spread[:, None])
    first_kwh = first_share * (charged_kwh + prospect.kwh)
    in_first_part = ndtr(np.log((first_kwh + 1e-9) / (charged_kwh + 1e-6)) / prospect.kwh_spread)
    laxity_hours = prospect.hours - _K * prospect.kwh / most_kw.clip(min=1e-3)
    pressing = 1 / (1 + np.exp(((laxity_hours - _T) / _H).clip(-30, 30)))
    first = _FIRST_PART * in_first_part * (1 + _SOON * pressing)
    urgency: Floats = (_FLOOR + pressing + first)[:, None] * (1 + _A * short) + _B * short
    return urgency


def _advice(
    visits: list[Visit], prospect: Prospect, guide: Guide | None, kw_per_level: Floats, at: float
) -> tuple[Floats, Flags]:
    """The plan's level, and whether it is the most. A price holds back only a driver who has said when they leave."""
    planned_kw, is_held_back = np.zeros(len(visits)), np.zeros(len(visits), np.bool_)
    for n, visit in enumerate(visits if guide else ()):
        lacks_kwh = prospect.kwh[n] if visit.energy_kwh is None else visit.energy_kwh - visit.charged_kwh
        if guide and (advice := guide.advice(visit.id, visit.station, at, lacks_kwh)):
            planned_kw[n] = advice.kw
            is_held_back[n] = advice.holds_back and (guide.levels_load or visit.departure is not None)
    return planned_kw / kw_per_level, is_held_back
