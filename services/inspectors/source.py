"""Where an off-line tool gets its waveforms: recordings that the user names, or else the run folder's archive."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orbline import sds, settings
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.segment import Fetch

from ..archive.settings import ArchiveSettings

log = logging.getLogger(__name__)


class Source(NamedTuple):
    channels: list[str]
    fetch: Fetch


def open_source(run: RunDir, paths: Sequence[Path] = ()) -> Source:
    if paths:
        recordings = Recordings(paths)
        for problem in recordings.problems:
            log.warning("%s", problem)
        return Source(sorted(recordings.channels), recordings.fetch)
    root = settings.load(ArchiveSettings, "archive", run).folder(run)

    def fetch(channels: Sequence[str], start_ns: int, end_ns: int) -> list[Waveform]:
        return [packet for channel in channels for packet in sds.read(root, channel, start_ns, end_ns)]

    if not (channels := sorted(sds.newest_days(root))):
        raise OrblineError(f"the archive {root} is empty; name recordings with --waveforms")
    return Source(channels, fetch)
