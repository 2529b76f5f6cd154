"""Waveforms as the inspectors take them, whether from files, the archive or the ring."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orbline.rundir import RunDir
from orbline.segment import Fetch

from ..waveforms import open_waveforms


class Source(NamedTuple):
    channels: list[str]
    fetch: Fetch


def open_source(run: RunDir, paths: Sequence[Path] = ()) -> Source:
    waveforms = open_waveforms(run, paths)
    return Source(sorted(waveforms.channels), waveforms.fetch)
