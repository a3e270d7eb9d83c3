"""One forecast out of two: the newer in its own time, and the older before and after it, all in the newer's slots."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from app.domain.forecast import ExpectedArrivals, Forecast, Load
from app.grid.arrays import Flags, Floats, Ints

_DECIMALS = 9  # drops the noise of sums
_MOST_KW, _MOST_VEHICLES = 1e9, 1e6  # that a forecast may hold; sums must not make it unreadable
_Series = float | list[float]


@dataclass(frozen=True, slots=True)
class Spliced:
    forecast: Forecast
    guessed_slots: int  # that neither covers
    unpriced_slots: int  # of a forecast with prices: those that took the highest


def spliced(old: Forecast, new: Forecast, first: int, stop: int) -> Spliced:
    """From the newer's slot `first`, which may be negative, up to its slot `stop`, which may be past its end."""
    splice = _Splice(old, new, first, stop)
    price_per_kwh, unpriced = splice.prices()
    changes = {"start": new.slot_start(first), "slots": stop - first, **splice.loads()}
    if price_per_kwh is not None:
        changes["price_per_kwh"] = price_per_kwh
    if old.expected_arrivals or new.expected_arrivals:
        changes["expected_arrivals"] = list(splice.expected_arrivals())
    return Spliced(new.model_copy(update=changes), int(splice.is_gap.sum()), unpriced)


class _Splice:
    """A column is a slot of the older forecast, or after all those, one of the newer."""

    def __init__(self, old: Forecast, new: Forecast, first: int, stop: int) -> None:
        self._old, self._new = old, new
        slot, old_length = np.arange(first, stop), timedelta(minutes=old.slot_minutes)
        edges = np.array([(new.slot_start(n) - old.start) / old_length for n in range(first, stop + 1)])
        self._edges = edges.clip(0, old.slots)  # of the joined slots, counted in the older's
        self._is_new: Flags = (slot >= 0) & (slot < new.slots)
        self._is_old: Flags = ~self._is_new & (np.diff(self._edges) > 0)
        self.is_gap: Flags = ~self._is_new & ~self._is_old

        # A slot takes its loads from one column, so that they are loads which do occur together. Where there is a
        # choice it is the heaviest: a mean would hide a peak that the chargers had to keep clear of.
        total_kw = np.concatenate([_total_kw(old), _total_kw(new)])
        self._column: Ints = np.where(self._is_new, old.slots + slot, np.argmax(total_kw))
        for n in np.flatnonzero(self._is_old):
            begin, end = int(self._edges[n]), int(np.ceil(self._edges[n + 1]))
            self._column[n] = begin + np.argmax(total_kw[begin:end])

    def _picked(self, old: _Series | Floats, new: _Series | Floats) -> Floats:
        both = np.concatenate([np.broadcast_to(old, self._old.slots), np.broadcast_to(new, self._new.slots)])
        picked: Floats = both[self._column].astype(float)
        return picked

    def _old_sums(self, series: _Series) -> Floats:
        """For each joined slot, the sum over the older's slots and parts of slots in it."""
        running = np.append(0.0, np.cumsum(np.broadcast_to(series, self._old.slots)))
        sums: Floats = np.diff(np.interp(self._edges, np.arange(len(running)), running))
        return sums

    def loads(self) -> dict[str, Any]:
        """A number times a profile stays so if both have it. The rest become one series for each way of drawing."""
        old, new = self._old, self._new
        common = Counter(map(_identity, old.loads)) & Counter(map(_identity, new.loads))
        del common[None]
        kept, old_rest, new_rest = _parted(new.loads, common)[0], *(_parted(f.loads, common)[1] for f in (old, new))
        old_kva, new_kva = _by_connection(old, old_rest), _by_connection(new, new_rest)
        for key, like in {_connection(load): load for load in (*old_rest, *new_rest)}.items():
            p_kw, q_kvar = map(self._picked, old_kva[key], new_kva[key])
            if p_kw.any() or q_kvar.any():
                fields = like.model_dump(include={"bus", "phases", "model"}, exclude_unset=True)
                fields |= {"q_kvar": _written(q_kvar)} if q_kvar.any() else {}
                kept.append(Load.model_construct(**fields, p_kw=_written(p_kw)))
        names = dict.fromkeys(load.profile for load in kept if load.profile)
        profiles = {name: self._picked(old.profiles[name], new.profiles[name]).tolist() for name in names}
        return {"loads": kept} | ({"profiles": profiles} if profiles or new.profiles else {})

    def prices(self) -> tuple[_Series | None, int]:
        """A slot without a price takes the highest, so that nothing is put off on a guess. With how many did."""
        old, new = self._old.price_per_kwh, self._new.price_per_kwh
        prices = np.full(len(self._column), np.nan)
        if old is not None:
            share = np.diff(self._edges)
            np.divide(self._old_sums(old), share, out=prices, where=share > 0)
        if new is not None:
            prices[self._is_new] = self._picked(0.0, new)[self._is_new]
        is_known = ~np.isnan(prices)
        known = prices[is_known].round(_DECIMALS)
        # One price all through moves no charging. Dropping it also ends guesses that would be handed on for ever.
        if new is None and not is_known.all() and len(np.unique(known)) <= 1:
            return None, 0
        return _written(np.where(is_known, prices, known.max())), int((~is_known).sum())

    def expected_arrivals(self) -> Iterator[ExpectedArrivals]:
        """Entries of one kind share an entry, so that they do not pile up. Nobody is expected in a gap."""
        olds, news = _by_kind(self._old), _by_kind(self._new)
        for kind, like in (olds | news).items():
            old, new = olds.get(kind), news.get(kind)
            vehicles = self._is_old * self._old_sums(old.vehicles if old else 0.0)
            vehicles += self._is_new * self._picked(0.0, new.vehicles if new else 0.0)
            if vehicles.any():
                changes = {"vehicles": _written(vehicles.clip(0, _MOST_VEHICLES))}
                for name in ("energy_kwh", "stay_minutes"):
                    before = getattr(old, name) if old else float(np.max(getattr(like, name)))
                    after = getattr(new, name) if new else float(np.max(getattr(like, name)))
                    changes[name] = _written(self._picked(before, after))
                yield like.model_copy(update=changes)


