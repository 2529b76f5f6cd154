"""`orbline match`: scans recordings an hour at a time, and then makes the catalogue agree with the stored peaks.

Each piece of work is noted in the database once its result is stored, under a digest of all that it depends on. So the
same command goes on after an interruption, and after a change it does only what the change affects.
"""

import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from orbline import settings as pf_settings
from orbline.db import matches as stored
from orbline.db.transaction import transaction
from orbline.engine import digest
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import Match, Origin, Retraction
from orbline.processing import Processing
from orbline.rundir import RunDir
from orbline.spans import Span, Spans
from orbline.templates import Template, find_template, learned_store, own_store
from orbline.times import HOUR_NS, NS, iso, to_ns

from ..catalog.settings import CatalogSettings
from ..catalog.store import Catalog
from ..waveforms import Excerpt
from .decluster import Place, passes
from .jobs import BEFORE_DATA_NS, EventJob, ScanJob, event_job, margin_ns, scan_job
from .runners import Runner
from .scan import lead_ns
from .settings import Cutting, Learning, MatchSettings

log = logging.getLogger(__name__)
_TEMPLATES_A_JOB = 300
_BRIDGE_NS = 600 * NS
_RELOCATED_NS = 60 * NS
"""More than a relocation moves an origin time."""
_EVENTS = ""
"""As a subject of work. The others are templates' names."""

Tick = Callable[[float], None]
"""Is told the share of a stage that has just been done."""


class _Known(NamedTuple):
    """What is kept of a template between the jobs that use it."""

    digest: bytes
    processing: Processing
    place: Place
    has_data: bool


