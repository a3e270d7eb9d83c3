"""The limits' values under the base load alone."""

from typing import Any

import numpy as np

from app.grid.arrays import Floats, Ints
from app.grid.flows import PowerFlow


class BaseValues:
    """Indexed like an array of row x period, with an array of rows. A city has 30,000 rows, and few ever matter.

    So it starts with some rows of the whole table, and works out any other of the power flow's once it is asked for.
    """

    def __init__(self, flow: PowerFlow[Any], state: Any, column: Ints, table: Floats, kept: Ints) -> None:
        """`column` is each period's, in the state and in the table."""
        self._flow, self._state, self._column = flow, state, column
        self._table, self._place = table if len(kept) == len(table) else table[kept], np.full(len(table), -1)
        self._place[kept] = np.arange(len(kept))

    def __getitem__(self, index: Ints | tuple[Ints, ...]) -> Floats:
        rows, periods = index if isinstance(index, tuple) else (index[:, None], np.arange(len(self._column)))
        if len(lacking := np.unique(rows[self._place[rows] < 0])):
            floor = np.full(len(self._flow.rows.given), np.inf)
            floor[lacking] = -np.inf
            found, values = self._flow.rows_above(self._state, floor)
            self._place[lacking] = len(self._table) + np.arange(len(lacking))
            self._table = np.concatenate([self._table, values[found.searchsorted(lacking)]])
        chosen: Floats = self._table[self._place[rows], self._column[periods]]
        return chosen
