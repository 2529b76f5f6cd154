"""`orbline cluster` from end to end, on two simulated families at three stations."""

import csv
import logging
import re
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from orbline import db, geo, packing, pf, settings
from orbline.cli import build
from orbline.db import connect
from orbline.db.clusters import Member, clustering_names, read_clustering, store_clustering
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent, read_known_events
from orbline.network import Network
from orbline.packets import Waveform
from orbline.rundir import RunDir
from orbline.services.cluster import correlator
from orbline.services.cluster.arrivals import plan_visits
from orbline.services.cluster.command import load_config
from orbline.services.cluster.cutting import GLITCH, Cutter
from orbline.services.cluster.model import Lane
from orbline.services.cluster.neighbours import near_pairs
from orbline.services.cluster.settings import Band, ClusterSettings, Cutting, Window
from orbline.times import NS, iso, to_ns

START_NS, RATE_HZ, APART_S = 1_600_000_000 * NS, 50.0, 30
STATIONS = {"XX.A": (0, 18, "ZNE"), "XX.B": (120, 24, "312"), "XX.C": (240, 30, "Z")}
"""Azimuth, km from the events, and components."""
SOURCES = [1, 2, 1, 2, 1, 2, 3, -1]
"""The last event is the first family's upside down."""
LABELS = [1, 2, 1, 2, 1, 2, -1, -1]
LATE_S = [0, 0, 0.107, 0, -0.05, 0, 0, 0]
"""How much later than the catalogue says."""
SPEEDS = {"P": 6.0, "S": 3.0}
APP = build()


def origin_ns(event):
    return START_NS + (20 + APART_S * event) * NS


def record(km, seed):
    times_s = np.arange((APART_S * len(SOURCES) + 30) * RATE_HZ) / RATE_HZ
    samples = np.random.default_rng(seed).normal(size=len(times_s))
    for event, source in enumerate(SOURCES):
        for phase, speed in enumerate(SPEEDS.values()):
            after_s = times_s - (origin_ns(event) - START_NS) / NS - LATE_S[event] - np.hypot(km, 5) / speed
            hz, turns = np.random.default_rng([seed, abs(source), phase]).uniform([[2], [0]], [[15], [1]], (2, 100))
            t = after_s[near := (after_s > 0) & (after_s < 2.5)]
            wave = np.sin(2 * np.pi * (np.outer(t, hz) + turns)).sum(axis=1) * np.sin(np.pi * t / 2.5)
            samples[near] += 10 * np.sign(source) * (1 + event) * wave
    return (10 * samples).astype(np.int32)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Holds a run folder, its waveforms, and Pyrocko's files of stations and events."""
    root = tmp_path_factory.mktemp("cluster")
    run, stations, records = RunDir.create(root / "run"), [], []
    for name, (azimuth, km, components) in STATIONS.items():
        stations.append("{}. {:f} {:f} 0 0\n".format(name, *geo.destination(40, 10, azimuth, km)))
        for component in components:
            records.append(Waveform.of(f"{name}..HH{component}", START_NS, RATE_HZ, record(km, len(records))))
    (root / "data.mseed").write_bytes(b"".join(each for waveform in records for each in packing.pack(waveform)))
    (run.root / "stations.txt").write_text("".join(stations))
    (run.root / "velocity.csv").write_text("depth_km,vp,vs\n0,6,3\n")
    (run.pf / "network.pf").write_text("inventory stations.txt\nvelocity velocity.csv\n")
    block = "name = e{}\ntime = {}\nlatitude = 40\nlongitude = 10\ndepth = 5000\n---\n"
    times = (iso(origin_ns(event)).replace("T", " ")[:-1] for event in range(len(SOURCES)))
    (root / "events.txt").write_text("".join(block.format(*each) for each in enumerate(times)))
    db.open_database(run).dispose()
    return root


@pytest.fixture
def run(data, tmp_path):
    return RunDir.open(shutil.copytree(data / "run", tmp_path / "run"))


@pytest.fixture(autouse=True)
def _quick_and_told(monkeypatch, caplog):
    monkeypatch.setattr("orbline.kernel_cache.load_kernels_lightly", lambda: None)
    caplog.set_level(logging.INFO, "orbline")


