"""Data time as several sources' Progress packets add up to it."""

import msgspec

from orbline.packets import Progress
from orbline.times import EARLIEST_NS


class DataClock(msgspec.Struct):
    """The time that all sources have reached. It never goes back.

    Live, a source more than `patience_ns` behind the foremost is not waited for. In a replay all are.
    """

    patience_ns: int
    sources: dict[str, int] = {}
    ended: set[str] = set()
    now_ns: int = EARLIEST_NS
    replay: bool = False

    @property
    def finished(self) -> bool:
        """Every source has said that its data stop."""
        return bool(self.ended) and self.ended == set(self.sources)

    def report(self, progress: Progress) -> None:
        self.replay = progress.replay
        self.sources[progress.source] = max(progress.time_ns, self.sources.get(progress.source, EARLIEST_NS))
        if progress.end:
            self.ended.add(progress.source)
        else:
            self.ended.discard(progress.source)
        foremost = max(self.sources.values())
        slowest = min((time for source, time in self.sources.items() if source not in self.ended), default=foremost)
        self.now_ns = max(self.now_ns, slowest if self.replay else max(slowest, foremost - self.patience_ns))
