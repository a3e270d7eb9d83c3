"""A current shows no direction, and behind generation it may run either way. Exports count as negative.

Two things tell the directions apart: the forecast, and the course of the readings, since a meter rises with the
vehicles' draw on an import and falls with it on an export. An import leaves less room, so it counts until ruled out.
"""

from typing import NamedTuple

import numpy as np

from app.dispatch.base_load import Causes
from app.dispatch.circuit import Solved
from app.dispatch.memory import Reading
from app.dispatch.readings import Expected, take
from app.grid.arrays import Floats, Ints

ERROR_MARGINS = 1.5  # so many wide margins cover the loss of all generation, and more consumption as well
_SWITCHED_ON = 0.5  # of the rating: so large a load may be switched on, however small the forecast's errors are
_NEAR = 0.25  # of a change in the base load: what may be left of it once a reading is turned round
# A direction is shown if the other needs a jump in the base load that is so many times as large, plus this share of
# the rating. Near zero, a current may turn unseen.
_CLEARLY, _UNCLEAR = 3.0, 0.1


class Leeway(NamedTuple):
    """Of a channel, in amperes."""

    error: float  # the most by which its forecast may be wrong
    unused: float  # the most that the vehicles may have drawn beyond what their sessions show


class _Span(NamedTuple):
    """The base loads that a reading allows in one direction."""

    low: float
    high: float

    def nearest(self, base: float) -> float:
        return min(max(base, self.low), self.high)

    def jump_from(self, bases: list[float]) -> float:
        return min((abs(self.nearest(base) - base) for base in bases), default=0.0)


def has_direction(reading: Reading, causes: Causes) -> bool:
    return causes.may_generate and reading.kind in ("line", "transformer")


def directions(causes: Causes, solved: Solved, rows: Ints) -> Floats:
    """Gauge x column: -1 where one of these currents is an export, which more load would lower, and else 1."""
    found, count = np.ones(solved.values.shape), solved.values.shape[1]
    if len(rows) and solved.state.solved.all():
        rows, columns = np.tile(rows, count), np.arange(count).repeat(len(rows))
        gradients = causes.circuit.gradients(solved, rows, columns)
        found[rows, columns] = np.where(gradients.max(axis=1) < -gradients.min(axis=1), -1.0, 1.0)
    return found


def was_turned(reading: Reading, before: Reading) -> bool:
    """Whether the base load seems to have jumped only because one of the two was taken the wrong way round."""
    jump = abs(reading.base - before.base)
    return any(abs(jump - 2 * each.value) < _NEAR * jump for each in (reading, before))


def take_either_way(reading: Reading, before: Reading | None, expected: Expected, leeway: Leeway) -> None:
    """Its `base` goes by the likelier direction, and `if_import` by the worst that is still possible."""
    forecast, value = expected.forecast, reading.value
    last = forecast if expected.base is None else expected.base
    imports = _Span(value - expected.most, value - expected.least)
    exports = _Span(-value - expected.most, -value - expected.least)
    skewed = imports._replace(low=imports.low - leeway.unused)

    earlier = [last] if before else []
    if before and before.mirrored is not None:
        earlier.append(last + before.mirrored - before.base)
    unclear = _UNCLEAR * (expected.rating or leeway.error)
    shows_import = exports.jump_from(earlier) > _CLEARLY * imports.jump_from(earlier) + unclear
    shows_export = skewed.jump_from(earlier) > _CLEARLY * exports.jump_from(earlier) + unclear
    highest = forecast + max(leeway.error, _SWITCHED_ON * expected.rating)
    may_import, may_export = skewed.low <= highest, exports.high >= forecast - leeway.error or shows_export

    is_import = shows_import or (imports.low <= highest and not may_export)
    is_export = not is_import and (shows_export or (may_export and not may_import))
    if not is_import and (is_export or exports.jump_from([last]) < imports.jump_from([last])):
        if is_export or exports.jump_from([last]) <= skewed.jump_from([last]):
            reading.direction = -1.0
        else:  # most likely the meter shows a vehicle that its session does not
            expected = expected._replace(most=expected.most + leeway.unused)
    take(reading, before, expected)
    if not (is_import or shows_export):  # the forecast alone never rules an import out for good
        reading.mirrored = (imports if reading.direction < 0 else exports).nearest(last)
    if may_import or not may_export:
        worst = skewed if may_import and imports.low > highest else imports
        reading.if_import = max(worst.nearest(last + (before.if_import if before else 0.0)) - reading.base, 0.0)