def _written(series: Floats) -> _Series:
    values: list[float] = (series.clip(-_MOST_KW, _MOST_KW).round(_DECIMALS) + 0.0).tolist()
    return values if min(values) < max(values) else values[0]


def _identity(load: Load) -> Hashable:
    """None for one that has a value for each slot."""
    return None if isinstance(load.p_kw, list) or isinstance(load.q_kvar, list) else tuple(vars(load).values())


def _parted(loads: list[Load], common: Counter[Hashable]) -> tuple[list[Load], list[Load]]:
    """Those that are counted in `common`, and the rest."""
    left, parts = common.copy(), (list[Load](), list[Load]())
    for load in loads:
        left[identity := _identity(load)] -= 1
        parts[left[identity] < 0].append(load)
    return parts


def _connection(load: Load) -> Hashable:
    return load.bus, load.phases, load.model


def _by_connection(forecast: Forecast, loads: list[Load]) -> defaultdict[Hashable, Floats]:
    """Active and reactive power x slot."""
    profiles = {name: np.array(factors) for name, factors in forecast.profiles.items()}
    sums: defaultdict[Hashable, Floats] = defaultdict(lambda: np.zeros((2, forecast.slots)))
    for load in loads:
        for row, power in zip(sums[_connection(load)], (load.p_kw, load.q_kvar), strict=True):
            row += np.multiply(power, profiles[load.profile] if load.profile else 1.0)
    return sums


def _total_kw(forecast: Forecast) -> Floats:
    by_profile: defaultdict[str | None, Floats] = defaultdict(lambda: np.zeros(forecast.slots))
    for load in forecast.loads:
        by_profile[load.profile] += load.p_kw
    shaped = (kw * forecast.profiles[name] if name else kw for name, kw in by_profile.items())
    return sum(shaped, np.zeros(forecast.slots))


def _by_kind(forecast: Forecast) -> dict[Hashable, ExpectedArrivals]:
    """By all that cannot change from slot to slot, and by number among entries that are alike in that."""
    seen: Counter[str] = Counter()
    entries: dict[Hashable, ExpectedArrivals] = {}
    for entry in forecast.expected_arrivals:
        kind = entry.model_dump_json(exclude={"vehicles", "energy_kwh", "stay_minutes"})
        seen[kind] += 1
        entries[kind, seen[kind]] = entry
    return entries
