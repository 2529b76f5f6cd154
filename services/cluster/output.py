"""The files of a clustering as a whole. products.py writes those of each cluster."""

import io
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbline.db.clusters import Member
from orbline.eventfile import KnownEvent
from orbline.rundir import write_atomically

from .grouping import Grouped
from .listing import COLUMNS, member_row
from .model import Pairs
from .products import csv_bytes
from .similarity import Places

_OUR_FILES = ("clusters.csv", "sweep.csv", "similarity.npz", "map.png", "matrix.png", "dendrogram.png", "sweep.png")
_OUR_FOLDER = re.compile(r"band_[\d.]+-[\d.]+Hz")
_SWEEP_COLUMNS = ("min_pts", "eps", "clusters", "clustered", "silhouette", "suggested")


class BandResult(NamedTuple):
    label: str
    grouped: Grouped
    pairs: Pairs
    similarity: np.ndarray


def members_of(events: Sequence[KnownEvent], grouped: Grouped, moments: np.ndarray) -> list[Member]:
    columns = zip(events, grouped.labels.tolist(), grouped.silhouettes.tolist(), moments.tolist(), strict=True)
    return [
        Member(*event[1:7], event.event_id, label, _finite(silhouette), _finite(moment))
        for event, label, silhouette, moment in columns
    ]


def write_results(
    folder: Path,
    events: Sequence[KnownEvent],
    places: Places,
    members: Sequence[Member],
    merged: Grouped,
    bands: Sequence[BandResult],
    plots: bool,
) -> None:
    """The merged clusters with the first band's similarities and, of several bands, each in a folder of its own."""
    _clear(folder)
    _write(folder, events, places if plots else None, members, merged, bands[0] if bands else None)
    for band in bands if len(bands) > 1 else ():
        own = members_of(events, band.grouped, np.full(len(events), np.nan))
        _write(folder / f"band_{band.label}", events, places if plots else None, own, band.grouped, band)


def _clear(folder: Path) -> None:
    """What an earlier run wrote would pass for this one's. Other files stay."""
    bands = [each for each in folder.glob("band_*/") if _OUR_FOLDER.fullmatch(each.name) and not each.is_symlink()]
    for path in (each / name for each in (folder, *bands) for name in _OUR_FILES):
        path.unlink(missing_ok=True)
    for each in bands:
        with suppress(OSError):
            each.rmdir()


def _write(
    folder: Path,
    events: Sequence[KnownEvent],
    places: Places | None,
    members: Sequence[Member],
    grouped: Grouped,
    band: BandResult | None,
) -> None:
    """Without `places`, no pictures."""
    write_atomically(folder / "clusters.csv", csv_bytes(map(member_row, members), COLUMNS))
    if sweep := grouped.sweep:
        values = (
            (
                *(step.min_pts, step.eps, step.clusters, step.clustered, _finite(round(step.silhouette, 3))),
                (step.min_pts, step.eps) == (grouped.min_pts, sweep.suggested_eps),
            )
            for step in sweep.steps
        )
        rows = (dict(zip(_SWEEP_COLUMNS, each, strict=True)) for each in values)
        write_atomically(folder / "sweep.csv", csv_bytes(rows, _SWEEP_COLUMNS))
    if band:
        kept, content = np.isfinite(band.similarity), io.BytesIO()
        np.savez(
            content, first=band.pairs.first[kept], second=band.pairs.second[kept], similarity=band.similarity[kept]
        )
        write_atomically(folder / "similarity.npz", content.getvalue())
    if places is not None:
        from .plots import write_plots

        write_plots(folder, events, places, grouped, band.pairs if band else None, band.similarity if band else None)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
