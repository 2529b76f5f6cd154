"""What is known of rows that came from CSS3.0 flat files."""

import sqlalchemy as sa
from alembic import op

revision = "7"
down_revision = "6"


def upgrade() -> None:
    op.create_table(
        "imported_row",
        sa.Column("table_name", sa.Text, nullable=False),
        sa.Column("position", sa.Integer, nullable=False, autoincrement=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "row_key")),
        sa.Column("fields", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("table_name", "position", name="pk_imported_row"),
    )
