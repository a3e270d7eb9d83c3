"""What the sweep to setpoints is given, and the space that it works in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.grid.arrays import Flags, Floats, Ints
from app.grid.flows import Rows
from app.planning.ragged import Listing

Record = Any
Records = NDArray[Any]


class Schedule(NamedTuple):
    """By vehicle, and from `owner` on by entry. Amounts are energies: a setpoint times the plugged-in time."""

    connection: Ints
    feeder: Ints
    ptr: Ints
    takes_turns: Flags
    log_weight: Floats  # of its loss, against a typical one
    solved: Floats
    goal: Floats  # as solved, or more for one that falls short
    owner: Ints
    x: Floats  # as solved
    x_after: Floats  # the same, in all its later slots
    spare_after: Floats  # what it could draw on top in those
    cap: Floats
    least: Floats
    step: Floats  # 0 for any amount
    per_mean: Floats
    per_setpoint: Floats
    first_instant: Ints  # as periods
    last_instant: Ints
    first_whole: Ints  # likewise, those that it is plugged in for from start to end
    last_whole: Ints
    told: Floats  # the result, which in a last slot may be more than it takes
    got: Floats  # the energy that it has at the slot's end
    pauses: Ints  # likewise


class Room(NamedTuple):
    """What the schedule's vehicles may use."""

    normals: Rows  # of the planes
    listed: Listing  # the planes, by period · feeders + feeder
    left: Floats  # by plane
    own: Floats  # connection x period
    instant_ptr: Ints  # by slot, as periods
    feeders: int


def _record(reals: tuple[str, ...], integers: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype((np.record, [*((name, np.float64) for name in reals), *((name, np.int64) for name in integers)]))


# An entry of the slot at hand, with what the schedule has on it. A table of so many arrays would be slow to compile.
SEAT = _record(
    (
        "amount",
        "lag",  # with nothing in this slot
        "left",  # of its goal, likewise
        "top",
        "bonus",  # negative for one that would have to start
        "lack",  # its goal less what was solved
        "later_least",
        *("got", "goal", "log_weight", "x_after", "spare_after", "least", "step", "per_mean", "per_setpoint"),
        "eased",  # its weight on the row that is being brought to hold
    ),
    (
        *("pauses", "was_on", "first_instant", "last_instant", "first_whole", "last_whole"),
        "is_sure",  # it takes all that it is told, since it will not be full
        *("first_term", "stop_term"),  # its connection's
    ),
)
ROW = _record(("slack",), ("last_term",))
# A connection's weight on a row. Its seats follow each other from `seat` on; `before` is the row's last term, or -1.
TERM = _record(("weight",), ("seat", "row", "period", "before"))
CLAIM = _record(("key",), ("number",))


class Space(NamedTuple):
    """For the vehicles that are on one feeder in one slot."""

    seats: Records
    rows: Records
    terms: Records
    heap: Records

    @classmethod
    def sized(cls, seats: int, rows: int, terms: int) -> "Space":
        sizes = (seats, SEAT), (rows, ROW), (terms, TERM), (2 * seats, CLAIM)
        return cls._make(np.empty(size, kind) for size, kind in sizes)
