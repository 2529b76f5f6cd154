"""The tables for what CSS3.0 lacks."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def _columns(names: str, kind: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=kind is sa.Double) for name in names.split()]


def upgrade() -> None:
    op.create_table(
        "detection_detail",
        sa.Column("time_ns", sa.BigInteger, nullable=False, autoincrement=False),
        *_columns("channel state filter", sa.Text),
        sa.Column("known_ns", sa.BigInteger, nullable=False),
        *_columns("snr uncertainty_s amplitude horizontal_share", sa.Double),
        sa.Column("polarity", sa.Integer, nullable=False),
        *_columns("phase source", sa.Text),
        sa.PrimaryKeyConstraint("time_ns", "channel", "state", "filter", name="pk_detection_detail"),
    )
    op.create_table(
        "arrival_detail",
        sa.Column(
            "arid",
            sa.Integer,
            sa.ForeignKey("arrival.arid", name="fk_arrival_detail_arid"),
            nullable=False,
            autoincrement=False,
        ),
        sa.Column("time_ns", sa.BigInteger, nullable=False),
        *_columns("channel state filter", sa.Text),
        sa.Column("known_ns", sa.BigInteger, nullable=False),
        *_columns("snr uncertainty_s amplitude horizontal_share", sa.Double),
        sa.Column("polarity", sa.Integer, nullable=False),
        *_columns("phase source", sa.Text),
        sa.PrimaryKeyConstraint("arid", name="pk_arrival_detail"),
    )
    op.create_index("ix_arrival_detail_pick", "arrival_detail", ["time_ns", "channel", "state", "filter"], unique=True)
    op.create_table(
        "assoc_detail",
        sa.Column(
            "orid",
            sa.Integer,
            sa.ForeignKey("origin.orid", name="fk_assoc_detail_orid"),
            nullable=False,
            autoincrement=False,
        ),
        sa.Column("position", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("arid", sa.Integer, nullable=False),
        *_columns("distance_km uncertainty_s", sa.Double),
        sa.PrimaryKeyConstraint("orid", "position", name="pk_assoc_detail"),
    )
    op.create_table(
        "origin_detail",
        sa.Column(
            "orid",
            sa.Integer,
            sa.ForeignKey("origin.orid", name="fk_origin_detail_orid"),
            nullable=False,
            autoincrement=False,
        ),
        sa.Column("event_key", sa.Text, nullable=False),
        *_columns("version known_ns time_ns", sa.BigInteger),
        *_columns("model grid", sa.Text),
        *_columns("rms_s gap_deg nearest_km significance", sa.Double),
        *_columns("silent flags", sa.JSON),
        sa.Column("final", sa.Boolean, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("orid", name="pk_origin_detail"),
    )
    op.create_index("ix_origin_detail_time_ns", "origin_detail", ["time_ns"])
    op.create_index("ix_origin_detail_version", "origin_detail", ["event_key", "version"], unique=True)
    op.create_table(
        "event_key",
        sa.Column("event_key", sa.Text, nullable=False),
        sa.Column("evid", sa.Integer, sa.ForeignKey("event.evid", name="fk_event_key_evid")),
        sa.Column("orid", sa.Integer),
        sa.Column("retracted_ns", sa.BigInteger),
        sa.Column("reason", sa.Text),
        sa.PrimaryKeyConstraint("event_key", name="pk_event_key"),
    )
    op.create_index("ix_event_key_evid", "event_key", ["evid"])
    op.create_index("ix_event_key_orid", "event_key", ["orid"])
    op.create_table(
        "magnitude_detail",
        sa.Column(
            "orid",
            sa.Integer,
            sa.ForeignKey("origin.orid", name="fk_magnitude_detail_orid"),
            nullable=False,
            autoincrement=False,
        ),
        sa.Column("magid", sa.Integer),
        sa.Column("known_ns", sa.BigInteger, nullable=False),
        *_columns("magtype author reason", sa.Text),
        *_columns("lower_bound store_stamag store_wfmeas", sa.Boolean),
        sa.Column("digest", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("orid", name="pk_magnitude_detail"),
    )
    op.create_table(
        "stamag_detail",
        sa.Column(
            "orid",
            sa.Integer,
            sa.ForeignKey("origin.orid", name="fk_stamag_detail_orid"),
            nullable=False,
            autoincrement=False,
        ),
        sa.Column("position", sa.Integer, nullable=False, autoincrement=False),
        *_columns("channel units filter", sa.Text),
        *_columns("value measured snr correction", sa.Double),
        *_columns("start_ns end_ns peak_ns", sa.BigInteger),
        *_columns("clipped in_wfmeas", sa.Boolean),
        sa.PrimaryKeyConstraint("orid", "position", name="pk_stamag_detail"),
    )
    op.create_index("ix_stamag_detail_start_ns", "stamag_detail", ["start_ns"])
    op.create_table(
        "rejection",
        sa.Column("time_ns", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("known_ns", sa.BigInteger, nullable=False),
        *_columns("latitude longitude depth_km significance", sa.Double),
        sa.Column("picks", sa.Integer, nullable=False),
        *_columns("grid reason", sa.Text),
        sa.PrimaryKeyConstraint("time_ns", "digest", name="pk_rejection"),
    )
    op.create_table(
        "orb_position",
        sa.Column("reader", sa.Text, nullable=False),
        sa.Column("position", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("reader", name="pk_orb_position"),
    )
