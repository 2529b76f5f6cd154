import shutil
from contextlib import closing

import engines
import msgspec
import numpy as np
import obspy
import pytest
from catalog_support import empty, origin, store  # noqa: F401
from match_support import FIRST_S, PROCESSING, STATIONS, Repeats, at

from orbline import db, sds, simulate
from orbline.db.matches import count_events, match_counts, read_matches
from orbline.errors import OrblineError
from orbline.packets import Arrival, Magnitude, Match, Origin, Progress, Retraction, Uncertainty
from orbline.rundir import RunDir
from orbline.segment import Segment
from orbline.services.match import offline
from orbline.services.match.command import match_recordings
from orbline.services.match.engine import LiveMatcher
from orbline.services.match.settings import MatchSettings
from orbline.simulate.scenario import START_NS
from orbline.templates import Store, own_store
from orbline.times import EARLIEST_NS, LATEST_NS, NS

BEFORE_AN_HOUR_NS = START_NS - 120 * NS
SIZES = {60.0: 0.45, 90.0: 3, 119.98: 1, 123.0: 2, 228.0: 10}
TIMES = [FIRST_S, *SIZES]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory, empty):  # noqa: F811
    """Four minutes across a whole hour, where the work is cut, and a run folder with one template."""
    folder, repeats = tmp_path_factory.mktemp("repeats"), Repeats(SIZES, start_ns=BEFORE_AN_HOUR_NS)
    run = RunDir(shutil.copytree(empty.root, folder / "run"))
    simulate.inventory(simulate.Scenario(STATIONS, start_ns=repeats.start_ns)).write(
        str(run.root / "stations.xml"), "STATIONXML"
    )
    own_store(run).save(repeats.template)
    stream = obspy.Stream()
    for each in repeats.waveforms():
        stream += obspy.Trace(each.samples.copy(), {"starttime": obspy.UTCDateTime(ns=each.start_ns), "delta": 0.01})
        stream[-1].id = each.channel
    stream.write(str(folder / "all.mseed"), "MSEED")
    return repeats, run, folder / "all.mseed"


class Folder:
    def __init__(self, recorded, tmp_path):
        self.repeats, run, self.waveforms = recorded
        self.run = RunDir(shutil.copytree(run.root, tmp_path / "run"))

    def match(self, threshold=9.0, rethreshold=False, scheduler=None, paths=None, names=()):
        """The times of the catalogue's events afterwards."""
        settings, bounds = MatchSettings(threshold=threshold), (EARLIEST_NS, LATEST_NS)
        match_recordings(self.run, settings, paths or [self.waveforms], names, bounds, rethreshold, 1, scheduler)
        return self.times_s()

    def events(self):
        return db.read_events(db.open_database(self.run), own=True)

    def times_s(self):
        return pytest.approx(self.repeats.times_s(event.origin for event in self.events()), abs=0.021)


@pytest.fixture
def folder(recorded, tmp_path):
    return Folder(recorded, tmp_path)


@pytest.fixture
def scans(monkeypatch):
    """The jobs that are scanned."""
    jobs, real = [], offline.scan_job
    monkeypatch.setattr(offline, "scan_job", lambda job: jobs.append(job) or real(job))
    return jobs


def test_the_command_stores_each_repeat_once_with_its_size(cli, folder):
    assert "6 detections added" in cli("match", folder.run.root, folder.waveforms, "--jobs", 2).stderr
    assert folder.times_s() == TIMES
    sizes = [event.magnitude.value for event in folder.events()]
    assert sizes == pytest.approx([2.0, 0.18, 1.0, 0.52, 0.82, 1.52], abs=0.12)
    assert all("matched" in event.origin.flags for event in folder.events())
    assert (
        "above 1"
        in cli("match", folder.run.root, "--threshold-type", "av_chan_corr", "--threshold", 2, ok=False).stderr
    )