def orbline(*words):
    done = CliRunner().invoke(APP, [*map(str, words), "--format", "csv"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return list(csv.DictReader(done.stdout.splitlines()))


@pytest.fixture
def cluster(run, data):
    def command(*words, waveforms=(data / "data.mseed",)):
        return orbline(
            "cluster", run.root, *waveforms, "--catalog", data / "events.txt", "--no-plots", "--jobs", 1, *words
        )

    return command


@pytest.fixture
def correlated(run, data):
    def bands(text="", picks=None, jobs=1):
        network, rules = Network.load(run), settings.read(ClusterSettings, pf.parse(text))
        events = read_known_events([data / "events.txt"], network.stations, picks, surface_waves=True)
        return correlator.Correlator(run, network, rules, events, [data / "data.mseed"], jobs).bands()

    return bands


def labels(rows):
    return [int(row["cluster_id"]) for row in rows]


def test_the_families_are_found_listed_stored_and_written(cluster, run):
    rows, folder = cluster("--hypodd"), run.root / "clusters/default"
    assert list(rows[0])[6:] == ["event_id", "cluster_id", "silhouette", "relative_moment"]
    assert labels(rows) == LABELS
    assert [float(row["relative_moment"]) for row in rows[:6:2]] == pytest.approx([1 / 3, 1, 5 / 3], rel=0.02)
    assert rows == orbline("clusters", run.root) == list(csv.DictReader((folder / "clusters.csv").read_text().split()))
    assert orbline("clusters", run.root, "--cluster", 2) == rows[1:6:2]
    block = re.search(r"# +1 +3 0.0\n([^#]*)", (folder / "hypodd/dt.cc").read_text())[1]
    assert [float(line.split()[1]) for line in block.splitlines()] == pytest.approx([-LATE_S[2]] * 6, abs=0.002)

    assert labels(cluster("--method", "space_time", waveforms=())) == [1] * 8
    assert {path.name for path in folder.iterdir()} == {"clusters.csv", "hypodd"}


def test_later_runs_do_only_what_has_changed(cluster, run, data, tmp_path, monkeypatch):
    work = Counter()
    for name in "_cut_batch", "_correlate_lane":
        real = getattr(correlator, name)
        monkeypatch.setattr(correlator, name, lambda *given, n=name, f=real: work.update([n]) or f(*given))

    def done(*words, expected=LABELS, **more):
        work.clear()
        assert labels(cluster("--no-stacks", *words, **more)) == expected
        return work["_cut_batch"], work["_correlate_lane"]

    assert done() == (1, 8)
    assert done("--eps", 0.2, "--method", "hierarchical", "--similarity", "median", waveforms=()) == (0, 0)
    (run.pf / "cluster.yaml").write_text("anticorrelation: both")
    assert done(expected=[*LABELS[:-1], 1]) == (0, 8)
    (run.pf / "cluster.yaml").unlink()

    folder = next((run.cache / "cluster").iterdir())
    next(folder.glob("0.*+1")).unlink()
    next(folder.glob("1.*+1")).write_bytes(b"torn")
    assert done() == (0, 2)
    (folder / "2.cuts").write_bytes((folder / "2.cuts").read_bytes()[:-9])
    assert done() == (1, 8)
    assert done(waveforms=[shutil.copy(data / "data.mseed", tmp_path)]) == (1, 8)
    (run.pf / "cluster.pf").write_text("cache_size 1k\ncutting &Arr{\nphases P\n}")
    assert done() == (1, 3)
    assert not folder.exists()


def test_an_event_of_spikes_is_left_out(run):
    network, event = Network.load(run), KnownEvent("", origin_ns(0), 40, 10, 5, None, "", {})
    samples = np.random.default_rng(0).normal(0, 10, 4000)
    samples[1160:1169] += 1e5 * np.hanning(9)
    packets = [Waveform.of("XX.A..HHZ", START_NS, RATE_HZ, samples)]
    for skip, kept in (True, 0), (False, 1):
        rules = Cutting(phases="P", skip_clipped=False, skip_glitches=skip)
        plans = plan_visits([event], lambda _: {"XX.A..HHZ"}, network, rules, Counter())
        cuts, left_out = Cutter([event], plans, network.stations, rules, Band()).cut([0], lambda *_: packets)
        assert (len(cuts), left_out) == (kept, {} if kept else {GLITCH: 1})


def test_each_phase_has_its_components_and_its_window(correlated):
    (band,) = correlated(jobs=2)
    found = {lane.station[-1] + lane.component + lane.phase for lane in band.lanes}
    assert found == {"AZP", "ANS", "AES", "B3P", "B1S", "B2S", "CZP", "CZS"}
    near, far = (band.cuts(Lane(station, "Z", "P")) for station in ("XX.A", "XX.C"))
    assert (far.arrival_ns[0] - origin_ns(0)) / NS == pytest.approx(np.hypot(30, 5) / 6, abs=0.01)
    assert (near.samples.shape[1] - 2 * near.pad, near.shift) == (150, 25)
    assert Window(-0.3, 2.7, clear_of_s=0.2).length_s(2.0, 1.5, 1.5) == pytest.approx(1.6)
    assert Window(-0.3, 2.7, clear_of_s=0.2).length_s(2.0, 0.3, 0.3) == 1
    assert Window(-2, 0, sp_times=1.5).length_s(2.0, 4, 0) == 8


def test_surface_waves_are_picked_or_predicted(correlated, tmp_path):
    (tmp_path / "picks.csv").write_text(f"event_id,station,phase,time\ne1,A,LR,{iso(origin_ns(1) + 7 * NS)}\n")
    windows = "windows &Arr{\nR &Arr{\nstart -1\nend 1\n}\nL &Arr{\nstart -1\nend 1\n}\n}"
    (band,) = correlated(f"cutting &Arr{{\nphases R L\nmax_distance_km 20\n{windows}\n}}", tmp_path / "picks.csv")
    assert set(band.lanes) == {Lane("XX.A", "Z", "R"), Lane("XX.A", "N", "L"), Lane("XX.A", "E", "L")}
    rayleigh, love = band.cuts(Lane("XX.A", "Z", "R")), band.cuts(Lane("XX.A", "N", "L"))
    travel_s = [(cuts.arrival_ns[at] - origin_ns(at)) / NS for cuts, at in ((rayleigh, 0), (rayleigh, 1), (love, 1))]
    assert travel_s == pytest.approx([18 / 3.2, 7, 18 / 3.5], abs=0.02)
    assert (np.flatnonzero(rayleigh.picked).tolist(), rayleigh.samples.shape[1] - 2 * rayleigh.pad) == ([1], 175)


def test_picks_correct_the_predictions_and_a_station_keeps_to_seismometers(run):
    events = [KnownEvent("", origin_ns(at), 40, 10, 0, None, "", {}) for at in range(4)]
    events[:3] = [each._replace(picks={("XX.A", "P"): each.time_ns + to_ns(3.4)}) for each in events[:3]]
    channels = ["XX.A..HNZ", "XX.A..LHZ", "XX.A.10.HHZ", "XX.A..HDF", "XX.B..HNZ", "XX.C..HHZ", "XX.Q..HHZ"]
    plans = plan_visits(events, lambda _: channels, Network.load(run), Cutting(max_stations=2), Counter())
    assert [visit.sensors for visit in plans[3]] == [[["XX.A.10.HHZ"], ["XX.A..LHZ"]], [["XX.B..HNZ"]]]
    assert (plans[3][0].times["P"], plans[3][0].picked) == (origin_ns(3) + to_ns(3.4), frozenset())


def test_a_second_band_and_anticorrelation_alone(cluster, run, correlated):
    (run.pf / "cluster.yaml").write_text("bands: [{lowcut: 20, highcut: 24}, {lowcut: 1.5, highcut: 16}]")
    assert labels(cluster("--no-stacks")) == LABELS
    (band,) = correlated("anticorrelation only\ncutting &Arr{\nchannels .*_A_HHZ\nphases P\n}")
    result = band.result(band.lanes[0])
    opposed = result.pairs[result.cc < -0.95]
    assert (band.pairs.first[opposed].tolist(), band.pairs.second[opposed].tolist()) == ([0, 2, 4], [7, 7, 7])


def test_pairs_are_limited_by_distance_time_and_number():
    places = [(0, 40, 5), (60, 40, 12), (120, 40.1, None), (120.2, 40.1, 5), (180, 40, 16)]
    events = [KnownEvent("", to_ns(time_s), latitude, 10, km, None, "", {}) for time_s, latitude, km in places]
    assert [each.tolist() for each in near_pairs(events, 10, NS, 100)] == [[0, 1], [1, 4]]
    assert len(near_pairs(events, None, NS, 10).first) == 9
    with pytest.raises(OrblineError, match="5 events make more than the limit of 9 pairs"):
        near_pairs(events, None, NS, 9)


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("cutting &Arr{\nmin_snr 1e6\n}", (), r"below min_snr \(64\); lower min_snr"),
        ("cutting &Arr{\narrivals picked\n}", (), "give --picks"),
        ("cutting &Arr{\nmin_distance_km 50\n}", (), "widen min_distance_km"),
        ("cutting &Arr{\nphases PX\n}", (), r"cluster.pf:2: phases"),
        ("bands &Tbl{\n&Arr{\nlowcut 20\n}\n}", (), "must ascend"),
        ("", ("--eps", 3), "the command line: eps: 3 is out of range"),
        ("", ("--name", "../up"), "names a folder too"),
        ("", ("--end", "2001-01-01"), "widen --start or --end"),
    ],
    ids=range(8),
)
def test_a_mistake_is_named_with_its_remedy(cluster, run, text, words, message):
    (run.pf / "cluster.pf").write_text(text)
    with pytest.raises(OrblineError, match=message):
        cluster(*words)
    assert clustering_names(db.open_database(run)) == []


