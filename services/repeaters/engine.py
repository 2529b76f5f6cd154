"""The one engine of the live task and of `orbline repeaters`: scans spans of time and sorts their triggers.

Each trigger is one transaction, and one that is stored is never made again. So a span may be scanned twice, in
pieces or after a crash, and the families are the same as long as the triggers come in the order of their times.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from orbline import heartbeat
from orbline.processing import Processed
from orbline.segment import Fetch
from orbline.stations import Stations
from orbline.times import DAY_NS

from .ledger import Ledger, open_ledger
from .model import JUNK
from .sensors import Sensors
from .settings import RepeaterSettings
from .sorter import Sorter
from .triggers import Candidate, Triggerer

GAPS = "triggers cut by a gap or by the end of the data"


class Scene(NamedTuple):
    """Processed samples from `first` on."""

    data: dict[str, np.ndarray]
    first: int
    sensors: Sensors


class Repeaters:
    def __init__(
        self,
        settings: RepeaterSettings,
        stations: Stations,
        database: sa.Engine,
        fetch: Fetch,
        channels: Callable[[int, int], Iterable[str]],
    ) -> None:
        """`channels` names those that may have data in a span."""
        self.settings, self.processing, self.triggerer = settings, settings.shape.processing, Triggerer(settings)
        self._stations, self._database, self._fetch, self._channels = stations, database, fetch, channels
        self.made: Counter[str] = Counter()
        """The triggers, by the state that they got."""
        self.dropped: Counter[str] = Counter()
        self.before_ns, self.after_ns = (
            self.processing.time_ns(count + 1) + self.processing.reach_ns
            for count in (self.triggerer.before, self.triggerer.after)
        )
        """The raw data that a scan reads on each side of its span."""
        self._sorter: tuple[int, Sorter] | None = None
        self._sensors: tuple[object, Sensors] | None = None
        self._lost_ns = 0
        self.forget_data()

    def forget_data(self) -> None:
        """Call it when data may have come for a time that was read already."""
        self._processed = Processed(self._fetch, self.processing)

    def scan(self, start_ns: int, end_ns: int) -> None:
        """Sort the triggers from `start_ns` up to `end_ns`."""
        scene, taken = self.scene(start_ns, end_ns), range(0)
        for candidate in self.triggerer.candidates(*scene):
            time_ns = self.processing.time_ns(candidate.sample)
            if start_ns <= time_ns < end_ns and time_ns not in taken:
                heartbeat.beat()
                if self._offer(candidate, scene) not in (None, JUNK):
                    taken = range(time_ns, time_ns + self.settings.apart_ns)  # Spares a transaction for each.

    def scene(self, start_ns: int, end_ns: int) -> Scene:
        first = self.processing.index(start_ns) - self.triggerer.before
        end = self.processing.index(end_ns) + 1 + self.triggerer.after
        key = set(self._channels(start_ns - self.before_ns, end_ns + self.after_ns)), start_ns // DAY_NS
        if not self._sensors or self._sensors[0] != key:
            self._sensors = key, Sensors(key[0], self._stations, self.settings, start_ns)
            self._processed.keep_only(set(self._sensors[1].channels))
        sensors = self._sensors[1]
        return Scene(self._processed.get(sensors.channels, first, end), first, sensors)

    @contextmanager
    def sorting(self) -> Iterator[tuple[Ledger, Sorter]]:
        """One transaction. If it fails, the sorter is thrown away with it."""
        held, self._sorter = self._sorter, None
        with open_ledger(self._database) as ledger:
            revision = ledger.next_revision()
            sorter = held[1] if held and held[0] + 1 == revision else Sorter(self.settings, ledger)
            yield ledger, sorter
        self._sorter = revision, sorter

    def _offer(self, candidate: Candidate, scene: Scene) -> str | None:
        """Gives its state, if it is stored. A rejected trigger keeps other rejected ones away, but no earthquake."""
        time_ns, apart_ns = self.processing.time_ns(candidate.sample), self.settings.apart_ns
        with self.sorting() as (ledger, sorter):
            close = {other.state for other in ledger.between(time_ns - apart_ns, time_ns + apart_ns)}
            if close - {JUNK}:
                return None
            if (trigger := self.triggerer.cut(candidate, *scene)) is None:
                self.dropped[GAPS] += abs(time_ns - self._lost_ns) >= apart_ns
                self._lost_ns = time_ns
                return None
            if trigger.junk and close:
                return None
            state = sorter.sort(ledger, trigger)
        self.made[state] += 1
        return state
