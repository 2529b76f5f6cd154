"""Clusterings by name. Each holds its events as they were then, since they may have come from a file."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from orbline.db.connect import reading
from orbline.db.extensions import cluster_member
from orbline.db.transaction import transaction


class Member(NamedTuple):
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None
    magtype: str
    event_id: str
    cluster_id: int
    """-1 for an event in no cluster."""
    silhouette: float | None
    relative_moment: float | None


def store_clustering(engine: sa.Engine, name: str, members: Sequence[Member]) -> None:
    """In place of any of that name."""
    with transaction(engine) as write:
        write.delete(cluster_member, "name", [name])
        write.insert(cluster_member, [{"name": name, "position": at, **m._asdict()} for at, m in enumerate(members)])


def read_clustering(engine: sa.Engine, name: str) -> list[Member]:
    query = sa.select(*cluster_member.c[Member._fields]).where(cluster_member.c.name == name)
    with reading(engine) as connection:
        return [Member(*row) for row in connection.execute(query.order_by(cluster_member.c.position))]


def clustering_names(engine: sa.Engine) -> list[str]:
    with reading(engine) as connection:
        return sorted(connection.scalars(sa.select(cluster_member.c.name).distinct()))
