"""The record of a dispatched grid's last days."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("grid_dispatch", sa.Column("tally", sa.LargeBinary()))
    for name in ("day_samples", "day_visits"):
        op.create_table(
            name,
            sa.Column("grid_id", sa.Text(), sa.ForeignKey("grids.id", ondelete="CASCADE"), primary_key=True),
            sa.Column("at", sa.Double(), primary_key=True),
            sa.Column("items", sa.LargeBinary(), nullable=False),
            sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now()),
        )
        op.create_index(op.f(f"{name}_created_at_idx"), name, ["created_at"])
