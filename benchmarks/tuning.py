"""The figures that `orbline tune` must reach. Each tunes for five minutes, and is judged on unseen data."""

import csv
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from cases import Figure, false_share, holds, percent, within
from commands import Run, orbline, real_data, scramble

from orbline.compare import CatalogueEvent, compare, read_catalogue
from orbline.textfile import parse_time
from orbline.times import NS, iso

_UNSEEN_FROM_NS = parse_time("2019-07-04T17:40:00Z")


def tune_ridgecrest(work: Path) -> Iterator[Figure]:
    """From the Anza preset, on 12 stations and 40 minutes; judged on 22 stations and the 30 minutes after."""
    short, long = (real_data(f"waveforms/ridgecrest_{name}") for name in ("demo", "20190704"))
    unseen = _after(read_catalogue(long / "reference.csv"))
    scrambled = scramble(long / "waveforms", work / "scrambled", 0)

    def judged(name: str, tuned: Run | None) -> tuple[float | None, str, int, int]:
        catalogues = []
        for kind, waveforms in (("real", long / "waveforms"), ("scrambled", scrambled)):
            run = Run.init(work / f"{name} {kind}", long, "--preset", "anza").without_archive()
            for file in ("orbdetect_P.pf", "orbdetect_S.pf", "orbassoc.pf", "corrections.pf") if tuned else ():
                shutil.copy(tuned.folder / "pf" / file, run.folder / "pf")
            catalogues.append(read_catalogue(run.replay(waveforms)))
        matched = len(compare(_after(catalogues[0]), unseen).matches)
        return percent(matched, len(unseen)), f"({matched} of {len(unseen)})", *map(len, reversed(catalogues))

    recall, note, false, found = judged("preset", None)
    yield Figure("before tuning, matched after 17:40, %", "-", f"{recall:.1f} {note}", None)
    yield Figure("before tuning, scrambled", "-", f"{false} beside {found}", None)
    least = 75.0
    for name, options in (("reference", ("--reference", short / "reference.csv")), ("no reference", ())):
        run = Run.init(work / name, short, "--preset", "anza")
        yield from _tuned(name, run, short / "waveforms", *options)
        yield _promise(name, run, short / "waveforms")
        recall, note, false, found = judged(name, run)
        yield within(f"{name}, matched after 17:40, %", recall, round(least, 1), note=note)
        yield false_share(f"{name}, scrambled", false, found, 3)
        least = (recall or 100) - 10


def tune_nz_alpine(work: Path) -> Iterator[Figure]:
    """From the defaults, on the recordings of the earlier half of the events; judged on the later half, and back."""
    data = real_data("waveforms/nz_alpine_2013")
    events = read_catalogue(data / "reference.csv")
    early, late = events[: len(events) // 2], events[len(events) // 2 :]
    middle = iso(late[0].time_ns - 120 * NS)
    before = read_catalogue(Run.init(work / "defaults", data).replay(data / "waveforms"))
    for name, bound, other in (("first half", "--end", late), ("second half", "--start", early)):
        run = Run.init(work / name, data)
        yield from _tuned(name, run, data / "waveforms", "--reference", data / "reference.csv", bound, middle)
        old, new = (
            len(compare(found, other).matches) for found in (before, read_catalogue(run.replay(data / "waveforms")))
        )
        note = f"of {len(other)} (the defaults: {old})"
        yield within(f"{name}, matched of the other half", new, min(old + 1, round(0.85 * len(other), 1)), note=note)


def _tuned(name: str, run: Run, waveforms: Path, *options: object) -> Iterator[Figure]:
    began = time.monotonic()
    orbline("tune", run.folder, waveforms, "--apply", *options)
    seconds, report = time.monotonic() - began, (run.folder / "tune/report.html").read_text()
    trials = re.search(r"\d+ trials", report)
    yield within(f"{name}, seconds", round(seconds), most=300, note=f"({trials[0] if trials else '?'})")


def _promise(name: str, run: Run, waveforms: Path) -> Figure:
    promised, found = (_rows(path) for path in (run.folder / "tune/catalogue.csv", run.replay(waveforms)))
    return holds(f"{name}, a replay gives the {len(promised)} promised events", bool(found) and found == promised)


def _rows(path: Path) -> list[list[str]]:
    with path.open(newline="") as file:
        keys = ("time", "latitude", "longitude", "depth_km", "picks", "significance")
        return [[row[key] for key in keys] for row in csv.DictReader(file)]


def _after(events: list[CatalogueEvent]) -> list[CatalogueEvent]:
    return [event for event in events if event.time_ns >= _UNSEEN_FROM_NS]


CASES = {case.__name__: case for case in (tune_ridgecrest, tune_nz_alpine)}
