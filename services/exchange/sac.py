"""An event's waveforms as SAC files, with the headers of the event, the station and its picks."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from obspy.io.sac import SACTrace

from orbline import db, geo
from orbline.bulletin import first_phase
from orbline.channels import codes, station_of
from orbline.packets import Arrival, Origin, Waveform
from orbline.stations import Epoch, Stations
from orbline.times import NS, to_datetime

from .chosen import file_stem, picks_at
from .notes import Notes

_MAGTYPES = {"ml": "iml", "mw": "imw", "md": "imd", "mc": "imd", "mb": "imb", "ms": "ims"}
_MS = NS // 1000
_WIDTH = 8
"""Of a text in the header."""


def sac_files(
    event: db.StoredEvent, arrivals: Sequence[Arrival], runs: Sequence[Waveform], stations: Stations, notes: Notes
) -> Iterator[tuple[str, bytes]]:
    """Each after its name. SAC has no gaps, so a channel gets a file for each unbroken run."""
    # The reference time has milliseconds only. What is left of the origin time goes into `o`.
    zero_ns, seen = event.origin.time_ns // _MS * _MS, Counter[str]()
    for run in runs:
        header = _of_event(event, zero_ns) | _of_picks(picks_at(run.channel, arrivals), zero_ns, notes)
        names = ("knetwk", "kstnm", "khole", "kcmpnm")
        header |= {name: _text(code) for name, code in zip(names, codes(run.channel), strict=True) if code}
        if site := stations.place(run.channel, run.start_ns):
            header |= _of_site(site, run.channel, event.origin)
        else:
            notes.add("wrote without a position the traces that the station file lacks", station_of(run.channel))
        samples = run.samples.astype(np.float32)
        if not np.array_equal(samples, run.samples, equal_nan=True):
            notes.add("rounded to SAC's seven digits the samples of traces", run.channel)
        trace = SACTrace(data=samples, delta=1 / run.rate_hz, b=(run.start_ns - zero_ns) / NS, **header)
        trace.write(content := io.BytesIO(), byteorder="little")
        name = re.sub(r"[^\w.-]", "_", run.channel, flags=re.ASCII).lstrip(".")
        seen[name] += 1
        if seen[name] > 1:
            notes.add("wrote into numbered files the traces that follow a gap", run.channel)
        yield f"{file_stem(event)}/{name}{f'.{seen[name]}' * (seen[name] > 1)}.sac", content.getvalue()


def _of_event(event: db.StoredEvent, zero_ns: int) -> dict[str, Any]:
    origin, size, zero = event.origin, event.magnitude, to_datetime(zero_ns)
    header: dict[str, Any] = {"nzyear": zero.year, "nzjday": zero.timetuple().tm_yday, "nzhour": zero.hour}
    header |= {"nzmin": zero.minute, "nzsec": zero.second, "nzmsec": zero.microsecond // 1000}
    header |= {"iztype": "io", "o": (origin.time_ns - zero_ns) / NS, "kevnm": str(event.evid), "nevid": event.evid}
    header |= {"evla": origin.latitude, "evlo": origin.longitude, "evdp": origin.depth_km}
    if size and size.value is not None:
        header |= {"mag": size.value, "imagtyp": _MAGTYPES.get(size.magtype[:2].lower(), "imx")}
    return header


def _of_site(site: Epoch, channel: str, origin: Origin) -> dict[str, Any]:
    here, there = (origin.latitude, origin.longitude), (site.latitude, site.longitude)
    distance_km = geo.distance_km(*here, *there)
    header = {"stla": there[0], "stlo": there[1], "stel": site.elevation_km * 1000, "stdp": site.burial_km * 1000}
    header |= {"dist": distance_km, "gcarc": distance_km / geo.KM_PER_DEGREE}
    header |= {"az": geo.azimuth_deg(*here, *there), "baz": geo.azimuth_deg(*there, *here)}
    # Another channel's epoch gives the position, but not the orientation.
    if site.channel == channel and site.dip_deg is not None and site.azimuth_deg is not None:
        header |= {"cmpaz": site.azimuth_deg, "cmpinc": site.dip_deg + 90}
    return header


def _of_picks(arrivals: Sequence[Arrival], zero_ns: int, notes: Notes) -> dict[str, Any]:
    """By custom the first P is `a` and the first S is `t0`. A pick that the origin rests on goes before others."""
    header: dict[str, Any] = {}
    spare = (f"t{number}" for number in range(1, 10))
    for arrival in sorted(arrivals, key=lambda each: (not each.defining, each.pick.time_ns)):
        usual = {"P": "a", "S": "t0"}.get(first_phase(arrival.phase))
        if name := usual if usual and usual not in header else next(spare, None):
            header |= {name: (arrival.pick.time_ns - zero_ns) / NS, f"k{name}": _text(arrival.phase or "?")}
        else:
            notes.add("left out of the headers picks for which SAC has no room", station_of(arrival.pick.channel))
    return header


def _text(text: str) -> str:
    return text.encode("ascii", "replace")[:_WIDTH].decode()
