"""A current shows no direction, and behind generation it may run either way. Exports count as negative."""

import numpy as np

from app.dispatch.base_load import BaseLoad, Causes, Channels
from app.dispatch.circuit import Solved
from app.dispatch.memory import Reading
from app.grid.arrays import Floats, Ints

_IMPORT_MARGINS = 1.5  # so many wide margins cover the loss of all generation, and more consumption as well
_NEAR = 0.25  # of a change in the base load: what may be left of it once a reading is turned round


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


def as_imports(channels: Channels, exports: Floats, causes: Causes) -> Channels:
    """What was taken for an export, given in its gauge's unit, is an import if the forecast's errors allow that."""
    if not exports.any():
        return channels
    blind = BaseLoad(causes, channels.only(np.zeros(0, np.int64)), _IMPORT_MARGINS)
    turned = channels.residual + 2 * exports
    is_possible = turned <= blind.margins(channels.gradients, channels.row, channels.slot, 0.0)
    return channels._replace(residual=np.where(is_possible, turned, channels.residual))
