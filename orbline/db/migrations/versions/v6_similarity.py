"""Families of repeaters, and clusters."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, autoincrement=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _create(name: str, key: list[sa.Column[Any]], *others: sa.Column[Any], **options: Any) -> None:
    constraint = sa.PrimaryKeyConstraint(*(column.name for column in key), name=f"pk_{name}")
    op.create_table(name, *key, *others, constraint, **options)


def upgrade() -> None:
    place = "latitude", "longitude", "depth_km", "magnitude"
    _create(
        "cluster_member",
        [*_required(sa.Text, "name"), *_required(sa.Integer, "position")],
        *_required(sa.Text, "event_id", "magtype"),
        *_required(sa.BigInteger, "time_ns"),
        *_optional(sa.Double, *place, "silhouette", "relative_moment"),
        *_optional(sa.Integer, "cluster_id"),
    )
    _create(
        "repeater_trigger",
        _required(sa.BigInteger, "time_ns"),
        *_required(sa.Text, "state", "reason", "stations"),
        *_optional(sa.Double, "snr", "frequency_index", "amplitude", "offset_s", "cc"),
        *_optional(sa.BigInteger, "expires_ns"),
        *_optional(sa.Integer, "family_id"),
    )
    op.create_index("ix_repeater_trigger_family_id", "repeater_trigger", ["family_id", "time_ns"])
    op.create_index("ix_repeater_trigger_state", "repeater_trigger", ["state", "time_ns"])
    _create("repeater_waveform", _required(sa.BigInteger, "time_ns"), *_required(sa.LargeBinary, "data"))
    _create(
        "repeater_pair",
        _required(sa.BigInteger, "second_ns", "first_ns"),
        *_optional(sa.Double, "cc", "lag_s"),
        sqlite_with_rowid=False,
    )
    _create(
        "repeater_family",
        _required(sa.Integer, "family_id"),
        *_required(sa.BigInteger, "core_ns"),
        *_required(sa.Integer, "members", "members_at_core"),
        *_required(sa.Boolean, "removed"),
        *_optional(sa.Integer, "merged_into", "follows"),
        *_optional(sa.Double, "lag_s"),
    )
    _create(
        "repeater_seed",
        _required(sa.BigInteger, "time_ns"),
        *_required(sa.Text, "event_id", "magtype"),
        *_required(sa.BigInteger, "origin_ns"),
        *_optional(sa.Double, *place),
    )
