"""The live matched filter: the clock and the associator's events in; peaks, origins and magnitudes out.

It keeps the time of the last stage before it, and fetches the waveforms from the ring. A detection is issued at once.
If a template with a longer moveout then finds the same earthquake better, the first is retracted in its favour.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import msgspec

from orbline.engine import pack_state, unpack_state
from orbline.network import Network
from orbline.packets import Magnitude, Match, Origin, Packet, Progress, Retraction
from orbline.processing import Processed, Processing
from orbline.segment import Fetch
from orbline.templates import Store, Template
from orbline.times import EARLIEST_NS, LATEST_NS, NS, to_ns

from .decluster import DISPLACED, Place, passes, settle
from .describe import Describer
from .learn import Learner, Pending
from .roster import Roster, Usage
from .scan import CELL_S, Scanner, Track, lead_ns
from .settings import MatchSettings

_LOOK_BACK_S = 120.0
"""A new template also scans this much of the time before it was made."""
_OPEN_NS = 300 * NS
"""How long after its last sample a detection can still be displaced."""
_LONGEST_JUMP_NS, _BEFORE_A_START_NS = 6 * 3600 * NS, 900 * NS
"""After a longer jump of the clock, as at the start, only this much before its new time is scanned."""


def selection(stage: str) -> str:
    return f"/origin|/retraction|/magnitude|/progress/{stage}/.*"


class _State(msgspec.Struct):
    now_ns: int = EARLIEST_NS
    recent: list[Match] = []
    """The detections that may still compete."""
    places: dict[str, Place] = {}
    standing: set[str] = set()
    pending: Pending = msgspec.field(default_factory=Pending)
    usage: Usage = msgspec.field(default_factory=Usage)
    scanners: list[tuple[Processing, int, dict[str, Track]]] = []
    """Filled in for a snapshot only."""


class LiveMatcher:
    def __init__(
        self, settings: MatchSettings, network: Network, fetch: Fetch, stores: tuple[Store, Store], name: str = "match"
    ) -> None:
        """`stores` are the operator's, and the one for what is learned."""
        self.dropped: Counter[str] = Counter()
        self._settings, self._network, self._fetch, self._stores, self._name = settings, network, fetch, stores, name
        self._describer = Describer(network, settings)
        self._reset(_State())

    def _reset(self, state: _State) -> None:
        self._state, self._scanners = state, dict[Processing, Scanner]()
        self._roster = Roster(*self._stores, self._settings, state.usage)
        self._learner = Learner(self._network, self._fetch, self._settings, state.pending)
        self._longest_ns = 0
        for processing, at, tracks in state.scanners:
            self._scanner(processing, at).tracks = tracks

    def process(self, packets: Sequence[Packet]) -> list[Packet]:
        out: list[Packet] = []
        for packet in packets:
            if isinstance(packet, Origin | Retraction | Magnitude):
                self._learner.hear(packet)
            elif isinstance(packet, Progress):
                out += self._follow(packet)
        return out

    def _follow(self, progress: Progress) -> list[Packet]:
        out: list[Packet] = []
        if progress.time_ns > self._state.now_ns + _LONGEST_JUMP_NS:
            out += self._flush()
            self._state.now_ns = progress.time_ns - _BEFORE_A_START_NS
        if progress.time_ns // NS > self._state.now_ns // NS:
            out += self._step(progress.time_ns)
            out.append(Progress(self._name, "matches", progress.time_ns, progress.replay))
        if progress.end:
            out += self._flush()
        return out

    def _step(self, now_ns: int, last: bool = False) -> list[Packet]:
        self._refresh()
        found = []
        for processing, scanner in self._scanners.items():
            until_ns = now_ns - processing.reach_ns - to_ns(self._settings.max_lag)
            found += scanner.advance(processing.index(until_ns), now_ns)
        self._state.now_ns = now_ns
        for template in self._learner.due(LATEST_NS if last else now_ns):
            if isinstance(template, str):
                self.dropped[f"events that make no template: {template}"] += 1
            elif self._roster.offer(template, now_ns):
                self._assign()
                found += self._scanners[template.processing].catch_up(template, _LOOK_BACK_S, now_ns)
        if last:
            found += [match for scanner in self._scanners.values() for match in scanner.finish(now_ns)]
        return [*found, *self._settle(found, now_ns)]

    def _flush(self) -> list[Packet]:
        """Scan to the end of the data, and be ready for any time."""
        if self._state.now_ns == EARLIEST_NS:
            return []
        self._refresh()
        out = self._step(self._state.now_ns + self._longest_ns + to_ns(4 * CELL_S), last=True)
        self._reset(_State(usage=self._state.usage))
        return out

    def _refresh(self) -> None:
        if self._roster.refresh(self._state.now_ns):
            self._assign()

    def _assign(self) -> None:
        """Give each scanner the templates of its processing."""
        groups: dict[Processing, list[Template]] = defaultdict(list)
        for template in self._roster.templates.values():
            groups[template.processing].append(template)
        for processing, templates in groups.items():
            until_ns = self._state.now_ns - processing.reach_ns - to_ns(self._settings.max_lag)
            scanner = self._scanner(processing, processing.index(until_ns) - 1)
            scanner.use(templates)
            scanner.processed.keep_only({channel for template in templates for channel in template.channels})
        self._scanners = {processing: self._scanners[processing] for processing in groups}
        self._longest_ns = max(
            (abs(lead_ns(t)) + t.processing.reach_ns for own in groups.values() for t in own), default=0
        )

    def _scanner(self, processing: Processing, at: int) -> Scanner:
        if processing not in self._scanners:
            processed = Processed(self._fetch, processing, 2 * _LOOK_BACK_S)
            self._scanners[processing] = Scanner(processed, self._settings, at)
        return self._scanners[processing]

    def _settle(self, found: list[Match], now_ns: int) -> list[Packet]:
        state, templates = self._state, self._roster.templates
        if not (fresh := [match for match in found if passes(match, self._settings) and match.template in templates]):
            return []
        frozen_ns = min(now_ns - self._longest_ns - _OPEN_NS, *(match.time_ns for match in fresh))
        state.recent = [match for match in state.recent if match.time_ns >= frozen_ns - _OPEN_NS] + fresh
        state.standing &= {match.event for match in state.recent}
        places = state.places | {match.template: templates[match.template].place for match in fresh}
        state.places = {match.template: places[match.template] for match in state.recent}
        events: dict[str, tuple[Origin, Magnitude]] = {}

        def makes_event(match: Match) -> bool:
            if match.event in state.standing or match.event in events:
                return True
            if match.time_ns < frozen_ns or (template := templates.get(match.template)) is None:
                return False
            processed = self._scanners[template.processing].processed
            result = self._describer.describe(template, msgspec.structs.replace(match, known_ns=now_ns), processed)
            if isinstance(result, str):
                self.dropped[f"detections that make no event: {result}"] += 1
                state.recent.remove(match)
                return False
            events[match.event] = result
            return True

        wanted = {match.event: match for match in settle(state.recent, state.places, self._settings, makes_event)}
        stale = sorted(key for key in state.standing - wanted.keys() if Match.named(key)[0] >= frozen_ns)
        added = [key for key in wanted if key in events]
        for key in added:
            self._roster.note_use(wanted[key].template, now_ns)
        state.standing = state.standing.difference(stale).union(added)
        return [*(Retraction(key, now_ns, DISPLACED) for key in stale), *(p for key in added for p in events[key])]

    def snapshot(self) -> bytes:
        scanners = [(processing, each.at, each.tracks) for processing, each in self._scanners.items()]
        return pack_state(self._name, msgspec.structs.replace(self._state, scanners=scanners))

    def restore(self, state: bytes) -> None:
        self._reset(unpack_state(self._name, state, _State))
