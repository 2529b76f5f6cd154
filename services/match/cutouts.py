"""Cuts the waveforms of a detection out, as miniSEED or SAC files."""

import io
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from orbline import packing, sds
from orbline.channels import codes
from orbline.packets import Match, Waveform
from orbline.processing import Processed
from orbline.rundir import write_atomically
from orbline.segment import Fetch
from orbline.spans import Span
from orbline.stations import Stations
from orbline.templates import Template
from orbline.times import NS, iso, to_ns

from .scan import lead_ns

WRITTEN, SAME, IN_THE_WAY = "written", "already there", "in the way"
_RECORD_BYTES = 4096


def span_of(template: Template, match: Match, before_s: float, after_s: float) -> Span:
    """From before the origin time, or the first trace if that is earlier, to after the end of the last trace."""
    start_ns = min(template.processing.time_ns(template.first) - template.time_ns, 0)
    return match.time_ns + start_ns - to_ns(before_s), match.time_ns + lead_ns(template) + to_ns(after_s)


def raw_pieces(fetch: Fetch, channels: Sequence[str], span: Span) -> list[Waveform]:
    """The samples as recorded: a piece for each stretch without a gap. Of overlapping packets the earlier holds."""
    runs: list[list[Waveform]] = []
    for packet in sorted(fetch(channels, *span), key=lambda packet: (packet.channel, packet.start_ns)):
        last = runs[-1][-1] if runs and runs[-1][-1].channel == packet.channel else None
        half_ns = round(0.5 * NS / packet.rate_hz)
        first, end = sds.index_at(packet, last.end_ns - half_ns if last else span[0]), sds.index_at(packet, span[1])
        if first < end:
            piece = packet.part(first, end)
            alike = last and last.dtype == piece.dtype and math.isclose(last.rate_hz, piece.rate_hz, rel_tol=1e-6)
            if not (last and alike and piece.start_ns - last.end_ns < half_ns):
                runs.append([])
            runs[-1].append(piece)
    return [
        Waveform(run[0].channel, run[0].start_ns, run[0].rate_hz, run[0].dtype, b"".join(each.data for each in run))
        for run in runs
    ]


def processed_pieces(processed: Processed, channels: Sequence[str], span: Span) -> list[Waveform]:
    """The samples as the matched filter sees them: a piece for each usable stretch."""
    processing, pieces = processed.processing, []
    first = processing.index(span[0])
    for channel, samples in processed.get(channels, first, processing.index(span[1])).items():
        edges = np.flatnonzero(np.diff(~np.isnan(samples), prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            pieces.append(
                Waveform.of(channel, processing.time_ns(first + start), processing.rate_hz, samples[start:end])
            )
    return pieces


def miniseed_files(match: Match, pieces: Sequence[Waveform]) -> Iterator[tuple[str, bytes]]:
    """One file, of version 2 unless a code is too long for that."""
    version = 2 if all(packing.fits_version_2(piece.channel) for piece in pieces) else 3
    records = (record for piece in pieces for record in packing.pack(piece, _RECORD_BYTES, version))
    yield f"{_stem(match)}.mseed", b"".join(records)


def sac_files(
    template: Template, match: Match, pieces: Sequence[Waveform], stations: Stations
) -> Iterator[tuple[str, bytes]]:
    """A folder with a file for each piece, as SAC cannot hold a gap."""
    seen: Counter[str] = Counter()
    for piece in pieces:
        seen[name := quote(piece.channel, safe="").lstrip(".-")] += 1
        part = f".{seen[name]}" if seen[name] > 1 else ""
        yield f"{_stem(match)}/{name}{part}.sac", _sac(template, match, piece, stations)


def write_new(path: Path, content: bytes) -> str:
    """Says what became of it. Nothing that exists is replaced."""
    if not os.path.lexists(path):
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            return IN_THE_WAY
        write_atomically(path, content)
        return WRITTEN
    return (
        SAME if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content else IN_THE_WAY
    )


def _stem(match: Match) -> str:
    """It sorts by time. The template's name is escaped, so that no two give the same and none is a path."""
    return f"{iso(match.time_ns).replace('-', '').replace(':', '')}_{quote(match.template, safe='')}"


def _sac(template: Template, match: Match, piece: Waveform, stations: Stations) -> bytes:
    from obspy import UTCDateTime
    from obspy.io.sac import SACTrace

    reference_ns = match.time_ns - match.time_ns % 1_000_000  # The header holds whole milliseconds.
    names = (code.encode("ascii", "replace").decode()[:8] for code in codes(piece.channel))
    sac = SACTrace(data=piece.samples.astype(np.float32), delta=1 / piece.rate_hz, iztype="iunkn")
    sac.reftime = UTCDateTime(ns=reference_ns)
    sac.knetwk, sac.kstnm, sac.khole, sac.kcmpnm = (name or None for name in names)
    sac.b, sac.o = (piece.start_ns - reference_ns) / NS, (match.time_ns - reference_ns) / NS
    sac.evla, sac.evlo, sac.evdp = template.place
    if place := stations.place(piece.channel, match.time_ns):
        sac.stla, sac.stlo, sac.stel = place.latitude, place.longitude, 1000 * place.elevation_km
        sac.lcalda = True
    if (epoch := stations.epoch(piece.channel, match.time_ns)) and epoch.dip_deg is not None:
        sac.cmpaz, sac.cmpinc = epoch.azimuth_deg, epoch.dip_deg + 90
    for trace in template.traces:
        if trace.channel == piece.channel:
            field = "a" if trace.phase == "P" else "t0"
            setattr(sac, field, sac.o + (trace.pick_ns - template.time_ns) / NS)
            setattr(sac, f"k{field}", trace.phase)
    sac.write(content := io.BytesIO(), byteorder="little")
    return content.getvalue()
