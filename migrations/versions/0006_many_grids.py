"""What keeps calls, a worker's upkeep and the removal of a job cheap among many grids."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_index(op.f("grids_plan_job_id_idx"), "grids", ["plan_job_id"])
    automatic = sa.text("(replanning ->> 'on_input')::boolean OR (replanning ->> 'each_slot')::boolean")
    op.create_index("grids_automatic_idx", "grids", ["sequence"], postgresql_where=automatic)
    # Every call rewrites its row. Kept whole, and with room on its page, that touches no index and needs no vacuum.
    op.execute("ALTER TABLE grid_dispatch SET (toast_tuple_target = 4000, fillfactor = 50)")
