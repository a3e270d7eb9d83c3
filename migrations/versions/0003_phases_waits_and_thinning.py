"""Phases, amperes and waits; thinned plans; prices; OpenADR events; and the objective of what is stored already.

No table of results is rewritten, so this takes seconds however many plans are kept.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def _required(name: str, kind: sa.types.TypeEngine[Any], default: str) -> sa.Column[Any]:
    return sa.Column(name, kind, server_default=default, nullable=False)


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    time, document = sa.DateTime(timezone=True), sa.JSON(none_as_null=True)
    return {
        "jobs": [sa.Column("superseded_at", time), sa.Column("in_force_until", time), sa.Column("thinned_at", time)],
        "allocations": [sa.Column("phase_headroom_kw", document)],
        "vehicle_plans": [
            sa.Column("shortfall_phase", sa.Text()),
            _required("wait_minutes", sa.Double(), "0"),
            _required("later_kwh", sa.Double(), "0"),
            sa.Column("plug", sa.Text()),
            sa.Column("current_a", document),
            sa.Column("phases", sa.Integer()),
            sa.Column("wiring", sa.Text()),
            sa.Column("kw_per_a", sa.Double()),
        ],
        "shifts": [_required("wait_minutes", sa.ARRAY(sa.Double()), "{}")],
        "bus_states": [sa.Column("lowest_voltage_phase", sa.Text()), sa.Column("highest_voltage_phase", sa.Text())],
        "branch_states": [sa.Column("highest_loading_phase", sa.Text())],
        "slot_states": [_required("by_phase", sa.Boolean(), "false")],
        "limit_reports": [sa.Column("phase", sa.Text())],
        "grids": [_required("redirection_floor", sa.BigInteger(), "0"), sa.Column("prices", sa.LargeBinary())],
        "grid_requests": [
            sa.Column("planned_plug", sa.Text()),
            _required("wait_minutes", sa.Double(), "0"),
            sa.Column("wait", sa.BigInteger()),
            sa.Column("reported_plug", sa.Text()),
            _required("left_presumed", sa.Boolean(), "false"),
            sa.Column("seen_at", time),
        ],
        "grid_limits": [sa.Column("event_id", sa.Text())],
        "feed_items": [
            _required("is_wait", sa.Boolean(), "false"),
            _required("wait_minutes", sa.Double(), "0"),
            sa.Column("plug", sa.Text()),
        ],
    }


def _mark_existing_rows(table: str, column: str, value: str) -> None:
    """A new column that holds the value in the rows that exist, and null in later ones."""
    op.add_column(table, sa.Column(column, sa.Text(), server_default=value))
    op.alter_column(table, column, server_default=None)


# A plan was in force until the earliest `as_of` of those that went into force after it.
_SUPERSEDE = """
UPDATE jobs SET superseded_at = later.finished_at, in_force_until = CASE WHEN adoption = 'adopted' THEN later.as_of END
FROM (
    SELECT id,
        min(finished_at) FILTER (WHERE adoption = 'adopted') OVER newer AS finished_at,
        min(as_of) FILTER (WHERE adoption = 'adopted') OVER newer AS as_of
    FROM jobs WHERE grid_id IS NOT NULL AND kind = 'plan'
    WINDOW newer AS (PARTITION BY grid_id ORDER BY sequence DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
) AS later
WHERE jobs.id = later.id AND later.finished_at IS NOT NULL AND jobs.finished_at IS NOT NULL
"""


def _create_openadr_tables() -> None:
    def create(table: str, key: str, *columns: sa.Column[Any]) -> None:
        op.create_table(
            table,
            sa.Column("grid_id", sa.Text(), sa.ForeignKey("grids.id", ondelete="CASCADE"), primary_key=True),
            sa.Column(key, sa.Text(), primary_key=True),
            sa.Column("document", sa.JSON(none_as_null=True), nullable=False),
            *columns,
        )

    time = sa.DateTime(timezone=True)
    create(
        "openadr_events",
        "id",
        sa.Column("start", time, nullable=False),
        sa.Column("end", time, nullable=False),
        sa.Column("repeats", sa.Boolean(), nullable=False),
        sa.Column("updated_at", time, server_default=sa.func.now(), nullable=False),
    )
    create("openadr_targets", "name")
    op.create_index("openadr_targets_name_idx", "openadr_targets", ["name"])


def upgrade() -> None:
    for table, columns in _new_columns().items():
        for column in columns:
            op.add_column(table, column)
    op.create_table(
        "carried_out",
        sa.Column("job_id", sa.Text(), sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("setpoints", sa.LargeBinary(), nullable=False),
    )
    _create_openadr_tables()

    # Until now there was only the paper's objective, and no plan was thinned.
    op.execute("""UPDATE grids SET options = (options::jsonb || '{"objective": "paper"}')::json""")
    _mark_existing_rows("job_inputs", "objective", "paper")
    _mark_existing_rows("jobs", "kept_whole", "legacy")

    op.execute("UPDATE grids SET redirection_floor = feed_floor")
    op.execute(_SUPERSEDE)
    op.create_index("jobs_grid_id_in_force_until_idx", "jobs", ["grid_id", "in_force_until"])
    op.create_index("jobs_current_idx", "jobs", ["grid_id"], postgresql_where="superseded_at IS NULL")
    op.create_index("jobs_whole_idx", "jobs", ["kept_whole", "superseded_at"], postgresql_where="thinned_at IS NULL")
