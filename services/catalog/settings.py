"""The settings in orb2dbt.pf."""

from dataclasses import dataclass
from typing import ClassVar

from orbline import pf
from orbline.errors import OrblineError
from orbline.patterns import compile_pattern, matches
from orbline.settings import setting

_BY_SHARED_PICKS = "origins merge if they share picks or lie within same_event_s and same_event_km; others stay apart"


@dataclass(frozen=True)
class CatalogSettings:
    database: str = setting("db/orbline.sqlite", "An SQLite file, relative to the run folder, or an SQLAlchemy URL.")
    same_pick_s: float = setting(
        0.1, "Picks at one station this close in time count as shared between two origins.", unit="s", min=0, max=10
    )
    same_event_s: float = setting(
        3.0, "Origins from different authors are one event only if this close in time.", unit="s", min=0, max=600
    )
    same_event_km: float = setting(
        25.0, "Origins from different authors are one event only if their epicentres are this close.", unit="km", min=0
    )
    same_match_s: float = setting(
        2.0, "Takes the place of same_event_s between the matched filter and the associator.", unit="s", min=0, max=600
    )
    author_priority: dict[str, int] = setting(
        {}, "Author patterns with their rank. The highest rank gives the preferred origin; others have rank 0."
    )

    IGNORED: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("assoc_method", "assoc_model", "assoc_phases", "assoc_expression"), _BY_SHARED_PICKS),
        **dict.fromkeys(
            ("assoc_P_thresh", "assoc_S_thresh", "assoc_ignoreiphase", "assoc_firstphase"), _BY_SHARED_PICKS
        ),
        **dict.fromkeys(
            ("assoc_screen_new", "assoc_screen_old"), "origins more than same_event_s apart merge only by shared picks"
        ),
        **dict.fromkeys(
            ("tables_write", "tables_write_default"), "every table is written, so the database may be larger"
        ),
        **dict.fromkeys(("tables_check", "tables_check_default"), "no row is ever stored twice"),
    }

    @staticmethod
    def from_antelope(source: pf.Map) -> None:
        """Real files have patterns such as *_lo, which can only mean .*_lo."""
        if isinstance(ranks := source.get("author_priority"), pf.Map):
            source["author_priority"] = pf.Map(
                {"." * key.startswith("*") + key: ranks[key] for key in ranks}, ranks.where
            )

    def __post_init__(self) -> None:
        for pattern in self.author_priority:
            try:
                compile_pattern(pattern)
            except OrblineError as error:
                raise ValueError(f"author_priority: {error}") from None

    def rank(self, author: str) -> int:
        return max((rank for pattern, rank in self.author_priority.items() if matches(pattern, author)), default=0)
