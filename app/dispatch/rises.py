"""A rise in the base load can hide behind a vehicle that has just left, or that may have followed a higher limit.

To take every such reading at its worst would count those vehicles twice, and so cut each limit that was just raised. So
the worst is taken only where the vehicles alone cannot have given the reading: the base load has then moved, and
nothing tells how far.
"""

import numpy as np

from app.dispatch.drawn import Drawn
from app.dispatch.learning import RISE_SECONDS
from app.dispatch.memory import Channel, Reading
from app.dispatch.readings import Compared

_UNSURE = 0.05  # of a leaver's last draw: how far the meter may be from that and still show it


def suspect_rises(compared: list[Compared], usual_errors: dict[Channel, float], drawn: Drawn) -> None:
    """Sets `hidden` of currents and powers. A load that one phase of a meter betrays may be on the others too."""
    flows = [each for each in compared if each.reading.kind != "voltage" and each.reading.channel in usual_errors]
    if not any(each.reading.blur_up for each in flows):
        return
    risen = {each.reading.channel[:2] for each in flows if _has_risen(each, usual_errors[each.reading.channel], drawn)}
    for reading, before, expected, _ in flows:
        if reading.channel[:2] in risen:
            reading.hidden, reading.hidden_at = reading.blur_up, reading.at
        elif before and expected.base is not None and _is_suspect(before, reading.at):
            reading.hidden = min(max(expected.base + before.hidden - reading.base, 0.0), reading.blur_up)
            reading.hidden_at = before.hidden_at


def _is_suspect(reading: Reading, at: float) -> bool:
    """Until the sessions have shown their new draw. On a large site, some always have yet to."""
    return at - reading.hidden_at <= RISE_SECONDS


def _has_risen(compared: Compared, usual_error: float, drawn: Drawn) -> bool:
    """Those who have left are either in the reading or not, but those who rise may be anywhere on their way."""
    reading, _, expected, slopes = compared
    if expected.base is None or (excess := reading.base + reading.blur_up - expected.base) <= usual_error:
        return False
    left, left_at_most = (float(np.maximum(slopes, 0.0) @ mw) for mw in drawn.leavers)
    rising, slack = max(expected.most - expected.least - left_at_most, 0.0), usual_error + _UNSURE * left
    return excess > rising + slack and not left - slack <= excess <= left + rising + slack