CLUSTY = """--- !clusty.config.clusty_config
settings:
- !clusty.config.GeneralSettings
  catalog_file: {data}/events.txt
  waveform_dir: {data}/data.mseed
  station_file: two.txt
- !clusty.config.cc_comp_settings
  bp: [4, 2, 15]
  twd: [[-0.5, 2.5], [-0.5, 3]]
  phase: [P, S]
  components: [xxZ, xHN]
  pick_path: ''
  debug_mode: false
- !clusty.config.clustering_settings
  dbscan_eps: [0.2]
"""


def test_a_configuration_of_clusty_names_all_the_input(run, data, tmp_path, caplog):
    (tmp_path / "two.txt").write_text(re.sub(r"XX.C.*\n", "", (run.root / "stations.txt").read_text()))
    (config := tmp_path / "clusty.config").write_text(CLUSTY.format(data=data))
    assert labels(orbline("cluster", run.root, "--config", config, "--no-plots", "--jobs", 1)) == LABELS
    assert "16 windows of 8 of the 8 events, at 1 station" in caplog.text
    assert "no effect from debug_mode: there is no interactive viewer" in caplog.text
    for old, new, message in (
        ("two.txt", "none.txt", "config:6: station_file: there is no"),
        ("[4, 2, 15]", "[2, 15]", "config:8: bp is"),
        ("[-0.5, 3]", "[3, 1]", "twd: end must be later"),
    ):
        config.write_text(CLUSTY.format(data=data).replace(old, new))
        with pytest.raises(OrblineError, match=message):
            orbline("cluster", run.root, "--config", config)


