import csv
import html
import io
import math
import shutil
from dataclasses import replace

import engines
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbline import pf, simulate
from orbline.channels import station_of
from orbline.compare import CatalogueEvent, compare, read_catalogue
from orbline.packets import Coverage, Origin
from orbline.services.detect.settings import DetectSettings
from orbline.services.tune.budget import Budget
from orbline.services.tune.chance import PROBE, Chance
from orbline.services.tune.scoring import Scorer
from orbline.services.tune.shift import shifted
from orbline.services.tune.stretches import choose, hold_out
from orbline.simulate.scenario import START_NS
from orbline.spans import Spans
from orbline.times import NS

STATIONS = engines.ring_of_stations(9, 22.0)
LATE, NOISY, LATE_S = STATIONS[2], STATIONS[4], 2.5
QUICK = ("--trials", 3, "--minutes", 1000, "--jobs", 1)
COMMENT = "# Chosen by the night shift <b>in 2019</b>"


def at(seconds):
    return START_NS + round(seconds * NS)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Twelve simulated earthquakes, one station whose clock is wrong, and one vertical with bursts of noise."""
    folder, random = tmp_path_factory.mktemp("simulated"), np.random.default_rng(4)
    events = [
        engines.quake(30 + 16 * i + random.uniform(0, 6), *random.uniform(-12, 12, 2), magnitude=0.7 + 0.25 * (i % 4))
        for i in range(12)
    ]
    scenario = simulate.Scenario(STATIONS, events, seconds=240, seed=2)
    simulate.write(scenario, folder)
    shutil.rmtree(folder / "waveforms")
    stream = simulate.stream(scenario)
    for trace in stream.select(station=LATE.code):
        trace.stats.starttime += LATE_S
    trace = stream.select(station=NOISY.code, component="Z")[0]
    rough = np.diff(trace.data[:2000]).std()
    for first in np.arange(400, 23_500, 270) + random.integers(0, 40, 86):
        trace.data[first : first + 30] += random.normal(0, 2.6 * rough, 30).astype(trace.data.dtype)
    stream.write(str(folder / "all.mseed"), "MSEED")
    return folder


@pytest.fixture(scope="module")
def untuned(cli, recorded, tmp_path_factory):
    run = tmp_path_factory.mktemp("untuned") / "R&D <1>"
    network = "--inventory", recorded / "stations.xml", "--velocity", recorded / "velocity.csv"
    cli("init", run, *network, "--preset", "anza")
    path = run / "pf/orbdetect_P.pf"
    path.write_text(path.read_text().replace("BW 10.0 4 0.0 0", f"BW 10.0 4 0.0 0    {COMMENT}"))
    (run / "pf/orbserver.pf").write_text("ringsize 16M\n")
    return run


@pytest.fixture(scope="module")
def searched(cli, recorded, untuned, tmp_path_factory):
    run = shutil.copytree(untuned, tmp_path_factory.mktemp("searched") / untuned.name)
    known = "--reference", recorded / "truth.csv", "--picks", recorded / "picks.csv"
    return run, cli("tune", run, recorded / "all.mseed", *known, *QUICK)


@pytest.fixture(scope="module")
def applied(cli, searched, tmp_path_factory):
    run = shutil.copytree(searched[0], tmp_path_factory.mktemp("applied") / "run")
    cli("tune", run, "--apply")
    return run


def texts(run):
    return {path.name: path.read_text() for path in (run / "pf").iterdir()}


def test_a_search_reports_and_changes_nothing(searched, untuned):
    run, done = searched
    assert texts(run) == texts(untuned)
    assert done.stdout == (run / "tune/changes.diff").read_text()
    assert "+        significance yes" in done.stdout and "--apply" in done.stderr
    report = (run / "tune/report.html").read_text()
    assert "New settings are proposed" in report and "of 4</td>" in report
    assert html.escape(COMMENT) in report and "<b>in" not in report and "<1>" not in report


def test_applying_keeps_comments_and_a_backup(applied, untuned):
    before, after = texts(untuned), texts(applied)
    assert after["orbdetect_P.pf.bak"] == before["orbdetect_P.pf"] != after["orbdetect_P.pf"]
    assert COMMENT in after["orbdetect_P.pf"]
    assert after["ttgrid.pf"] == before["ttgrid.pf"]


def test_a_replay_gives_the_catalogue_that_was_promised(cli, applied, recorded):
    cli("replay", applied, recorded / "all.mseed")
    listed = cli("events", applied, "--format", "csv").stdout
    keys = ("time", "latitude", "longitude", "depth_km", "picks", "significance")
    found, promised = (
        [[row[key] for key in keys] for row in csv.DictReader(io.StringIO(text))]
        for text in (listed, (applied / "tune/catalogue.csv").read_text())
    )
    assert found == promised
    comparison = compare(read_catalogue(applied), read_catalogue(recorded / "truth.csv"))
    assert (len(comparison.matches), comparison.extra) == (12, [])


def test_the_mistimed_station_and_the_noisy_sensor_are_found_and_no_others(applied, searched):
    corrections = pf.parse((applied / "pf/corrections.pf").read_text())["stations"]
    assert list(corrections) == [LATE.name]
    assert [float(corrections[LATE.name][phase]) for phase in "PS"] == pytest.approx([LATE_S, LATE_S], abs=0.25)
    assert [line for line in searched[1].stderr.splitlines() if "usual picks" in line and NOISY.name not in line] == []
    settings = DetectSettings.read(pf.parse((applied / "pf/orbdetect_P.pf").read_text()))
    assert [pattern for pattern, _ in settings.overrides] == [f"SY_{NOISY.code}_HHZ"]
    assert settings.bands_of(f"{NOISY.name}..HHZ")[1].thresh > settings.bands[1].thresh


def test_settings_that_find_everything_stay(cli, applied, recorded, tmp_path):
    before = texts(applied)
    options = "--reference", recorded / "truth.csv", "--output", tmp_path, "--apply"
    done = cli("tune", applied, recorded / "all.mseed", *options, *QUICK)
    assert "The present settings stay" in done.stderr
    assert (done.stdout, texts(applied)) == ("", before)


def test_a_lower_false_rate_is_written_though_it_finds_no_more_and_line_endings_stay(cli, applied, recorded, tmp_path):
    path = shutil.copytree(applied, tmp_path / "run") / "pf/orbassoc.pf"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    options = "--false-per-day", 0.01, "--end", "2024-01-01T00:01:00", "--apply"
    assert "lower false rate" in cli("tune", tmp_path / "run", recorded / "all.mseed", *options, *QUICK).stderr
    assert pf.parse(path.read_text())["false_events_per_day"] == "0.01"
    assert path.read_bytes().count(b"\n") == path.read_bytes().count(b"\r\n")


def test_without_a_reference_it_finds_the_events_too(cli, untuned, recorded, tmp_path):
    cli("tune", untuned, recorded / "all.mseed", "--output", tmp_path, *QUICK)
    comparison = compare(read_catalogue(tmp_path / "catalogue.csv"), read_catalogue(recorded / "truth.csv"))
    assert (len(comparison.matches), comparison.extra) == (12, [])


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [("orbassoc.pf", "early_margin 4\n", "has changed since"), ("orbassoc.yaml", "early_margin: 4\n", "override it")],
)
def test_nothing_is_applied_over_a_later_change(cli, searched, tmp_path, file, content, message):
    run = shutil.copytree(searched[0], tmp_path / "run")
    with (run / "pf" / file).open("a") as edited:
        edited.write(content)
    before = texts(run)
    assert message in cli("tune", run, "--apply", ok=False).stderr
    assert texts(run) == before


def test_mistakes_are_named(cli, untuned, recorded, tmp_path):
    (tmp_path / "local.csv").write_text("time,latitude,longitude\n2024-01-01T08:01:00,33.5,-116.6\n")
    waveforms = recorded / "all.mseed"
    for arguments, message in (
        ((), "name the recordings"),
        (("--apply",), "holds no result"),
        ((waveforms, "--reference", tmp_path / "local.csv"), "are the times UTC?"),
        ((waveforms, "--start", "2025-01-01"), "nothing lies between --start and --end"),
    ):
        assert message in cli("tune", untuned, *arguments, "--output", tmp_path / "out", ok=False).stderr


def test_shifting_keeps_each_stations_picks_and_destroys_the_events():
    stations = engines.ring_of_stations(10)
    picks = engines.picks_of(stations, [engines.quake(seconds) for seconds in (20, 70, 5020, 5070)])
    starts = [each for seconds in (1, 5001) for each in engines.coverage(stations, seconds)]
    packets = picks + starts + engines.coverage(stations, 102, working=False)
    moved = shifted(packets, Spans([(at(0), at(100)), (at(5000), at(5100))]), seed=1)

    def events(own):
        return engines.catalogue(engines.associator(engines.network_of(stations)).process(engines.with_progress(own)))

    assert (len(events(packets)), len(events(moved))) == (4, 0)
    kept = [each for each in moved if not isinstance(each, Coverage)]
    assert sorted(pick.channel for pick in kept) == sorted(pick.channel for pick in picks)
    assert all(at(0) <= pick.known_ns < at(220) for pick in kept)
    for pick in kept:
        earlier = [
            c for c in moved if isinstance(c, Coverage) and c.channel == pick.channel and c.known_ns < pick.known_ns
        ]
        assert max(earlier, key=lambda each: each.known_ns).working, station_of(pick.channel)


@pytest.mark.parametrize("fall", [0.45, 0.9, 1.3])
def test_the_threshold_gives_about_the_tolerated_rate(fall):
    rates = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        chance = Chance(0.5, (PROBE + random.exponential(fall, random.poisson(150))).tolist())
        rates.append(300 * math.exp((PROBE - chance.threshold(1.0)) / fall))
    assert 0.4 < np.median(rates) < 1.1


def test_counted_events_overrule_a_fit_and_clean_data_earn_little():
    assert Chance(0.5, [PROBE] * 200 + [6.0, 7.0, 8.0, 9.0]).threshold(1.0) > 6
    assert Chance(50.0, []).threshold(1.0) == -2


def origin(seconds, significance):
    return Origin("", 1, 0, at(seconds), *engines.CENTRE, 8.0, (), "", significance=significance)


def test_an_unlisted_event_costs_nothing_and_an_echo_earns_nothing():
    reference = [CatalogueEvent(at(seconds), *engines.CENTRE) for seconds in (10, 50, 90)]
    recorded = Spans([(at(0), at(200))])
    scorer = Scorer(reference, hold_out(recorded, [event.time_ns for event in reference]), (2.0, 10.0), recorded)
    plain = scorer.score([origin(10, 9)], "searched", 0.0)
    assert plain[:3] == (1, 2, 0)
    assert scorer.score([origin(10, 9), origin(13, 4)], "searched", 0.0) == plain
    assert scorer.score([origin(10, 9), origin(50, 9), origin(60, 9)], "searched", 0.0) == plain
    assert scorer.score([origin(10, 9), origin(150, 4)], "searched", 0.0).merit > plain.merit
    assert scorer.score([origin(10, 9), origin(50, 9)], "held out").counts == (1, 0)


def test_of_too_much_data_the_stretches_with_events_are_chosen():
    times = [at(seconds) for seconds in (5000, 40_000, 80_000)]
    chosen = choose(Spans([(at(0), at(86_400))]), 0.02, times, seed=0)
    assert all(time_ns + offset * NS in chosen for time_ns in times for offset in (-25, 35))
    assert chosen.total_ns / NS == pytest.approx(0.02 * 86_400, abs=200)


def test_a_stage_ends_with_its_share_of_the_time_or_its_trials():
    now = [0.0]
    budget = Budget(100.0, 30, lambda stage, share: None, lambda: now[0])

    def taken(*limits):
        return len([now.__setitem__(0, now[0] + 1) for _ in budget.turns("", *limits)])

    assert (taken(0.5, 1 / 3), budget.cut_short) == (10, False)
    budget.reserved_s = 50.0
    assert (taken(0.5), budget.cut_short) == (20, True)
    assert taken(0.0, 1.0, 2) == 2


def test_thresh_factor_scales_every_band_of_a_channel():
    settings = DetectSettings.read(pf.load("orbdetect_P") | {"XX_A_HHZ": {"thresh_factor": "1.5"}})
    assert settings.bands_of("XX.A..HHZ") == tuple(replace(band, thresh=band.thresh * 1.5) for band in settings.bands)


WRITTEN = """# top
gain 2     # why
shared &Arr{ a 1 }
bands &Tbl{    # the bands
    &Arr{
        filter  BW 1 4 5 4   # low
        thresh  &gain
    }
    &Arr{ thresh 3 }
    &shared
}
grid &Arr{ old 1 }
grid &Arr{
    local &Arr{
        counts &Tbl{
            1 4
        }
        blank
    }   # local
}
"""
WORDS = st.sampled_from(["", "7", "BW 2 3 0 0", "a#b}", ["x", "y"], {"k": "v"}])
PLACES = [("bands", 0), ("bands", 1), ("bands", 2), ("grid",), ("grid", "local"), ()]


@given(
    st.lists(st.tuples(st.sampled_from(PLACES), st.sampled_from(["filter", "thresh", "counts", "blank", "old"]), WORDS))
)
def test_revised_text_means_the_new_values_and_keeps_its_comments(changes):
    old, new = pf.plain(pf.parse(WRITTEN)), pf.plain(pf.parse(WRITTEN))
    for path, key, value in changes:
        container = new
        for step in path:
            container = container[step]
        container[key] = value
    new["bands"].append({"thresh": "9"})
    revised = pf.revise(WRITTEN, old, new)
    assert pf.plain(pf.parse(revised)) == new
    lost = ("# the bands", "# low") if new["bands"][2] != old["bands"][2] else ()
    assert all(comment in revised for comment in {"# top", "# why", "# the bands", "# low", "# local"} - set(lost))
