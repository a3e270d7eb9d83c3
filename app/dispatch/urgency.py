"""What a kWh is worth to a vehicle now: it rises with the chance that it could not be had later at no cost to anyone.

Room is short now, and will be for a time that nobody knows. A vehicle that can still take the rest of its need after
that loses nothing by waiting, and then fills room that would be idle. The time is taken to be exponential, so the
chance falls exponentially with the time that the vehicle has to spare, and is averaged over when it may leave.

That alone would leave those who are thought to stay long with nothing when they go early. So the first part of a need
has a worth of its own, which is the same for each driver, and thus more for each kWh of a small need.
"""

import numpy as np

from app.dispatch.habits import Prospect
from app.grid.arrays import Flags, Floats

_SHORT_SHARE = 0.2  # room stays short, on average, for this share of the stay that the hungry have left
_DOUBT = 0.5  # chances are raised to this power, as drivers surprise more often than a log-normal has it
_ANY = 0.03  # the worth of a kWh that could surely be had later
_LARGE = 0.125  # this power of the need: a small one that is kept for last keeps the site busy as well as a large one
_FIRST_RESERVE = 5.0  # a first part is at risk if the driver may leave within so many times the time that it takes
_SMALL_SHARE = 0.1  # of the usual first part: none counts as smaller, or the smallest would outweigh all else

# Quantiles of the stay and their weights. They reach far out, since an early departure is rare and costs most.
_SHARES = np.array([[0.01], [0.06], [0.22], [0.5], [0.78], [0.94], [0.99]])
_WEIGHTS = np.array([0.025, 0.095, 0.23, 0.3, 0.23, 0.095, 0.025])


def urgency(prospect: Prospect, most_kw: Floats, is_hungry: Flags, first_share: float, call_hours: float) -> Floats:
    """By vehicle. Only the ratios matter. `call_hours` is the time until the next chance to decide."""
    if not (hungry := np.count_nonzero(is_hungry)):
        return np.ones(len(most_kw))
    short_hours = _SHORT_SHARE * (prospect.hours @ is_hungry) / hungry
    spare_hours = np.maximum(prospect.stay.quantile(_SHARES) - prospect.kwh / most_kw, 0.0)
    worth: Floats = _ANY + (_WEIGHTS @ np.exp(-spare_hours / short_hours)) ** _DOUBT
    if first_share:
        usual_kwh = first_share * float((prospect.need.so_far + prospect.kwh) @ is_hungry) / hungry
        worth += _first_part(prospect, most_kw, first_share, usual_kwh, call_hours)
    worth *= (1 + prospect.kwh) ** _LARGE
    return worth


def _first_part(prospect: Prospect, most_kw: Floats, share: float, usual_kwh: float, call_hours: float) -> Floats:
    """1 for a driver with the usual first part who surely lacks it and is about to leave."""
    need = prospect.need
    lacks_it = need.exceeds(need.so_far * (1 / share - 1))
    first_kwh = share * (need.so_far + need.quantile(1 - np.maximum(lacks_it, 1e-6) / 2))  # its median, if so
    stays = prospect.stay.exceeds(call_hours + _FIRST_RESERVE * np.maximum(first_kwh - need.so_far, 0.0) / most_kw)
    worth: Floats = lacks_it * np.maximum(1 - stays, 0.0) ** _DOUBT / (first_kwh / usual_kwh + _SMALL_SHARE)
    return worth
