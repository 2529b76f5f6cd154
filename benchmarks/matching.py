"""The figures that the matched filter must reach on real data, with the shipped settings."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import msgspec
from cases import Figure, holds, percent, within
from chaos import replay_with_kills
from commands import Run, orbline, real_data, score

from orbline import db
from orbline.compare import read_catalogue
from orbline.db.matches import read_matches
from orbline.rundir import RunDir
from orbline.services.match.decluster import passes
from orbline.services.match.settings import MatchSettings
from orbline.templates import learned_store, own_store


def match_ridgecrest(work: Path) -> Iterator[Figure]:
    data = real_data("waveforms/ridgecrest_demo")
    run = Run.init(work / "run", data)
    alone = len(read_catalogue(run.replay(data / "waveforms")))
    orbline("templates", "build", run.folder, data / "waveforms")
    backwards = _reversed(run, Run.init(work / "reversed", data))
    scores = score(_matched(run, data), data / "reference.csv")
    note = f"({scores['found']} beside {alone}, with {len(own_store(RunDir(run.folder)).names())} templates)"
    yield within("events, times the associator's", scores["found"] / alone, 2, note=note)
    yield within("matched", scores["matched"], 29, note=f"of {scores['reference']}")
    yield within("twins", scores["twins"], 0, 0)
    false = len(read_catalogue(_matched(backwards, data)))
    for name, counts in (
        ("detections", (_detections(backwards), _detections(run))),
        ("events", (false, scores["found"])),
    ):
        yield within(
            f"{name} of time-reversed templates, %", percent(*counts), most=1, note="({} beside {})".format(*counts)
        )


def match_learning(work: Path) -> Iterator[Figure]:
    """The live task in a replay, with no template to begin with."""
    data = real_data("waveforms/ridgecrest_demo")
    calm, shaken = (Run.init(work / name, data).with_task("match") for name in ("calm", "shaken"))
    scores = score(found := calm.replay(data / "waveforms"), data / "reference.csv")
    learned = len(learned_store(RunDir(calm.folder)).names())
    yield within("matched", scores["matched"], 29, note=f"of 35 ({scores['found']} found, {learned} templates)")
    kills = replay_with_kills(shaken.folder, data / "waveforms", 27, 0, 60)
    # The ids follow the order in which two tasks' origins are stored, which depends on the load.
    before, after = ([event[:-1] for event in read_catalogue(path)] for path in (found, shaken.events()))
    yield holds(f"the same after {kills.total()} kills, {kills['match']} of this task", before == after)


def match_sanetsch(work: Path, every_template: bool = True) -> Iterator[Figure]:
    """The target is judged with the first event as the template. Each of the others is tried beside it."""
    data, blank = real_data("waveforms/swiss_sanetsch_2019"), work / "blank"
    Run.init(blank, data)
    events = read_catalogue(data / "reference.csv")
    for event in events if every_template else events[:1]:
        run = Run(shutil.copytree(blank, work / event.event_id))
        known = "--catalog", data / "reference.csv", "--picks", data / "picks.csv", "--event", event.event_id
        orbline("templates", "build", run.folder, data / "waveforms", *known)
        scores, name = score(_matched(run, data), data / "reference.csv"), f"ML {event.magnitude:.2f} as the template"
        figures = (
            within(f"{name}, matched", scores["matched"], 8, note=f"of 8 ({scores['found']} found)"),
            within(f"{name}, magnitude error", scores["magnitude_error"], most=0.2),
        )
        yield from figures if event == events[0] else (each._replace(asked="-", passed=None) for each in figures)


def _matched(run: Run, data: Path) -> Path:
    orbline("match", run.folder, data / "waveforms")
    return run.events()


def _reversed(source: Run, target: Run) -> Run:
    """Each trace runs backwards in its own window, so the moveout and the spectra stay."""
    for template in own_store(RunDir(source.folder)):
        traces = tuple(msgspec.structs.replace(each, data=each.samples[::-1].tobytes()) for each in template.traces)
        own_store(RunDir(target.folder)).save(msgspec.structs.replace(template, traces=traces))
    return target


def _detections(run: Run) -> int:
    """Of all templates, before they compete."""
    return sum(passes(each.match, MatchSettings()) for each in read_matches(db.open_database(RunDir(run.folder))))


CASES = {case.__name__: case for case in (match_ridgecrest, match_learning, match_sanetsch)}
