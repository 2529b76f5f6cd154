"""The magnitude engine: origins in, magnitudes out.

Each new origin is measured afresh, every update_time until its windows are complete and the events
after it are known. Time is the associator's, which the waveforms have always reached, and no sample
beyond it is looked at. The waveforms stay where they are, in the ring, and are fetched as needed.
"""

import logging
from collections import Counter
from collections.abc import Sequence

import msgspec

from orbline.channels import codes, station_of
from orbline.engine import pack_state, unpack_state
from orbline.network import Network
from orbline.packets import Magnitude, Origin, Packet, Progress, Retraction, StationMagnitude
from orbline.patterns import compile_pattern, matches
from orbline.segment import Fetch
from orbline.times import LATEST_NS, NS, iso, to_ns

from . import local
from .combine import Verdict, combine
from .duration import STILL_RINGING, measure_duration
from .paths import Path, path_to
from .settings import DurationSettings, LocalSettings

log = logging.getLogger(__name__)
SELECT = "/origin|/retraction|/progress/origins/.*"
_SETTLING_NS = 15 * NS
"""After a window's end, the time allowed for an event that began within it to be issued."""
_NEIGHBOURS_NS = (60 * NS, 300 * NS)
"""Events this long before and after can reach into a window."""
_NOT_YET = "a window still open"


class _Job(msgspec.Struct):
    origin: Origin
    due_ns: int
    sent: Magnitude | None = None
    estimate: float | None = None
    passes: int = 0
    """Complete measurements. One that finds the event much larger calls for another with longer windows."""

    def dwarfs(self, other: "_Job") -> bool:
        """The other's waves cannot change this one's peak."""
        return self.estimate is not None and other.estimate is not None and self.estimate > other.estimate + 0.5


class _Saved(msgspec.Struct):
    jobs: dict[str, _Job]
    replay: bool
    dropped: dict[str, int]


