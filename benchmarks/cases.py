"""The figures that the catalogue must reach with untuned settings. Each case works in an empty folder."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import associator
import ellipses
import fdsn_check
import replay
from commands import Run, from_picks, real_data, replayed, score, scramble

from orbline import geo
from orbline.compare import CatalogueEvent, compare, read_catalogue
from orbline.times import NS, to_ns

ITALY_RECALL = (642, 659)
"""What PyOcto matches of the whole day."""


class Figure(NamedTuple):
    name: str
    asked: str
    measured: str
    passed: bool | None
    """None where there is no target."""


def within(name: str, value: float | None, least: float = -math.inf, most: float = math.inf, note: str = "") -> Figure:
    """A value that is missing fails."""
    asked = f"at most {most:g}" if least == -math.inf else f"at least {least:g}"
    if math.isfinite(least + most):
        asked = f"{least:g}" if least == most else f"{least:g} to {most:g}"
    if value is None:
        return Figure(name, asked, "none", False)
    return Figure(name, asked, f"{round(value, 2):g} {note}".rstrip(), least <= value <= most)


def ridgecrest_20190704(work: Path, seeds: Sequence[int] = (0, 1, 2)) -> Iterator[Figure]:
    data = real_data("waveforms/ridgecrest_20190704")
    found = Run.init(work / "run", data).without_archive().replay(data / "waveforms")
    scores = score(found, data / "reference.csv")
    yield _matched(scores, 102)
    yield within("median epicentre error, km", scores["epicentre_km"], most=1.5)
    yield within("median depth error, km", scores["depth_km"], most=3)
    yield within("median ML error", scores["magnitude_error"], most=0.2)
    matches = compare(read_catalogue(found), read_catalogue(data / "reference.csv")).matches
    yield within("matched with ML, %", percent(sum(m.found.magtype == "ML" for m in matches), len(matches)), 85)
    yield within("twins", scores["twins"], 0, 0)

    shock = _main_shock(data)
    copies = [e for e in read_catalogue(found) if abs(e.time_ns - shock.time_ns) <= 5 * NS or (e.magnitude or 0) >= 5.5]
    yield within("events within 5 s of the M6.4, or of M5.5 or more", len(copies), 1, 1)
    yield within("magnitude of the M6.4", next((m.found.magnitude for m in matches if m.reference == shock), None), 5.5)
    for seed in seeds:
        yield false_share(f"scrambled, seed {seed}", _scrambled_count(work, data, seed), scores["found"], 3)


def ridgecrest_demo(work: Path) -> Iterator[Figure]:
    data = real_data("waveforms/ridgecrest_demo")
    found = replayed(work / "run", data)
    scores, shock = score(found, data / "reference.csv"), _main_shock(data)
    yield _matched(scores, 25)
    matches = compare(read_catalogue(found), read_catalogue(data / "reference.csv")).matches
    yield holds("the M6.4 is matched", any(match.reference == shock for match in matches))
    yield within("median epicentre error, km", scores["epicentre_km"], most=2.5)
    yield within("median ML error", scores["magnitude_error"], most=0.3)
    yield within("twins", scores["twins"], 0, 0)
    yield within("scrambled, events", _scrambled_count(work, data, 0), most=2)
    for name, share in fdsn_check.served_back(work / "run", data / "stations.xml", data / "waveforms").items():
        yield within(f"{name} that ObsPy's FDSN client gets back, %", percent(*share), 100, note=f"(of {share.total})")


def demo_repeats(work: Path) -> Iterator[Figure]:
    data = real_data("waveforms/ridgecrest_demo")
    first, second, coarse = (
        replayed(work / name, data, "--packet-seconds", seconds).read_text().splitlines()
        for name, seconds in (("first", 1), ("second", 1), ("coarse", 10))
    )
    yield holds("the same catalogue on a second run", len(first) > 1 and second == first)
    yield holds("the same catalogue with 1 s and 10 s packets", len(first) > 1 and coarse == first)


def demo_speed(work: Path) -> Iterator[Figure]:
    timing = replay.timed_replay(work, real_data("waveforms/ridgecrest_demo"))
    yield within("times real time", round(timing.data_s / timing.wall_s, 1), 60, note=f"({timing.wall_s:.1f} s)")


def nz_alpine_2013(work: Path) -> Iterator[Figure]:
    data = real_data("waveforms/nz_alpine_2013")
    yield _matched(score(replayed(work / "run", data), data / "reference.csv"), 25)


def anza_2013(work: Path) -> Iterator[Figure]:
    data = real_data("css/anza_2013")
    rows = (line.split() for line in (data / "example_1.origin").read_text().splitlines())
    latitude, longitude, _, seconds = map(float, next(row[:4] for row in rows if row[4] == "2"))
    analyst = CatalogueEvent(to_ns(seconds), latitude, longitude)
    for name, options in (("defaults", ()), ("preset", ("--preset", "anza"))):
        found = Run.init(work / name, data, *options, inventory="example_1.site").replay(data / "EGFdata")
        yield within(f"from the analyst's epicentre, {name}, km", _miss_km(found, analyst), most=3)


def st_helens_2004(work: Path) -> Iterator[Figure]:
    """Verticals only, and no model. The records have gaps, so scrambling shifts each piece within itself."""
    data = real_data("waveforms/st_helens_2004")
    scores = score(replayed(work / "run", data), data / "reference.csv")
    yield _matched(scores, 0)._replace(asked="-", passed=None)
    yield Figure("scrambled, events", "-", str(_scrambled_count(work, data, 0)), None)


def italy_2016(work: Path, hours: int = 24) -> Iterator[Figure]:
    """For part of the day, the floor is the same share of that part's reference events."""
    data, end = real_data("picks/italy_2016"), datetime(2016, 10, 14, tzinfo=UTC).timestamp() + 3600 * hours
    picks, reference = data / "picks.csv", data / "reference.csv"
    if hours < 24:
        picks, reference = (_before(end, path, work / path.name) for path in (picks, reference))
    scores = score(from_picks("associate", picks, data, work / "found.csv"), reference, *associator.MATCH)
    yield _matched(scores, scores["reference"] * ITALY_RECALL[0] // ITALY_RECALL[1])
    false = from_picks("associate", scramble(picks, work / "scrambled.csv", 0), data, work / "false.csv")
    yield false_share("scrambled", score(false, reference)["found"], scores["found"], 1)


def italy_speed(work: Path) -> Iterator[Figure]:
    ours, peer = associator.beside_pyocto(work)
    note = f"({ours.cpu_s:.1f} s beside {peer.cpu_s:.1f} s; PyOcto matched {peer.matched})"
    yield within("CPU time, % of PyOcto's", percent(ours.cpu_s, peer.cpu_s), most=50, note=note)


def alaska_2018(work: Path) -> Iterator[Figure]:
    data = real_data("picks/alaska_2018")
    found = from_picks("locate", data / "picks.csv", data, work / "found.csv")
    reference = {event.event_id: event for event in read_catalogue(data / "reference.csv")}
    for name in ("1", "4"):
        yield within(f"event {name}, from NonLinLoc's epicentre, km", _miss_km(found, reference[name]), most=3)


def ellipse_picks(work: Path) -> Iterator[Figure]:
    yield from _coverage(ellipses.of_picks(work), 600)


def ellipse_waveforms(work: Path) -> Iterator[Figure]:
    yield from _coverage(ellipses.of_waveforms(work), 150)


CASES: dict[str, Callable[[Path], Iterator[Figure]]] = {
    case.__name__: case
    for case in (
        *(ridgecrest_20190704, ridgecrest_demo, demo_repeats, demo_speed, nz_alpine_2013, anza_2013, st_helens_2004),
        *(italy_2016, italy_speed, alaska_2018, ellipse_picks, ellipse_waveforms),
    )
}


def holds(name: str, truth: bool) -> Figure:
    return Figure(name, "yes", "yes" if truth else "no", truth)


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _matched(scores: dict[str, Any], least: int) -> Figure:
    return within("matched", scores["matched"], least, note=f"of {scores['reference']} ({scores['found']} found)")


def false_share(name: str, false: int, found: int, most: float) -> Figure:
    return within(f"{name}, % of unscrambled", percent(false, found), most=most, note=f"({false} beside {found})")


def _coverage(coverage: ellipses.Coverage, fewest: int) -> Iterator[Figure]:
    yield within("simulated events located", coverage.events, fewest)
    yield within("truth inside the 90% ellipse, %", percent(coverage.inside, coverage.events), 85, 95)


def _scrambled_count(work: Path, data: Path, seed: int) -> int:
    waveforms = scramble(data / "waveforms", work / f"scrambled-{seed}", seed)
    found = Run.init(work / f"run-{seed}", data).without_archive().replay(waveforms)
    return score(found, data / "reference.csv")["found"]


def _main_shock(data: Path) -> CatalogueEvent:
    return max(read_catalogue(data / "reference.csv"), key=lambda event: event.magnitude or 0)


def _miss_km(found: Path, truth: CatalogueEvent) -> float | None:
    """Of the event nearest in time, if one is within 3 s."""
    near = [event for event in read_catalogue(found) if abs(event.time_ns - truth.time_ns) <= 3 * NS]
    if not near:
        return None
    event = min(near, key=lambda event: abs(event.time_ns - truth.time_ns))
    return geo.distance_km(event.latitude, event.longitude, truth.latitude, truth.longitude)


def _before(end_s: float, source: Path, target: Path) -> Path:
    with source.open(newline="") as reading, target.open("w", newline="") as writing:
        heading, *rows = csv.reader(reading)
        column = heading.index("time")
        csv.writer(writing).writerows(
            [heading, *(row for row in rows if datetime.fromisoformat(row[column]).timestamp() < end_s)]
        )
    return target