def test_an_interrupted_run_goes_on_and_a_finished_one_scans_only_what_is_new(folder, scans, monkeypatch):
    with monkeypatch.context() as patch:
        counted = offline.scan_job
        patch.setattr(offline, "scan_job", lambda job: counted(job) if not scans else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            folder.match()
    assert folder.match() == TIMES and len(scans) == 2
    before = folder.events()
    assert folder.match() == TIMES and len(scans) == 2 and folder.events() == before

    template = folder.repeats.template
    own_store(folder.run).save(msgspec.structs.replace(template, name="part", traces=template.traces[:9]))
    assert folder.match() == TIMES and folder.events() == before
    assert [[each.name for each in job.templates] for job in scans[2:]] == [["part"], ["part"]]


def test_the_threshold_goes_up_and_down_without_a_scan(folder, scans):
    folder.match()
    evids = [event.evid for event in folder.events()]
    weakest = min(each.match.total / each.match.mad for each in read_matches(db.open_database(folder.run)) if each.evid)
    assert folder.match(weakest + 0.1, rethreshold=True) == [time for time in TIMES if time != 60.0]
    assert folder.match(9.0, rethreshold=True) == TIMES
    assert [event.evid for event in folder.events()] == evids and len(scans) == 2


def test_a_plain_run_undoes_a_rethreshold_and_one_templates_run_spares_the_others(folder, caplog):
    folder.match()
    assert folder.match(500.0, rethreshold=True) == []
    assert folder.match() == TIMES and "may be missing" not in caplog.text
    assert folder.match(2.0, rethreshold=True) == TIMES and "may be missing" in caplog.text
    template = folder.repeats.template
    own_store(folder.run).save(msgspec.structs.replace(template, name="part", traces=template.traces[:9]))
    assert folder.match(500.0, names=["part"]) == TIMES


def test_events_stay_when_their_template_goes_or_other_files_are_scanned(folder, tmp_path):
    folder.match()
    stream = obspy.read(str(folder.waveforms))
    stream.slice(stream[0].stats.starttime + 150).write(str(tmp_path / "end.mseed"), "MSEED")
    assert folder.match(paths=[tmp_path / "end.mseed"]) == TIMES
    own_store(folder.run).remove("first")
    assert folder.match(500.0, rethreshold=True) == TIMES
    with pytest.raises(OrblineError, match="there are no templates"):
        folder.match()


def test_the_archive_gives_the_same_samples_in_runs_as_by_records_and_damage_is_named(replayed, tmp_path, caplog):
    root = shutil.copytree(replayed[0] / "archive", tmp_path / "archive")
    channel, span = min(sds.newest_days(root)), (at(10.004), at(200))

    def both():
        return [Segment.of(list(read(root, channel, *span)), *span).samples for read in (sds.read, sds.read_runs)]

    np.testing.assert_array_equal(*both())
    assert len(sds.read_runs(root, channel, *span)) == 1
    with (root / sds.relative_path(channel, START_NS // sds.DAY_NS)).open("r+b") as file:
        file.seek(20 * 512 + 200)
        file.write(bytes(range(64)))
    by_records, in_runs = both()
    np.testing.assert_array_equal(by_records, in_runs)
    assert np.isnan(in_runs).any() and caplog.text.count("cannot be decoded") == 2


def test_a_dask_cluster_gives_the_same_events(folder, scans):
    distributed = pytest.importorskip("distributed")
    scans.append("a worker's process has its own")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with closing(distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options)) as cluster:
        assert folder.match(scheduler=cluster.scheduler_address) == TIMES
    assert len(scans) == 1


def clock(seconds, step_s=1):
    ticks = [Progress("magnitude", "magnitudes", at(second), True) for second in range(step_s, seconds + 1, step_s)]
    return [*ticks, msgspec.structs.replace(ticks[-1], end=True)]


def standing(packets):
    return [round((each.time_ns - START_NS) / NS, 1) for each in engines.catalogue(packets)]


def live(repeats, tmp_path, **settings):
    stores = Store(tmp_path / "own"), Store(tmp_path / "learned")
    return LiveMatcher(MatchSettings(**settings), engines.network_of(STATIONS), repeats.fetch, stores)


def located(repeats, seconds, key="assoc"):
    """What the associator and the magnitude task would send of the repeat at that time."""
    picks = engines.picks_of(STATIONS, [engines.quake(seconds)], scatter_s=0.0)
    arrivals = tuple(Arrival(pick, pick.state[1].upper(), 0.0, 9.0, 0.0, 180.0, 0.1, 1.0) for pick in picks)
    errors, known_ns = Uncertainty((), 1.0, 1.0, 0.0, 1.0, 0.1, 0.9), at(seconds + 10)
    found = Origin(key, 1, known_ns, at(seconds), *repeats.source_place, arrivals, "", uncertainty=errors, final=True)
    return [found, Magnitude(key, 1, known_ns + NS, "ml", "", 2.0)]


def test_live_detections_come_promptly_and_a_restart_changes_nothing(tmp_path):
    repeats = Repeats({60.0: 1, 75.0: 2, 112.0: 5}, seconds=125)
    Store(tmp_path / "own").save(repeats.template)
    whole = live(repeats, tmp_path).process(clock(125))
    assert standing(whole) == [FIRST_S, 60.0, 75.0, 112.0]
    lead_ns = PROCESSING.time_ns(repeats.template.end) - repeats.template.time_ns
    assert all(each.known_ns - each.time_ns - lead_ns < 9 * NS for each in engines.catalogue(whole)[:3])

    engine, out = live(repeats, tmp_path), []
    for number, tick in enumerate(clock(125)):
        out += engine.process([tick])
        if number in (27, 66, 68, 70, 72, 124):
            state, engine = engine.snapshot(), live(repeats, tmp_path)
            engine.restore(state)
    assert out == whole


def test_a_better_template_with_a_longer_moveout_takes_the_event_over(tmp_path, store):  # noqa: F811
    repeats = Repeats({60.0: 3}, seconds=90)
    template = repeats.template
    late = msgspec.structs.replace(template.traces[0], start_ns=template.traces[0].start_ns + 12 * NS)
    Store(tmp_path / "own").save(msgspec.structs.replace(template, name="short", traces=template.traces[:6]))
    Store(tmp_path / "own").save(msgspec.structs.replace(template, name="long", traces=(*template.traces, late)))
    out = live(repeats, tmp_path).process(clock(90, 3))
    assert [Match.named(each.event)[1] for each in out if isinstance(each, Retraction)] == ["short", "short"]
    assert [(evid, Match.named(key)[1]) for evid, key, _ in store(*out)] == [(1, "long"), (2, "long")]
    assert match_counts(store.engine) == {"long": 2}


def test_a_located_event_becomes_a_template_and_its_duplicate_does_not(tmp_path):
    repeats = Repeats({35.0: 1, 80.0: 20, 130.0: 1}, seconds=150)
    # However early they come, origins count from their own time.
    out = live(repeats, tmp_path).process(
        [*located(repeats, FIRST_S), *located(repeats, 80.0, "again"), *clock(150, 3)]
    )
    assert standing(out) == [FIRST_S, 35.0, 80.0, 130.0]
    (template,) = Store(tmp_path / "learned")
    assert (template.time_ns, template.magnitude) == (at(FIRST_S), 2.0)


def test_the_live_set_is_capped(tmp_path):
    repeats = Repeats({80.0: 20, 140.0: 3}, seconds=160)
    events = [*located(repeats, FIRST_S), *located(repeats, 80.0, "again")]
    out = live(repeats, tmp_path, max_templates=1, merge_correlation=1.0).process([*events, *clock(160, 4)])
    _, second = Store(tmp_path / "learned").names()
    assert {each.template for each in out if isinstance(each, Match) and each.time_ns > at(130)} == {second}


def matched(at_s, stations=range(20, 30)):
    match = Match("t", origin(at_s=at_s).time_ns, 0, 9.0, 12, 12, 0.2)
    return match, origin(match.event, at_s=at_s, stations=stations, author="orbline:match", flags=("matched",))


@pytest.mark.parametrize("order", [1, -1])
def test_a_detection_joins_the_associators_event_whichever_comes_first(store, order):  # noqa: F811
    listed = store(*[origin(), *matched(0.4)][::order], *matched(2.5))
    assert [key for _, key, _ in listed] == ["a", matched(2.5)[0].event]
    assert [(each.evid, each.new) for each in read_matches(store.engine)] == [(1, False), (2, True)]
    assert count_events(store.engine, EARLIEST_NS, LATEST_NS) == (1, 1)
    assert store(Retraction("a", 0, "false"))[0] == (1, matched(0.4)[0].event, 1)


def test_a_database_from_before_the_matched_filter_opens_whole(store):  # noqa: F811
    listed = store(origin())
    store.upgrade_from("4", "match_peak")
    assert store(*matched(0.4)) == listed and len(read_matches(store.engine)) == 1
