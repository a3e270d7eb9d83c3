"""A stored plan's worst values on each phase. Postgres finds them, since a large grid has millions."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from app.domain.base import Phase
from app.store.tables import slot_states

ByPhase = dict[Phase, list[float | None]]

_PHASES: tuple[Phase, ...] = "a", "b", "c"
_DECIMALS = 6  # of a REAL


def _worst(aggregate: Any, values: ColumnElement[Any], phase: int) -> ColumnElement[Any]:
    """A slot's array holds one phase after the other, with NaN for none."""
    size = func.cardinality(values) // len(_PHASES)
    value = func.unnest(values[phase * size + 1 : (phase + 1) * size]).column_valued()
    return select(aggregate(value)).where(value != float("nan")).correlate(slot_states).scalar_subquery()


def by_slot(connection: Connection, job_id: str) -> tuple[ByPhase, ByPhase]:
    """The lowest voltages and the highest loadings; nothing for a balanced plan."""
    column = slot_states.c
    wanted = (func.min, column.voltage_pu), (func.max, column.loading_percent)
    query = select(*(_worst(worst, values, phase) for worst, values in wanted for phase in range(len(_PHASES))))
    rows = connection.execute(query.where(column.job_id == job_id, column.by_phase).order_by(column.position))
    series = [[value and round(value, _DECIMALS) for value in each] for each in zip(*rows, strict=True)]
    return dict(zip(_PHASES, series, strict=False)), dict(zip(_PHASES, series[len(_PHASES) :], strict=False))
