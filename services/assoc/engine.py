"""The associator: picks in, origins out.

It works in cycles at fixed data times. A cycle runs once every detector has passed its time, and
sees exactly the picks that were known before it. So the catalogue does not depend on packet size,
speed or load.
"""

import bisect
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from orbline.clock import DataClock
from orbline.engine import digest, pack_state, unpack_state
from orbline.network import Network
from orbline.packets import Coverage, Detection, Packet, Progress
from orbline.times import EARLIEST_NS, LATEST_NS, NS, to_ns

from .background import Background, Learned
from .by_count import CountFinder
from .by_odds import OddsFinder
from .carry import SiteName, carry_learned, carry_picks, names_of
from .distant import DistantFinder, GlobalGrid
from .events import Contest, Ledger
from .finder import Finder
from .grid import LocalGrid
from .intake import Intake
from .observer import Observer, Workings
from .pool import PICK, Pool
from .settings import AssocSettings, GridShape
from .sites import SITE, Sites

SELECT = "/detection|/coverage|/progress/picks/.*"
_TIDY_NS = 10 * NS


class _Flow(msgspec.Struct):
    clock: DataClock
    pending: list[Detection | Coverage] = []
    deferred: list[Detection | Coverage | Progress] = []
    """From detectors that have passed the end of the data and gone on, while others have not reached it."""
    cycle_ns: int = EARLIEST_NS
    tidied_ns: int = EARLIEST_NS


class _Saved(msgspec.Struct):
    flow: _Flow
    learned: Learned
    ledger: Ledger
    picks: bytes
    packets: list[Detection]
    next_id: int
    dropped: dict[str, int]
    sites: list[SiteName]
    detectors: list[str]
    network: bytes
    models: bytes
    """Digests, which tell whether the stations and the velocity models are still the same."""


