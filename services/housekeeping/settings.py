"""The settings in housekeeping.pf."""

from dataclasses import dataclass
from typing import Any, ClassVar

from orbline.settings import setting, size

_MOST_DAYS = 50_000


def _space(value: Any) -> int:
    """Antelope counts this key in megabytes."""
    return size(f"{value}M" if str(value)[-1:].isdigit() else value)


@dataclass(frozen=True)
class HousekeepingSettings:
    max_days_db: int | None = setting(
        None, "Days of waveforms to keep before today. Empty keeps all.", unit="days", min=1, max=_MOST_DAYS
    )
    min_disk_free: int | None = setting(
        None,
        "The oldest waveforms go until this much is free; a bare number is megabytes. Empty deletes none for space.",
        unit="bytes",
        min=1,
        parse=_space,
    )
    min_days_db: int = setting(
        30, "The newest this many days that have waveforms never go for space.", unit="days", min=1, max=_MOST_DAYS
    )
    warn_disk_free: int = setting(
        2 << 30, "With less free on the archive's disk, the job says so and fails.", unit="bytes", parse=size
    )
    max_days_clean_tables: int | None = setting(
        90,
        "Rejections, and detections that no event uses, go this long after they were stored. Empty keeps all.",
        unit="days",
        min=1,
        max=_MOST_DAYS,
    )
    max_days_refused: int | None = setting(
        14, "Files in refused/ go this long after their last change. Empty keeps all.", unit="days", min=1
    )

    IGNORED: ClassVar[dict[str, str]] = {
        "clean_tables": "only unused detections and rejections are deleted; other tables keep every row",
        "nojoins": "the catalog leaves no orphan rows",
    }
