"""What the association inspector draws on: a run's settings, and the picks round a moment."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from orbline import db, pf, settings
from orbline.channels import sensor_of
from orbline.db.connect import reading
from orbline.db.extensions import rejection
from orbline.network import Network
from orbline.packets import Coverage, Detection, Progress, Rejection
from orbline.rundir import RunDir
from orbline.times import NS

from ..assoc import settings as assoc_settings
from ..assoc.settings import AssocSettings, GridShape
from ..checking import detector_files
from ..detect.engine import Detector
from ..detect.settings import Band, DetectSettings
from .changes import changed
from .source import Source

Heard = list[Detection | Coverage]
_GAP_NS = NS // 2


@dataclass(frozen=True)
class Setup:
    file: pf.Map
    """orbassoc.pf, with the user's changes."""
    shapes: Mapping[str, GridShape]
    detectors: Mapping[str, DetectSettings]
    """By the name of their file."""
    network: Network
    source: Source | None
    stored: Callable[[int, int], list[Detection]] | None
    """Gives the picks of a span. Without it, the detectors run on the source."""
    as_run: bool = True
    """Nothing is being tried, so the verdicts should be the stored ones."""

    @classmethod
    def of(
        cls,
        run: RunDir,
        network: Network,
        source: Source | None,
        database: sa.Engine | None,
        changes: Sequence[str] = (),
    ) -> "Setup":
        detectors = {name: DetectSettings.load(name, run) for name in detector_files(run)}
        stored = None if database is None else lambda start_ns, end_ns: db.read_detections(database, start_ns, end_ns)
        setup = cls(
            pf.load("orbassoc", run), assoc_settings.load(run)[1], detectors, network, source, stored, bool(stored)
        )
        return setup.trying(changes)

    def trying(self, changes: Sequence[str]) -> "Setup":
        return replace(self, file=changed(self.file, changes), as_run=self.as_run and not changes)

    def retuned(self, change: Callable[[Band], Band]) -> "Setup":
        """With every band changed, and the detectors run afresh."""

        def new(bands: tuple[Band, ...]) -> tuple[Band, ...]:
            return tuple(map(change, bands))

        detectors = {
            name: DetectSettings(each.instance, new(each.bands), tuple((k, new(v)) for k, v in each.overrides))
            for name, each in self.detectors.items()
        }
        return replace(self, detectors=detectors, stored=None, as_run=False)

    def rules(self) -> AssocSettings:
        return settings.read(AssocSettings, self.file)

    def heard(self, start_ns: int, end_ns: int) -> Heard:
        """What the detectors told the associator of that span."""
        if self.stored is None:
            return list(self._detected(start_ns, end_ns))
        picks = [pick for pick in self.stored(start_ns, end_ns) if pick.state not in ("ON", "OFF")]
        return [*picks, *self._coverage(start_ns, end_ns)]

    def _detected(self, start_ns: int, end_ns: int) -> Iterator[Detection | Coverage]:
        """A sensor at a time, so that a large network needs little memory."""
        assert self.source
        sensors = defaultdict(list)
        for channel in self.source.channels:
            sensors[sensor_of(channel)].append(channel)
        end = Progress("", "data", end_ns, replay=True, end=True)
        for channels in sensors.values():
            listening = {name: each for name, each in self.detectors.items() if any(map(each.bands_of, channels))}
            data = self.source.fetch(channels, start_ns, end_ns) if listening else []
            for name, each in listening.items():
                sent = Detector(each, self.network.stations, name).process([*data, end])
                picks = (packet for packet in sent if isinstance(packet, Detection | Coverage))
                yield from (packet for packet in picks if packet.state not in ("ON", "OFF"))

    def _coverage(self, start_ns: int, end_ns: int) -> Iterator[Coverage]:
        """The database does not hold when detectors were working, so it is taken from where there are data."""
        if self.source is None:
            return
        for channel in self.source.channels:
            bands = [(name, band) for name, each in self.detectors.items() for band in each.bands_of(channel)]
            spans: list[list[int]] = []
            for packet in (
                sorted(self.source.fetch([channel], start_ns, end_ns), key=lambda p: p.start_ns) if bands else ()
            ):
                if not spans or packet.start_ns > spans[-1][1] + _GAP_NS:
                    spans.append([max(packet.start_ns, start_ns), packet.end_ns])
                spans[-1][1] = max(spans[-1][1], packet.end_ns)
            for number, (name, band) in enumerate(bands):
                for first_ns, last_ns in spans:
                    up_ns, watcher = first_ns + round(band.lta_tmin * NS), f"{name} {number} {channel}"
                    if up_ns < last_ns:
                        yield Coverage(channel, up_ns, up_ns, band.iphase, True, watcher)
                        yield Coverage(channel, last_ns, last_ns, band.iphase, False, watcher)


def read_rejections(database: sa.Engine, start_ns: int, end_ns: int) -> list[Rejection]:
    query = sa.select(*rejection.c[Rejection.__struct_fields__]).where(rejection.c.time_ns.between(start_ns, end_ns))
    with reading(database) as connection:
        return [Rejection(*row) for row in connection.execute(query.order_by(rejection.c.time_ns))]
