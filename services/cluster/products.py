"""Writes a folder for each cluster: its stacks and bases as miniSEED, tables of its members, and a picture."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orbline import packing
from orbline.eventfile import KnownEvent
from orbline.listing import EVENT_COLUMNS, magtype_name, write_rows
from orbline.packets import Waveform
from orbline.rundir import write_atomically
from orbline.stacking import linear_stack, phase_weighted_stack
from orbline.times import NS, iso, to_datetime

from .correlations import Correlations
from .settings_products import Stacking
from .stacks import Cluster, Gather, align_clusters
from .subspace import empirical_basis, svd_basis

_MEMBER_COLUMNS = (*EVENT_COLUMNS[:7], "relative_moment", "mean_cc", "stacked", "dropped", "reversed", "core")
_ALIGNMENT_COLUMNS = ("event_id", "channel", "phase", "arrival", "shift_s", "polarity", "cc", "stacked", "amplitude")
_STACK_COLUMNS = ("channel", "phase", "arrival", "stacked", "dropped", "mean_cc", "svd_energy", "empirical_energy")
_OUR_FOLDER = re.compile(r"cluster_\d+")
_OUR_FILE = re.compile(
    r"(members|alignment|stacks)\.csv|waveforms\.png|(linear|phase_weighted|svd\d+|empirical\d)_[A-Z]\.mseed"
)


def write_products(
    folder: Path,
    correlations: Correlations,
    events: Sequence[KnownEvent],
    labels: np.ndarray,
    stacking: Stacking,
    plots: bool = True,
) -> np.ndarray:
    """Returns each event's moment relative to the median of its cluster, NaN where there is none."""
    clusters = align_clusters(correlations, events, np.asarray(labels), stacking)
    clear_products(folder)
    moments = np.full(len(events), np.nan)
    for rank, cluster in enumerate(clusters):
        moments[cluster.members] = cluster.moments
        own = folder / f"cluster_{cluster.label}"
        write_atomically(own / "members.csv", csv_bytes(_member_rows(cluster, events), _MEMBER_COLUMNS))
        write_atomically(own / "alignment.csv", csv_bytes(_alignment_rows(cluster, events), _ALIGNMENT_COLUMNS))
        if cluster.stacked:
            _write_stacks(own, cluster, stacking)
        if cluster.stacked and plots and rank < stacking.max_pictures:
            from orbline.pictures import save

            from .plots_waveforms import waveform_figure

            save(waveform_figure(cluster, events, stacking), own / "waveforms.png")
    return moments


