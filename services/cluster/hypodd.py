"""Writes the input files of hypoDD and ph2dt.

hypoDD holds origin times to a hundredth of a second. Every travel time here counts from the time so rounded.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.eventfile import KnownEvent
from orbline.rundir import write_atomically
from orbline.times import NS, iso, to_datetime

from .correlations import Correlations
from .differences import Differences, Key, correlated, picked_pairs
from .model import NOISE, Pairs
from .products import csv_bytes
from .settings_products import HypoDD

log = logging.getLogger(__name__)
LONGEST_LABEL = 7
_HUNDREDTH_NS = NS // 100
_USABLE_ID = re.compile(r"[1-9][0-9]{0,8}")
_DEFAULT_DEPTH_KM = 10.0


class Written(NamedTuple):
    """How many pairs and times dt.cc and dt.ct have."""

    cc_pairs: int
    cc_times: int
    ct_pairs: int
    ct_times: int


def write_hypodd(
    folder: Path,
    correlations: Correlations,
    events: Sequence[KnownEvent],
    places: Mapping[str, tuple[float, float, float]],
    labels: np.ndarray,
    hypodd: HypoDD,
) -> Written:
    """The five files, and ids.csv and stations.csv, which lead back to our names. The log says what is left out."""
    keys = _keys(correlations, events, places)
    ids, names = event_numbers([event.event_id for event in events]), station_labels(key[0] for key in keys)
    origins_ns = np.array([(each.time_ns + _HUNDREDTH_NS // 2) // _HUNDREDTH_NS * _HUNDREDTH_NS for each in events])
    depths_km, pairs, labels = _depths_km(events), correlations.pairs, np.asarray(labels)
    allowed = np.ones(len(pairs.first), bool)
    if hypodd.within_clusters:
        allowed = (labels[pairs.first] == labels[pairs.second]) & (labels[pairs.first] != NOISE)
    travel_s = np.full((len(events), len(keys)), np.nan)
    for row, event in enumerate(events):
        for column, key in enumerate(keys):
            if key in event.picks:
                travel_s[row, column] = (event.picks[key] - origins_ns[row]) / NS
    has_pick = np.isfinite(travel_s)
    linked = picked_pairs(pairs, has_pick, _hypocentres_km(events, depths_km), allowed, hypodd)
    measured = correlated(correlations, keys, origins_ns, allowed, hypodd)

    columns = [(f"{names[station]:<{LONGEST_LABEL}}", phase) for station, phase in keys]
    sources = [_source(event, depth_km, number) for event, depth_km, number in zip(events, depths_km, ids, strict=True)]
    files = {
        "event.dat": _event_lines(origins_ns, sources),
        "phase.dat": _phase_lines(origins_ns, sources, columns, travel_s),
        "station.dat": (_station_line(label, *places[station]) for station, label in names.items()),
        "dt.ct": _catalogue_blocks(pairs, linked, ids, columns, travel_s),
        "dt.cc": _correlation_blocks(pairs, measured, ids, columns),
    }
    for name, lines in files.items():
        write_atomically(folder / name, "".join(lines).encode("ascii"))
    rows = (
        {"hypodd_id": number, "event_id": event.event_id, "time": iso(event.time_ns), "cluster_id": int(label)}
        for number, event, label in zip(ids, events, labels, strict=True)
    )
    write_atomically(folder / "ids.csv", csv_bytes(rows, ("hypodd_id", "event_id", "time", "cluster_id")))
    labelled = ({"label": label, "station": station} for station, label in names.items())
    write_atomically(folder / "stations.csv", csv_bytes(labelled, ("label", "station")))

    if not len(linked):
        log.warning("dt.ct is empty: no pair of events shares enough picks, and predicted arrivals are not written")
    if not len(measured.pairs):
        log.warning("dt.cc is empty: no pair has enough P or S correlations of at least %g", hypodd.min_cc)
    shared = int((has_pick[pairs.first[linked]] & has_pick[pairs.second[linked]]).sum())
    return Written(len(np.unique(measured.pairs)), len(measured.pairs), len(linked), shared)


def event_numbers(event_ids: Sequence[str]) -> list[int]:
    """An id of up to nine digits stays. The others, and repeats, get the lowest numbers that are free."""
    owners = {name: index for index, name in reversed(list(enumerate(event_ids))) if _USABLE_ID.fullmatch(name)}
    free = (number for number in count(1) if str(number) not in owners)
    return [int(name) if owners.get(name) == index else next(free) for index, name in enumerate(event_ids)]


def station_labels(stations: Iterable[str]) -> dict[str, str]:
    """For each NET.STA: the station's code if that is unique and fits, or else both codes, or else with a number."""
    # Fortran's free format gives meanings to commas, slashes, stars and quotes.
    codes = {
        name: [re.sub(r"[^A-Za-z0-9_-]", "", code) for code in name.partition(".")[::2]]
        for name in sorted(set(stations))
    }
    uses = Counter(code for _, code in codes.values())
    labels = {name: code for name, (_, code) in codes.items() if uses[code] == 1 and 0 < len(code) <= LONGEST_LABEL}
    taken = set(labels.values())
    for name, (network, code) in codes.items():
        if name not in labels:
            label, numbers = network + code, count(1)
            while not 0 < len(label) <= LONGEST_LABEL or label in taken:
                suffix = f"_{next(numbers)}"
                label = code[: LONGEST_LABEL - len(suffix)] + suffix
            labels[name] = label
            taken.add(label)
    return dict(sorted(labels.items()))


