"""A clustering as rows."""

from typing import Any

from orbline.db.clusters import Member
from orbline.listing import EVENT_COLUMNS, magtype_name
from orbline.times import iso

COLUMNS = (*EVENT_COLUMNS[:7], "cluster_id", "silhouette", "relative_moment")
_DIGITS = {"latitude": 5, "longitude": 5, "depth_km": 3, "magnitude": 2, "silhouette": 3}


def member_row(member: Member) -> dict[str, Any]:
    row: dict[str, Any] = member._asdict() | {"time": iso(member.time_ns), "magtype": magtype_name(member.magtype)}
    if member.relative_moment is not None:
        row["relative_moment"] = float(f"{member.relative_moment:.4g}")
    # Adding zero turns -0.0 into 0.0.
    return row | {name: round(row[name], digits) + 0.0 for name, digits in _DIGITS.items() if row[name] is not None}