class Associator:
    def __init__(
        self,
        settings: AssocSettings,
        shapes: Mapping[str, GridShape],
        network: Network,
        detectors: Sequence[str] = (),
        name: str = "assoc",
        observer: Observer | None = None,
    ) -> None:
        """`detectors` are waited for from the start; others are once they have been heard."""
        self.dropped: Counter[str] = Counter()
        self._settings, self._detectors, self._name = settings, detectors, name
        self._observer = observer or Observer()
        self._sites = sites = Sites(network, settings.colocated_km)
        grids = [(grid, shapes[grid], rules) for grid, rules in settings.grid_params.items()]
        self._local = [LocalGrid(*grid, sites) for grid in grids if grid[1].mode == "edp"]
        nearest_km = 0.75 * max(grid.limits.reach_km for grid in self._local)
        self._global = [GlobalGrid(*grid, sites, nearest_km) for grid in grids if grid[1].mode == "global"]
        self._period_ns = to_ns(settings.process_tcycle or 1.0)
        self._kept_s = settings.process_time_window + max(grid.patches.longest.max() for grid in self._local)
        # Picks and events refer to grids by their order and names. All else may change under a saved state.
        self._identity = (
            PICK.descr,
            SITE.descr,
            [[grid.name for grid in kind] for kind in (self._local, self._global)],
        )
        places = [
            (e.channel, e.start_ns, e.end_ns, e.latitude, e.longitude, e.depth_km) for e in network.stations.epochs
        ]
        self._network = digest((places, network.corrections, settings.colocated_km))
        self._models = digest([*(grid.model for grid in self._local), *network.grids])
        self._reset()

    def _reset(self, saved: _Saved | None = None) -> None:
        settings, sites = self._settings, self._sites
        clock = DataClock(to_ns(settings.maximum_wait_time), dict.fromkeys(self._detectors, EARLIEST_NS))
        self._flow = saved.flow if saved else _Flow(clock)
        self._pool = pool = Pool()
        if saved:
            pool.replace(np.frombuffer(saved.picks, PICK), saved.packets)
            pool.next_id = saved.next_id
        self._background = background = Background(sites, saved.learned if saved else None)
        finders: list[Finder] = [
            OddsFinder(grid, 1 << bit, pool, background, settings)
            if grid.rules.significance
            else CountFinder(grid, 1 << bit, pool, background)
            for bit, grid in enumerate(self._local)
        ]
        threshold = -math.log10(settings.false_events_per_day)
        distant = [DistantFinder(grid, 1 << bit, pool, background, threshold) for bit, grid in enumerate(self._global)]
        ledger = saved.ledger if saved else Ledger()
        self._contest = Contest(finders, distant, sites, pool, ledger, self._observer)
        rules = [grid.rules for grid in self._local], [grid.rules for grid in self._global]
        self._intake = Intake(settings, *rules, sites, pool, background, self.dropped)
        self._observer.begin(Workings(finders, sites, self._intake, ledger))

    def process(self, packets: Sequence[Packet]) -> list[Packet]:
        out: list[Packet] = []
        for packet in packets:
            flow = self._flow
            if not isinstance(packet, Detection | Coverage | Progress):
                continue
            if isinstance(packet, Progress) and packet.stage != "picks":
                continue
            if flow.clock.replay and packet.source in flow.clock.ended:
                flow.deferred.append(packet)
            elif isinstance(packet, Progress):
                out += self._advance(packet)
            elif packet.state not in ("ON", "OFF"):
                flow.pending.append(packet)
        return out

    def _advance(self, progress: Progress) -> list[Packet]:
        flow, clock = self._flow, self._flow.clock
        before = clock.now_ns
        clock.report(progress)
        if clock.finished:
            out = self._run_cycles(LATEST_NS)
            out.append(Progress(self._name, "origins", max(clock.now_ns, flow.cycle_ns), clock.replay, end=True))
            self._reset()
            return out + self.process(flow.deferred)
        if clock.now_ns // self._period_ns == before // self._period_ns:
            return []
        until_ns = clock.now_ns - clock.now_ns % self._period_ns
        return [*self._run_cycles(until_ns), Progress(self._name, "origins", until_ns, clock.replay)]

    def _run_cycles(self, until_ns: int) -> list[Packet]:
        """Run each cycle up to that time at which there is a new pick or a deadline."""
        flow, out, taken = self._flow, [], 0
        flow.pending.sort(key=_order)
        while True:
            deadline = self._contest.next_deadline()
            wanted_ns = to_ns(deadline) if deadline < math.inf else LATEST_NS
            if taken < len(flow.pending):
                wanted_ns = min(wanted_ns, flow.pending[taken].known_ns)
            cycle_ns = (max(wanted_ns, flow.cycle_ns) // self._period_ns + 1) * self._period_ns
            if cycle_ns > until_ns:
                break
            end = bisect.bisect_left(flow.pending, cycle_ns, taken, key=lambda packet: packet.known_ns)
            out += self._cycle(cycle_ns, flow.pending[taken:end])
            taken = end
        del flow.pending[:taken]
        flow.cycle_ns = max(flow.cycle_ns, min(until_ns, flow.clock.now_ns - self._period_ns))
        return out

    def _cycle(self, now_ns: int, packets: list[Detection | Coverage]) -> list[Packet]:
        flow, oldest = self._flow, now_ns / 1e9 - self._kept_s
        flow.cycle_ns = now_ns
        if now_ns >= flow.tidied_ns + _TIDY_NS:
            flow.tidied_ns = now_ns
            self._contest.forget_before(min(oldest, self._contest.oldest_needed()))
        first_new_row = len(self._pool.picks)
        for packet in packets:
            if isinstance(packet, Coverage):
                self._intake.note(packet)
            elif packet.time_ns / 1e9 < oldest:
                self.dropped["picks that came after process_time_window"] += 1
            elif reason := self._intake.admit(packet):
                self._observer.left_out(packet, reason)
        return self._contest.step(now_ns / 1e9, min(now_ns, flow.clock.now_ns) / 1e9, first_new_row)

    def snapshot(self) -> bytes:
        pool, learned = self._pool, self._background.learned()
        picks = (pool.picks.tobytes(), pool.packets, pool.next_id)
        fit = (names_of(self._sites), list(self._detectors), self._network, self._models)
        state = (self._flow, learned, self._contest.ledger, *picks, self.dropped, *fit)
        return pack_state(self._identity, _Saved(*state))

    def restore(self, state: bytes) -> None:
        saved = unpack_state(self._identity, state, _Saved)
        changed = (saved.network, saved.models) != (self._network, self._models)
        if changed:
            saved.learned = carry_learned(saved.learned, saved.sites, self._sites, saved.models == self._models)
        clock = saved.flow.clock
        clock.patience_ns = to_ns(self._settings.maximum_wait_time)
        known = {name: time_ns for name, time_ns in clock.sources.items() if name not in saved.detectors}
        clock.sources = known | {name: clock.sources.get(name, EARLIEST_NS) for name in self._detectors}
        clock.ended &= set(clock.sources)
        self._reset(saved)
        if changed:
            carry_picks(self._pool, saved.ledger, self._sites)
        self.dropped.update(saved.dropped)


def _order(packet: Detection | Coverage) -> tuple:
    return packet.known_ns, packet.channel, packet.time_ns, packet.state, packet.source
