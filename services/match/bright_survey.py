"""A brightness scan of recordings of any length: which channels and nodes it uses, and its chunks on all cores."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from orbline.channels import antelope_name, codes, station_of
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.rundir import RunDir
from orbline.spans import Span, Spans
from orbline.times import NS, iso
from orbline.workers import Workers

from ..assoc import settings as assoc_settings
from ..assoc.grid import LocalGrid
from ..assoc.sites import Sites
from ..waveforms import Excerpt
from .bright import Layout, Scanned, Scanner
from .bright_nodes import choose_nodes
from .bright_settings import BrightnessSettings

log = logging.getLogger(__name__)
_SHORTEST_NS, _LONGEST_NS = 600 * NS, 3600 * NS
"""Of a chunk. In a shorter one, most of the work would go into the margins."""
_MOST_VALUES = 4_000_000
"""Of a chunk's envelopes."""
_BEFORE_NS = 60 * NS
"""Where the recordings start, an event may have begun just before them."""


class Survey:
    def __init__(
        self, run: RunDir, network: Network, settings: BrightnessSettings, data: Excerpt, bounds: Span
    ) -> None:
        self._settings, self._data, self._stations = settings, data, network.stations
        recorded = Spans(data.spans(), _SHORTEST_NS)
        if not recorded.overlaps(*bounds):
            raise OrblineError(
                f"nothing lies between --start and --end; the waveforms run from {iso(recorded.spans[0][0])} "
                f"to {iso(recorded.spans[-1][1])}"
            )
        self.spans = Spans(
            (max(start_ns - _BEFORE_NS, bounds[0]), min(end_ns, bounds[1])) for start_ns, end_ns in recorded.spans
        )
        rules, shapes = assoc_settings.load(run)
        self._sites = Sites(network, rules.colocated_km)
        self._phases = self._choose_channels()
        self._rows = {site: row for row, site in enumerate(self._recorded_sites())}
        local = [name for name in (*rules.grid_params, *shapes) if shapes[name].mode == "edp"]
        if (name := settings.grid or local[0]) not in local:
            raise OrblineError(f"brightness.pf names the grid {name}, but ttgrid.pf has no such local grid")
        grid = LocalGrid(name, shapes[name], rules.grid_params.get(name, assoc_settings.GridRules()), self._sites)
        self.nodes = choose_nodes(grid, self._sites, list(self._rows), settings)
        self.grid_nodes = grid.shape.nx * grid.shape.ny * len(grid.shape.depths)
        self.positions = [(self._sites.epochs[s].latitude, self._sites.epochs[s].longitude) for s in self._rows]
        self._scanner = Scanner(self.nodes, settings)

    def chunks(self, jobs: int) -> list[Span]:
        held_ns = self._settings.time_ns(_MOST_VALUES // (2 * len(self._rows)))
        longest_ns = max(min(self.spans.total_ns // jobs + 1, held_ns, _LONGEST_NS), _SHORTEST_NS)
        chunks = []
        for start_ns, end_ns in self.spans.spans:
            count, length_ns = math.ceil((end_ns - start_ns) / longest_ns), end_ns - start_ns
            chunks += [
                (start_ns + length_ns * n // count, start_ns + length_ns * (n + 1) // count) for n in range(count)
            ]
        return chunks

    def scan(self, chunk: Span) -> Scanned:
        margin_ns = self._scanner.margin_ns
        data = self._data.within(chunk[0] - margin_ns, chunk[1] + margin_ns)
        scanned = self._scanner.scan(data.fetch, self._layout(chunk), chunk)
        return scanned._replace(dropped=scanned.dropped + data.dropped)

    def each(self, chunks: Sequence[Span], jobs: int) -> Iterator[Scanned]:
        if min(jobs, len(chunks)) == 1:
            yield from map(self.scan, chunks)
        else:
            with Workers(self, min(jobs, len(chunks))) as workers:
                yield from workers.each(Survey.scan, ((chunk,) for chunk in chunks))

    def _choose_channels(self) -> dict[str, int]:
        """The phase of each. An accelerometer beside a seismometer would add only noise."""
        wanted = [name for name in self._data.channels if re.fullmatch(self._settings.channels, antelope_name(name))]
        sensitive = {station_of(name) for name in wanted if codes(name).channel[1:2] != "N"}
        useful = (name for name in wanted if codes(name).channel[1:2] != "N" or station_of(name) not in sensitive)
        phases = {name: int(not self._stations.is_vertical(name)) for name in sorted(useful)}
        return {name: phase for name, phase in phases.items() if "PS"[phase] in self._settings.phases}

    def _recorded_sites(self) -> list[int]:
        start_ns, end_ns = self.spans.spans[0][0], self.spans.spans[-1][1]
        changes = {start_ns, *(each.start_ns for each in self._stations.epochs if start_ns < each.start_ns < end_ns)}
        found = {name: self._sites_of(name, sorted(changes)) for name in self._phases}
        if unplaced := [name for name, own in found.items() if not own]:
            log.warning(
                "left out: channels not in the station file at that time (%d, such as %s)", len(unplaced), unplaced[0]
            )
        sites = sorted({site for own in found.values() for site in own})
        if len(sites) < self._settings.min_stations:
            raise OrblineError(
                f"{len(sites)} listed stations have channels for phases {self._settings.phases}, but min_stations is "
                f"{self._settings.min_stations}; see phases, channels and min_stations in brightness.pf"
            )
        return sites

    def _sites_of(self, channel: str, times_ns: Sequence[int]) -> list[int]:
        return [place.site for time_ns in times_ns if (place := self._sites.place(channel, time_ns))]

    def _layout(self, chunk: Span) -> Layout:
        layout = defaultdict(list)
        for channel, phase in self._phases.items():
            if sites := self._sites_of(channel, (chunk[1] - 1, chunk[0])):
                layout[self._rows[sites[0]], phase].append(channel)
        return layout