def test_the_example_in_the_manual_of_clusty(shared, run, tmp_path, caplog):
    manual = (shared / "background/clusty.txt").read_text()
    (tmp_path / "example").write_text(manual[manual.index("  --- !clusty") : manual.index("METHODS")])
    config = load_config(run, tmp_path / "example")
    rules, cutting, similarity = config.settings, config.settings.cutting, config.settings.similarity
    assert (rules.bands, rules.max_separation_km) == ((Band(0.05, 0.2, 3, 10, 3.5),), 30)
    assert (cutting.phases, cutting.min_distance_km, cutting.max_distance_km) == ("RL", 50, 200)
    assert (cutting.windows.R, cutting.windows.L, cutting.arrivals) == (Window(-2, 5), Window(-2, 10), "predicted")
    assert (similarity.min_cc, similarity.min_stations, similarity.min_azimuth_deg) == (0.7, 5, 60)
    assert similarity.component_weights == {"Z": 0.4, "E": 0.3, "N": 0.3}
    assert (rules.grouping.sweep_eps[::5], rules.grouping.min_pts, config.jobs) == ((0.08, 0.2), 5, 1)
    assert [each.message for each in caplog.records if each.levelno >= logging.WARNING] == []


def test_the_shipped_file_repeats_the_defaults_and_a_config_lies_over_it(run, tmp_path):
    assert load_config(run, None).settings == ClusterSettings()
    (run.pf / "cluster.pf").write_text("max_pairs 5\nanticorrelation only")
    (tmp_path / "cluster.yaml").write_text("anticorrelation: no")
    assert load_config(run, tmp_path / "cluster.yaml").settings == replace(ClusterSettings(), max_pairs=5)


def test_a_database_from_before_clusters_gains_them(tmp_path, database_url):
    run = RunDir.create(tmp_path)
    (run.pf / "orb2dbt.pf").write_text(f"database {database_url}")
    connect.upgrade(old := connect._create_engine(database_url, run.root), "5")
    assert "cluster_member" not in sa.inspect(old).get_table_names()
    old.dispose()
    engine = db.open_database(run)
    members = [Member(START_NS + at, 40, 10, None, None, "", "'; --", at or -1, None, 0.5) for at in range(3)]
    for name, stored in ("a", members), ("b", members), ("a", members[::-2]):
        store_clustering(engine, name, stored)
    assert [read_clustering(engine, name) for name in clustering_names(engine)] == [members[::-2], members]
