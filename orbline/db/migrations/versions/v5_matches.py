"""The matched filter's peaks, and how far `orbline match` has got."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.create_table(
        "match_peak",
        sa.Column("time_ns", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("template", sa.Text, nullable=False),
        sa.Column("known_ns", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("total", "mad")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("channels", "traces")),
        sa.Column("event_key", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("time_ns", "template", name="pk_match_peak"),
    )
    op.create_index("ix_match_peak_template", "match_peak", ["template", "time_ns"])
    op.create_table(
        "match_done",
        sa.Column("start_ns", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("digests", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("start_ns", name="pk_match_done"),
    )