def _keys(correlations: Correlations, events: Sequence[KnownEvent], places: Mapping[str, object]) -> list[Key]:
    found = {(lane.station, lane.phase) for lane in correlations.lanes} | {key for each in events for key in each.picks}
    keys = sorted(key for key in found if key[1] in ("P", "S"))
    if lost := sorted({station for station, _ in keys if station not in places}):
        log.warning("hypoDD's files leave out stations without coordinates (%d, such as %s)", len(lost), lost[0])
    return [key for key in keys if key[0] in places]


def _depths_km(events: Sequence[KnownEvent]) -> list[float]:
    known = [event.depth_km for event in events if event.depth_km is not None]
    usual_km = median(known) if known else _DEFAULT_DEPTH_KM
    if len(known) < len(events):
        log.warning("events without a depth (%d) are at %.1f km in hypoDD's files", len(events) - len(known), usual_km)
    return [usual_km if event.depth_km is None else event.depth_km for event in events]


def _hypocentres_km(events: Sequence[KnownEvent], depths_km: Sequence[float]) -> np.ndarray:
    surface = np.array([geo.to_vector(event.latitude, event.longitude) for event in events]).reshape(-1, 3)
    return surface * (1 - np.array(depths_km) / geo.EARTH_RADIUS_KM)[:, None]


def _position(latitude: float, longitude: float) -> str:
    return f"{latitude:z10.6f} {(longitude + 180) % 360 - 180:z11.6f}"


def _source(event: KnownEvent, depth_km: float, number: int) -> str:
    """What follows the time in event.dat and phase.dat. The errors and the rms are not known."""
    size = event.magnitude or 0.0
    return f"{_position(event.latitude, event.longitude)} {depth_km:z8.3f} {size:z5.2f} 0.00 0.00 0.00 {number:9d}\n"


def _station_line(label: str, latitude: float, longitude: float, elevation_km: float) -> str:
    return f"{label:<{LONGEST_LABEL}} {_position(latitude, longitude)} {round(elevation_km * 1000):6d}\n"


def _event_lines(origins_ns: np.ndarray, sources: Sequence[str]) -> Iterator[str]:
    for time, source in zip(map(to_datetime, origins_ns.tolist()), sources, strict=True):
        yield f"{time:%Y%m%d %H%M%S}{time.microsecond // 10_000:02d} {source}"


def _phase_lines(
    origins_ns: np.ndarray, sources: Sequence[str], columns: Sequence[tuple[str, str]], travel_s: np.ndarray
) -> Iterator[str]:
    for time, source, row in zip(map(to_datetime, origins_ns.tolist()), sources, travel_s, strict=True):
        yield f"# {time:%Y %m %d %H %M %S}.{time.microsecond // 10_000:02d} {source}"
        for k in np.flatnonzero(np.isfinite(row)).tolist():
            yield f"{columns[k][0]} {row[k]:z9.4f} 1.000 {columns[k][1]}\n"


def _catalogue_blocks(
    pairs: Pairs, linked: np.ndarray, ids: Sequence[int], columns: Sequence[tuple[str, str]], travel_s: np.ndarray
) -> Iterator[str]:
    texts = [{k: f"{row[k]:z9.4f}" for k in np.flatnonzero(np.isfinite(row)).tolist()} for row in travel_s]
    for first, second in zip(pairs.first[linked].tolist(), pairs.second[linked].tolist(), strict=True):
        other = texts[second]
        rows = (
            f"{columns[k][0]} {t} {other[k]} 1.000 {columns[k][1]}\n" for k, t in texts[first].items() if k in other
        )
        yield f"# {ids[first]:9d} {ids[second]:9d}\n" + "".join(rows)


def _correlation_blocks(
    pairs: Pairs, measured: Differences, ids: Sequence[int], columns: Sequence[tuple[str, str]]
) -> Iterator[str]:
    for pair, start, size in zip(*np.unique(measured.pairs, return_index=True, return_counts=True), strict=True):
        values = zip(*(column[start : start + size].tolist() for column in measured[1:]), strict=True)
        rows = (f"{columns[k][0]} {dt_s:z9.5f} {cc * cc:.4f} {columns[k][1]}\n" for k, dt_s, cc in values)
        yield f"# {ids[pairs.first[pair]]:9d} {ids[pairs.second[pair]]:9d} 0.0\n" + "".join(rows)
