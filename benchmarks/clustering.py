"""The figures that `orbline cluster` must reach, with the shipped settings."""

import csv
import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from statistics import median

import numpy as np
from cases import Figure, percent, within
from commands import Failure, Run, orbline, real_data
from planted import Planted, plant
from planted_scores import Found, differences, junk_figure, rand_figure
from planted_sources import RATE_HZ

from orbline import geo

Row = dict[str, str]


def cluster_planted(work: Path, seeds: Sequence[int] = (0, 1, 2)) -> Iterator[Figure]:
    """The pulses are always in the waveforms. A second run also has a false event for each in its catalogue."""
    for name, seed, data, truth in planted_sets(work, seeds):
        run, picks = Run.init(data / "run", data), ("--picks", data / "picks.csv")
        known, output = ("--catalog", data / "catalogue.csv"), data / "clusters"
        rows = _cluster(run, data / "waveforms", *known, *picks, "--hypodd", "--output", output)
        yield rand_figure(name, truth, _found(rows))
        yield from _time_figures(name, output, truth)
        if seed == seeds[0]:
            yield rand_figure(f"{name}, no picks", truth, _found(_cluster(run, data / "waveforms", *known)))
        rows = _cluster(run, data / "waveforms", "--catalog", data / "catalogue_with_junk.csv", *picks)
        yield junk_figure(name, truth, _found(rows))


def cluster_ridgecrest(work: Path) -> Iterator[Figure]:
    """With the analysts' events and picks; then with our own, from the archive."""
    data = real_data("waveforms/ridgecrest_20190704")
    known = "--catalog", data / "reference.csv", "--picks", data / "picks.csv"
    yield _compactness("analysts'", _cluster(Run.init(work / "given", data), data / "waveforms", *known))
    run = Run.init(work / "own", data)
    run.replay(data / "waveforms")
    yield _compactness("our", _cluster(run))


def planted_sets(work: Path, seeds: Sequence[int]) -> Iterator[tuple[str, int, Path, list[Planted]]]:
    """Each seed on eight stations, and on one."""
    for stations in 8, 1:
        for seed in seeds:
            data = work / f"planted-{stations}-{seed}"
            yield f"{stations} sta, seed {seed}", seed, data, plant(data, seed, stations)


def _cluster(run: Run, *arguments: object) -> list[Row]:
    listing = orbline("cluster", run.folder, *arguments, "--no-plots", "--format", "csv")
    return list(csv.DictReader(listing.splitlines()))


def _members(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if int(row["cluster_id"] or 0) > 0]


def _found(rows: Sequence[Row]) -> Found:
    return Found({row["event_id"]: int(row["cluster_id"]) for row in _members(rows)})


def _time_figures(name: str, output: Path, truth: Sequence[Planted]) -> Iterator[Figure]:
    """In samples of the recordings. The sign is judged wherever the truth is more than a sample from zero.

    Times that merely repeated the picks would mostly have the right sign, so that of their correction is judged too.
    """
    if not (written := list(output.rglob("dt.cc"))):
        raise Failure(f"there is no dt.cc in {output}")
    times = list(differences(written[0].parent, truth))
    if not any(times):
        raise Failure("dt.cc has no time between members of a family")
    measured, true, picked = RATE_HZ * np.array([each for each in times if each]).T
    found, wanted = np.r_[measured, measured - picked], np.r_[true, true - picked]
    right = (found * wanted > 0)[abs(wanted) > 1]
    yield within(f"{name}, dt.cc right in sign, %", percent(right.sum(), len(right)), 99, note=f"(of {len(right)})")
    errors = abs(measured - true)
    note = f"({np.mean(errors <= 0.1):.1%} of {len(errors)} within 0.1, {np.sum(errors > 1)} beyond 1"
    note += f"; {times.count(None)} more of unrelated events)"
    yield within(f"{name}, dt.cc median error, samples", np.median(errors), most=0.1, note=note)


def _compactness(whose: str, rows: Sequence[Row]) -> Figure:
    """The median distance between the hypocentres of one cluster's members, over that between any two events."""
    name, members = f"{whose} events, distance in clusters over all", _members(rows)
    inner = [_apart_km(a, b) for a, b in combinations(members, 2) if a["cluster_id"] == b["cluster_id"]]
    if not inner:
        return within(name, None, most=0.333)
    inner_km, all_km = median(inner), median(_apart_km(a, b) for a, b in combinations(rows, 2))
    count = len({row["cluster_id"] for row in members})
    note = f"({inner_km:.2f} beside {all_km:.2f} km; {len(members)} of {len(rows)} events, in {count} clusters)"
    return within(name, inner_km / all_km, most=0.333, note=note)


def _apart_km(first: Row, second: Row) -> float:
    places = (float(row[key]) for row in (first, second) for key in ("latitude", "longitude"))
    return math.hypot(geo.distance_km(*places), float(first["depth_km"]) - float(second["depth_km"]))


CASES = {case.__name__: case for case in (cluster_planted, cluster_ridgecrest)}
