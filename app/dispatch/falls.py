"""A meter and a session are never read at the same moment. If a vehicle stops in between, the base load seems to fall.

So a fall that a stop could explain is believed only as far as the sessions still show their draw when they are read
again.
"""

from functools import cache

import numpy as np

from app.dispatch.base_load import Causes
from app.dispatch.directions import has_direction
from app.dispatch.drawn import Drawn
from app.dispatch.readings import Compared

_LIKE_A_STOP = 0.5  # of the least that a stop takes away: a smaller fall is more likely the base load's own
_TELLING = 1 / 8  # of the largest of those: a vehicle that does less to a channel is on another phase or far away
_AWAITED_SECONDS = 300.0  # for all sessions to be read again; after that a newer fall takes the place of the old one


class Falls:
    def __init__(self, drawn: Drawn, causes: Causes) -> None:
        self._drawn, self._causes = drawn, causes
        self._unread_since, self._dropped_since = cache(drawn.unread_since), cache(drawn.dropped_since)

    def hold(self, compared: Compared) -> None:
        reading, before, expected, slopes = compared
        worse = -1.0 if reading.kind == "voltage" else 1.0
        if expected.base is None or (fall := worse * (expected.base - reading.base)) <= 0:
            return
        slopes = np.maximum(slopes, 0.0)
        stoppable = float(slopes @ self._unread_since(reading.at))
        held = min(fall, stoppable)
        stops = slopes * self._drawn.smallest
        may_turn = has_direction(reading, self._causes) and reading.value < stoppable  # then a stop shows as any size
        if not may_turn and fall < _LIKE_A_STOP * stops.min(where=stops > _TELLING * stops.max(), initial=np.inf):
            return
        shown = worse * (reading.base - expected.forecast)  # the forecast may be another by the time it is believed
        fell = reading.at, shown
        if before:  # a meter that lags has missed what the vehicles have added since
            added = expected.least - before.least_then if worse > 0 else before.most_then - expected.most
            fell = reading.at, shown + max(added, 0.0)
        if before and before.fell_at:
            unread = float(slopes @ self._unread_since(before.fell_at))
            held = min(held, before.fell_to + unread + float(slopes @ self._dropped_since(before.fell_at)) - shown)
            if unread and reading.at - before.fell_at < _AWAITED_SECONDS:
                fell = before.fell_at, before.fell_to
        if held > 0:
            reading.fell_at, reading.fell_to = fell
            reading.base, reading.blur_down = reading.base + worse * held, reading.blur_down + held
            reading.if_import = max(
                reading.if_import - held, min(before.if_import if before else 0.0, stoppable - held)
            )