class Matcher:
    def __init__(
        self, run: RunDir, database: sa.Engine, settings: MatchSettings, data: Excerpt, runner: Runner, bounds: Span
    ) -> None:
        self._run, self._database, self._data, self._runner, self._bounds = run, database, data, runner, bounds
        self._settings = replace(settings, template=Cutting(), learn=Learning(), max_templates=1)
        self._load = lru_cache(_TEMPLATES_A_JOB)(lambda name: find_template(run, name))
        self.dropped: Counter[str] = Counter()
        self.added = self.retracted = self.too_weak = 0
        """Origins, and stored peaks that are below the threshold."""
        self._known: dict[str, _Known] = {}
        self._reach_ns = _BRIDGE_NS
        """How far from an origin time a template may need data."""
        channels = data.channels
        for template in (each for store in (learned_store(run), own_store(run)) for each in store):
            place, has_data = template.place, not channels.isdisjoint(template.channels)
            content = digest(msgspec.msgpack.encode(template))
            self._known[template.name] = _Known(content, template.processing, place, has_data)
            extent_ns = template.processing.time_ns(template.end - template.first) + abs(lead_ns(template))
            self._reach_ns = max(self._reach_ns, extent_ns + template.processing.reach_ns + _RELOCATED_NS)

    @property
    def names(self) -> list[str]:
        return sorted(self._known)

    def choose(self, names: Collection[str]) -> list[str]:
        """Those of the named templates, or of all, that these waveforms can serve."""
        for name in names:
            self._load(name)
        if not (wanted := sorted(set(names) or self._known)):
            raise OrblineError("there are no templates; make some with `orbline templates build`")
        if not (usable := [name for name in wanted if self._known[name].has_data]):
            raise OrblineError(
                f"the waveforms hold no channel of any template: compare {min(self._data.channels)} "
                f"with {self._load(wanted[0]).channels[0]}"
            )
        if len(usable) < len(wanted):
            log.warning("%d templates have no channel in these waveforms, and are left out", len(wanted) - len(usable))
        return usable

    def pieces(self) -> list[Span]:
        """The recorded time within the bounds, cut at whole hours."""
        recorded, pieces = Spans(self._data.spans(), _BRIDGE_NS), []
        for start_ns, end_ns in recorded.spans:
            start_ns, end_ns = max(start_ns, self._bounds[0]), min(end_ns, self._bounds[1])
            hours = range(start_ns - start_ns % HOUR_NS, end_ns, HOUR_NS) if start_ns < end_ns else ()
            pieces += [(max(hour, start_ns), min(hour + HOUR_NS, end_ns)) for hour in hours]
        if not pieces:
            raise OrblineError(
                f"nothing lies between --start and --end; the waveforms run from {iso(recorded.spans[0][0])} "
                f"to {iso(recorded.spans[-1][1])}"
            )
        return pieces

    def matched_pieces(self) -> list[Span]:
        """The hours within the bounds that hold stored peaks."""
        hours = stored.matched_hours(self._database, HOUR_NS)
        pieces = [(max(hour, self._bounds[0]), min(hour + HOUR_NS, self._bounds[1])) for hour in hours]
        if not (pieces := [piece for piece in pieces if piece[0] < piece[1]]):
            raise OrblineError("no peaks are stored for that time; run `orbline match` without --rethreshold first")
        return pieces

    def scan(self, pieces: Sequence[Span], names: Sequence[str], tick: Tick) -> float:
        """Returns the share of the work that was done already."""
        running: deque[tuple[Span, dict[str, bytes]]] = deque()
        share, skipped = 1 / len(pieces) / len(names), 0

        def jobs() -> Iterator[ScanJob]:
            nonlocal skipped
            for piece in pieces:
                due = self._due(piece, names)
                skipped += (done := len(names) - sum(map(len, due.values())))
                tick(done * share)
                for own in due.values():
                    # Each job reads the waveforms anew, so there are no more than keep all workers busy.
                    count = max(
                        math.ceil(len(own) / _TEMPLATES_A_JOB), min(self._runner.width // len(pieces), len(own))
                    )
                    for part in (list(own)[first::count] for first in range(count)):
                        running.append((piece, {name: own[name] for name in part}))
                        templates = [self._load(name) for name in part]
                        yield ScanJob(self._widened(piece), templates, self._settings, self._excerpt(piece))

        for result in self._runner.map(scan_job, jobs()):
            piece, marks = running.popleft()
            with transaction(self._database) as write:
                stored.forget_matches(write, list(marks), *piece)
                stored.store_matches(write, result.matches)
                stored.note_done(write, piece[0], marks.values())
            self.dropped += result.dropped
            tick(len(marks) * share)
        return skipped * share

    def settle(self, pieces: Sequence[Span], names: Collection[str], afresh: bool, tick: Tick) -> None:
        """Add the missing events of these templates, and retract theirs that no longer stand. `afresh` redoes all."""
        network, names = replace(Network.load(self._run, responses=False), cache=None), set(names)
        catalog = Catalog(self._database, pf_settings.load(CatalogSettings, "orb2dbt", self._run))
        running: deque[tuple[int, bytes, set[str]]] = deque()

        def jobs() -> Iterator[EventJob]:
            for piece in pieces:
                job, hour_ns = self._event_job(piece, names, afresh, network), piece[0] - piece[0] % HOUR_NS
                contents = sorted(self._known[name].digest for name in job.templates)
                inputs = job.span, job.matches, contents, self._settings, afresh, job.data.fingerprint
                mark = stored.work_digest(_EVENTS, inputs)
                if (job.matches or job.standing) and mark not in stored.read_done(self._database, hour_ns):
                    running.append((hour_ns, mark, job.standing))
                    yield job
                else:
                    tick(1 / len(pieces))

        for result in self._runner.map(event_job, jobs()):
            hour_ns, mark, standing = running.popleft()
            catalog.store(result.packets)
            with transaction(self._database) as write:
                stored.note_done(write, hour_ns, [mark])
            self.added += sum(isinstance(each, Origin) and each.event not in standing for each in result.packets)
            self.retracted += sum(isinstance(each, Retraction) for each in result.packets)
            self.dropped += result.dropped
            tick(1 / len(pieces))
        self.dropped += catalog.dropped

    def _due(self, piece: Span, names: Sequence[str]) -> dict[Processing, dict[str, bytes]]:
        """The templates that have yet to scan that piece, each with the digest of that work."""
        rules = self._settings
        scanning = (rules.threshold_type, rules.threshold * rules.kept_share, rules.mad_window, rules.whole_mad)
        peaks = (rules.trig_int, rules.min_channels, rules.either_sign)
        inputs = digest((piece, scanning, peaks, self._excerpt(piece).fingerprint))
        done, due = stored.read_done(self._database, piece[0]), defaultdict[Processing, dict[str, bytes]](dict)
        for name in names:
            if (mark := stored.work_digest(name, inputs + self._known[name].digest)) not in done:
                due[self._known[name].processing][name] = mark
        return due

    def _event_job(self, piece: Span, chosen: set[str], afresh: bool, network: Network) -> EventJob:
        span, margin = self._widened(piece), margin_ns(self._settings)
        start_ns, end_ns = span[0] - margin, span[1] + margin
        standing = stored.standing_places(self._database, start_ns - _RELOCATED_NS, end_ns + _RELOCATED_NS)
        peaks = (each.match for each in stored.read_matches(self._database, start_ns, end_ns))
        places = {Match.named(key)[1]: place for key, place in sorted(standing.items())}
        matches = []
        for match in peaks:
            # The events of other templates, removed ones too, stay and hold their ground.
            if passes(match, self._settings) if match.template in chosen else match.event in standing:
                matches.append(match)
            elif match.template in chosen:
                self.too_weak += 1
        names = {match.template for match in matches} & chosen
        places |= {name: self._known[name].place for name in names}
        templates: dict[str, Template] = {name: self._load(name) for name in names}
        data = self._excerpt(piece)
        return EventJob(span, matches, places, templates, set(standing), afresh, self._settings, network, data)

    def _widened(self, piece: Span) -> Span:
        opens = piece[0] != self._bounds[0] and not self._data.within(piece[0] - BEFORE_DATA_NS, piece[0] - NS).spans()
        return piece[0] - opens * BEFORE_DATA_NS, piece[1]

    def _excerpt(self, piece: Span) -> Excerpt:
        slack_ns = to_ns(self._settings.mad_window) + 2 * margin_ns(self._settings) + self._reach_ns
        return self._data.within(piece[0] - slack_ns, piece[1] + slack_ns)
