"""What dispatch remembers of each grid."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "grid_dispatch",
        sa.Column("grid_id", sa.Text(), sa.ForeignKey("grids.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("settings", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("memory", sa.LargeBinary(), nullable=False),
    )
    op.execute("ALTER TABLE grid_dispatch ALTER COLUMN memory SET STORAGE EXTERNAL")  # it comes compressed
