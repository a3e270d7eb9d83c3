"""Indexes without which a worker's upkeep, and the removal of each job, would read every grid."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_index(op.f("grids_plan_job_id_idx"), "grids", ["plan_job_id"])
    automatic = sa.text("(replanning ->> 'on_input')::boolean OR (replanning ->> 'each_slot')::boolean")
    op.create_index("grids_automatic_idx", "grids", ["sequence"], postgresql_where=automatic)