class Magnitudes:
    def __init__(
        self,
        settings: LocalSettings,
        duration: DurationSettings,
        network: Network,
        fetch: Fetch,
        name: str = "magnitude",
        report_progress: bool = False,
    ) -> None:
        """`report_progress` passes the clock on, for a stage that follows this one."""
        self.dropped: Counter[str] = Counter()
        self._settings, self._duration, self._network = settings, duration, network
        self._fetch, self._name, self._report_progress = fetch, name, report_progress
        self._jobs: dict[str, _Job] = {}
        self._replay = False
        self._explained: set[str] = set()

    def process(self, packets: Sequence[Packet]) -> list[Packet]:
        out: list[Packet] = []
        for packet in packets:
            # Another agency's origins, which have no picks, and the matched filter's come with their own magnitudes.
            if (isinstance(packet, Origin) and packet.arrivals and "matched" not in packet.flags) or (
                isinstance(packet, Retraction) and packet.event in self._jobs
            ):
                out += self._run_due(packet.known_ns - 1)
                self._note(packet)
            elif isinstance(packet, Progress) and packet.stage == "origins":
                self._replay = packet.replay
                out += self._run_due(LATEST_NS - 1 if packet.end else packet.time_ns)
                if self._report_progress:
                    out.append(Progress(self._name, "magnitudes", packet.time_ns, packet.replay, packet.end))
                expired_ns = LATEST_NS if packet.end else packet.time_ns - 4 * _NEIGHBOURS_NS[1]
                self._jobs = {
                    k: j for k, j in self._jobs.items() if j.due_ns < LATEST_NS or j.origin.time_ns > expired_ns
                }
        return out

    def _note(self, packet: Origin | Retraction) -> None:
        job = self._jobs.pop(packet.event, None)
        if isinstance(packet, Origin) and "distant" not in packet.flags:
            due_ns = packet.known_ns if matches(self._settings.auth_accept, packet.author) else LATEST_NS
            self._jobs[packet.event] = _Job(packet, due_ns, estimate=job.estimate if job else None)

    def _run_due(self, until_ns: int) -> list[Packet]:
        out: list[Packet] = []
        while (job := min(self._jobs.values(), key=lambda job: job.due_ns, default=None)) and job.due_ns <= until_ns:
            now_ns = job.due_ns
            magtype, verdict, done = self._measure(job, now_ns)
            grown = verdict.value is not None and verdict.value > (job.estimate or 0.0) + 0.3 and verdict.value > 3.5
            job.passes += done
            job.due_ns = (
                LATEST_NS if done and not (grown and job.passes < 4) else now_ns + to_ns(self._settings.update_time)
            )
            job.estimate = job.estimate if verdict.value is None else verdict.value
            if verdict.value is None and not done:
                continue
            origin, settings = job.origin, self._settings
            stored = (settings.output_stamag, settings.output_stamag and settings.output_wfmeas)
            magnitude = Magnitude(origin.event, origin.version, 0, magtype, settings.output_auth, *verdict, *stored)
            if magnitude != job.sent:
                job.sent = magnitude
                out.append(msgspec.structs.replace(magnitude, known_ns=now_ns))
                if verdict.value is None and origin.final:
                    self.dropped["events left without a magnitude; the log says why"] += 1
                    log.info("no magnitude for the event of %s: %s", iso(origin.time_ns), verdict.reason)
        return out

    def _measure(self, job: _Job, now_ns: int) -> tuple[str, Verdict, bool]:
        """The magnitude's type, the result, and whether waiting longer could change nothing."""
        origin, settings, stations = job.origin, self._settings, self._network.stations
        before, after = _NEIGHBOURS_NS
        others = [
            other.origin
            for other in self._jobs.values()
            if other is not job and -before < other.origin.time_ns - origin.time_ns < after and not job.dwarfs(other)
        ]
        picked = {
            station_of(a.pick.channel): a.pick.channel for a in sorted(origin.arrivals, key=lambda a: a.phase == "P")
        }
        paths = {
            station: path_to(self._network, epoch, origin, others)
            for station, channel in sorted(picked.items())
            if (epoch := stations.place(channel, origin.time_ns)) and not self._rejects(channel)
        }
        sensors = {station: local.choices(settings, stations.active(station, origin.time_ns)) for station in paths}
        tried = [station for station, own in sensors.items() if own]
        why = "too few stations have a response for a channel in orbevproc's channels table"
        if tried and len(tried) >= min(settings.station_number_minimum, len(paths)):
            clear = [station for station in tried if not paths[station].overlapped]
            if settings.stop_at_next_event and len(clear) >= min(settings.station_number_minimum, len(tried)):
                tried = clear
            measured = [self._local(name, paths[name], sensors[name], job.estimate, now_ns) for name in tried]
            results = [result for result, _ in measured]
            done = self._settled(results, max(end_ns for _, end_ns in measured), now_ns)
            if not done or any(result not in (local.NO_DATA, local.NOT_COUNTS) for result in results):
                return settings.output_magtype, combine(settings, results), done
            why = "the channels that have a response have no data; do their codes match the waveforms'?"
            if local.NOT_COUNTS in results:
                why = "the samples are too small to be counts; ML needs the waveforms as they were recorded"
        self._explain(f"no ML: {why}" + ". Such events get the coda magnitude Md" * self._duration.enabled)
        if not self._duration.enabled:
            return settings.output_magtype, Verdict(None, reason=why), True
        return "md", *self._by_duration(origin, {picked[station]: path for station, path in paths.items()}, now_ns)

    def _by_duration(self, origin: Origin, paths: dict[str, Path], now_ns: int) -> tuple[Verdict, bool]:
        results = [
            measure_duration(self._duration, channel, path, origin.time_ns, now_ns, self._fetch)
            for channel, path in paths.items()
        ]
        ends = [result.end_ns for result in results if not isinstance(result, str)]
        last_ns = min(max(ends, default=origin.time_ns), origin.time_ns + to_ns(self._duration.maximum_duration))
        ringing = results.count(STILL_RINGING)
        # The shortest codas end first, so a median of those that have ended would be too low.
        verdict = Verdict(None) if 2 * ringing > len(results) else combine(self._settings, results)
        return verdict, not ringing and self._settled(results, last_ns, now_ns)

    def _settled(self, results: list[StationMagnitude | str], last_ns: int, now_ns: int) -> bool:
        late = local.NO_DATA in results and not self._replay
        return now_ns >= last_ns + max(_SETTLING_NS, to_ns(self._settings.maximum_wait_time) if late else 0)

    def _local(
        self, station: str, path: Path, sensors: list, estimate: float | None, now_ns: int
    ) -> tuple[StationMagnitude | str, int]:
        """From the first sensor that has data and is not clipped; and when its window ends."""
        term = local.distance_term(self._settings, path)
        if term is None:
            return "a distance out of range", path.p_ns
        correction = self._network.correction(station).ml
        best: StationMagnitude | str = local.NO_DATA
        for rule, epochs in sensors:
            spans = local.windows(self._settings, rule, path, estimate)
            if spans.needed[1] > now_ns:
                return _NOT_YET, spans.needed[1]
            result = local.measure_sensor(self._settings, rule, epochs, spans, term + correction, self._fetch)
            result = result if isinstance(result, str) else msgspec.structs.replace(result, correction=correction)
            if isinstance(best, str) or not isinstance(result, str):
                best = result
            if result != local.NO_DATA and (isinstance(result, str) or not result.clipped):
                break
        return best, spans.needed[1]

    def _rejects(self, channel: str) -> bool:
        network, station, _, _ = codes(channel)
        rows = self._settings.reject
        return any(compile_pattern(net).search(network) and compile_pattern(sta).search(station) for net, sta in rows)

    def _explain(self, message: str) -> None:
        if message not in self._explained:
            self._explained.add(message)
            log.warning("%s", message)

    def snapshot(self) -> bytes:
        return pack_state(self._name, _Saved(self._jobs, self._replay, self.dropped))

    def restore(self, state: bytes) -> None:
        saved = unpack_state(self._name, state, _Saved)
        self._jobs, self._replay = saved.jobs, saved.replay
        self.dropped.update(saved.dropped)