def csv_bytes(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> bytes:
    text = io.StringIO()
    write_rows(rows, columns, "csv", text)
    return text.getvalue().encode()


def clear_products(folder: Path) -> None:
    """What an earlier run wrote would pass for this one's. Other files stay."""
    for own in folder.glob("cluster_*"):
        if _OUR_FOLDER.fullmatch(own.name) and own.is_dir() and not own.is_symlink():
            for path in own.iterdir():
                if _OUR_FILE.fullmatch(path.name):
                    path.unlink()
            if not any(own.iterdir()):
                own.rmdir()


def _write_stacks(folder: Path, cluster: Cluster, stacking: Stacking) -> None:
    """A file for each phase, since the windows of two phases on one channel may overlap."""
    files: dict[str, list[Waveform]] = defaultdict(list)
    rows = []
    for gather, start_ns in zip(cluster.stacked, cluster.stack_starts_ns(), strict=True):
        aligned, phase = gather.aligned, gather.lane.phase
        shapes, counts = aligned.shapes[aligned.kept], np.nanmedian(gather.amplitude)
        singular, empirical = svd_basis(shapes, stacking.dimensions), empirical_basis(shapes)
        traces = {
            "linear": counts * linear_stack(shapes),
            "phase_weighted": counts * phase_weighted_stack(shapes, power=stacking.phase_power),
            **{f"svd{k}": vector for k, vector in enumerate(singular.vectors, 1)},
            **{f"empirical{k}": vector for k, vector in enumerate(empirical.vectors, 1)},
        }
        for name, samples in traces.items():
            waveform = Waveform.of(gather.channel, start_ns, gather.processing.rate_hz, samples.astype(np.float32))
            files[f"{name}_{phase}.mseed"].append(waveform)
        rows.append(
            {
                "channel": gather.channel,
                "phase": phase,
                "arrival": _to_microseconds(start_ns + round(gather.lead_s * NS)),
                "stacked": len(shapes),
                "dropped": int((~aligned.kept).sum()),
                "mean_cc": _figures(aligned.cc[aligned.kept].mean(), 3),
                "svd_energy": " ".join(f"{share:.3f}" for share in singular.energy),
                "empirical_energy": " ".join(f"{share:.3f}" for share in empirical.energy),
            }
        )
    for name, waveforms in files.items():
        version = 2 if all(packing.fits_version_2(each.channel) for each in waveforms) else 3
        records = (record for each in waveforms for record in packing.pack(each, version=version))
        write_atomically(folder / name, b"".join(records))
    write_atomically(folder / "stacks.csv", csv_bytes(rows, _STACK_COLUMNS))


def _member_rows(cluster: Cluster, events: Sequence[KnownEvent]) -> Iterator[dict[str, Any]]:
    dropped, reversals = np.zeros((2, len(cluster.members)), int)
    for aligned in (gather.aligned for gather in cluster.gathers):
        rows = np.searchsorted(cluster.members, aligned.events)
        dropped[rows] += ~aligned.kept
        reversals[rows] += aligned.kept & (aligned.polarity < 0)
    for row, index in enumerate(cluster.members):
        event, cc = events[index], cluster.correlations[row][np.isfinite(cluster.correlations[row])]
        yield {
            "time": iso(event.time_ns),
            "latitude": round(event.latitude, 5),
            "longitude": round(event.longitude, 5),
            "depth_km": None if event.depth_km is None else round(event.depth_km, 3),
            "magnitude": None if event.magnitude is None else round(event.magnitude, 2),
            "magtype": magtype_name(event.magtype),
            "event_id": event.event_id,
            "relative_moment": _figures(cluster.moments[row], 4),
            "mean_cc": _figures(cc.mean(), 3) if len(cc) else None,
            "stacked": len(cc),
            "dropped": int(dropped[row]),
            "reversed": int(reversals[row]),
            "core": row == cluster.core and len(cc) > 0,
        }


def _alignment_rows(cluster: Cluster, events: Sequence[KnownEvent]) -> Iterator[dict[str, Any]]:
    for gather in cluster.gathers:
        aligned, arrivals_ns = gather.aligned, _aligned_arrivals_ns(gather)
        for row, index in enumerate(aligned.events):
            kept = bool(aligned.kept[row])
            yield {
                "event_id": events[index].event_id,
                "channel": str(gather.channels[row]),
                "phase": gather.lane.phase,
                "arrival": _to_microseconds(int(arrivals_ns[row])) if kept else None,
                "shift_s": round(int(arrivals_ns[row] - gather.arrival_ns[row]) / NS, 5) if kept else None,
                "polarity": int(aligned.polarity[row]) if kept else None,
                "cc": _figures(aligned.cc[row], 3),
                "stacked": kept,
                "amplitude": _figures(gather.amplitude[row], 5),
            }


def _aligned_arrivals_ns(gather: Gather) -> np.ndarray:
    return gather.start_ns + (round(gather.lead_s * NS) if gather.aligned.kept.any() else 0)


def _to_microseconds(time_ns: int) -> str:
    return to_datetime(time_ns + 500).isoformat(timespec="microseconds").replace("+00:00", "Z")


def _figures(value: float, count: int) -> float | None:
    return float(f"{value:.{count}g}") if math.isfinite(value) else None
