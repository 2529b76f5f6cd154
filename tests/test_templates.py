"""Cutting, merging and stacking templates, on simulated earthquakes."""

import csv
import io
import re
import shutil
from collections import Counter

import engines
import numpy as np
import pytest
import typer
from match_support import FIRST_S, NOISE, RATE_HZ, STATIONS, Repeats, at
from msgspec.structs import replace
from typer.testing import CliRunner

from orbline import db
from orbline.cli import templates as commands
from orbline.correlate import unit
from orbline.db.matches import store_matches
from orbline.db.review import set_review
from orbline.db.transaction import transaction
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.rundir import RunDir
from orbline.services.match import cut
from orbline.services.match.build import Stored, store_templates
from orbline.services.match.duplicates import duplicate_of, out_of_step, quality, similarity
from orbline.services.match.settings import Cutting, MatchSettings
from orbline.services.match.stack import best_detections, stack_template
from orbline.stacking import window_at
from orbline.templates import Store, learned_store, own_store
from orbline.times import NS, iso

NETWORK = engines.network_of(STATIONS)
NEAREST = STATIONS[0].name


def cut_at(repeats, seconds=FIRST_S, picks=None, channels=None, network=NETWORK, fetch=None, **cutting):
    event = KnownEvent(f"e{seconds:g}", at(seconds), *repeats.source_place, 2.0, "ml", picks or {})
    rules = Cutting(**{"length": 3.0, "lowcut": 3.0, "highcut": 18.0, "all_components": False} | cutting)
    return cut.cut_template(event, network, channels or [*repeats.samples], fetch or repeats.fetch, rules)


def arrival(repeats, channel, seconds=FIRST_S):
    return round((seconds + repeats.travel_ns[channel] / NS) * RATE_HZ)


@pytest.fixture(scope="module")
def repeats():
    return Repeats({40.0: 10, 55.0: 0.5}, seconds=70)


def test_names_suit_eqcorrscan_and_sort_by_time():
    names = [cut.name_of(at(seconds)) for seconds in (-4e8, -0.001, 0, 0.02, 0.1, 9, 10, 86_400)]
    assert names == sorted(set(names))
    assert all(re.fullmatch(r"\d{8}t\d{6}_\d{3}", name) for name in names)


def test_without_picks_p_and_s_are_cut_at_the_predicted_times(repeats):
    template = cut_at(repeats)
    assert {(t.channel, t.phase) for t in template.traces} == {(t.channel, t.phase) for t in repeats.template.traces}
    for trace in template.traces:
        assert trace.predicted and len(trace.samples) == 150
        assert abs(trace.pick_ns - at(FIRST_S) - repeats.travel_ns[trace.channel]) < 0.05 * NS
        assert abs(trace.pick_ns - trace.start_ns - 0.3 * NS) <= 0.01 * NS
    assert {trace.phase for trace in cut_at(repeats, phases="S").traces} == {"S"}
    assert len(cut_at(repeats, all_components=True, min_snr=0).traces) == 24


def test_a_pick_is_used_and_its_delay_moves_the_predicted_times(repeats):
    plain = cut_at(repeats).traces
    pick_ns = next(t.pick_ns for t in plain if t.channel == f"{NEAREST}..HHZ") + NS // 5
    picked = cut_at(repeats, picks={(NEAREST, "P"): pick_ns}).traces
    assert [(t.channel, t.pick_ns) for t in picked if not t.predicted] == [(f"{NEAREST}..HHZ", pick_ns)]
    delays_s = [(new.pick_ns - old.pick_ns) / NS for old, new in zip(plain, picked, strict=True)]
    assert delays_s == pytest.approx([0.2 if t.phase == "P" else 0.346 for t in plain])


def test_gaps_and_clipping_cost_their_traces_and_the_reason_is_given():
    spoilt = Repeats({}, seconds=35)
    gapped, clipped = f"{NEAREST}..HHZ", f"{NEAREST}..HHN"
    spoilt.samples[gapped][arrival(spoilt, gapped) + 100 :][:20] = np.nan
    spoilt.samples[clipped] = spoilt.samples[clipped].clip(5e5 - 500, 5e5 + 500)
    assert set(spoilt.samples) - set(cut_at(spoilt).channels) == {gapped, clipped}
    assert cut_at(spoilt, channels=[gapped], phases="P") == cut.GAPS
    assert cut_at(spoilt, channels=[clipped]) == cut.CLIPPED
    assert cut_at(spoilt, 1000) == cut.NO_DATA
    assert cut_at(spoilt, channels=["ZZ.NONE..HHZ"]) == cut.NO_STATIONS


def test_the_noise_follows_a_coda_and_ignores_a_burst(repeats):
    assert cut_at(repeats, 55.0) == cut.WEAK
    burst, coda, channel = Repeats({}, seconds=35), Repeats({}, seconds=35), f"{NEAREST}..HHZ"
    quiet, onset = cut_at(burst, channels=[channel]).traces[0].noise, arrival(burst, channel)
    noise = np.random.default_rng(1).normal(0, 100 * NOISE, 1000)
    burst.samples[channel][onset - 320 :][:40] += noise[:40]
    coda.samples[channel][onset - 600 :][:1000] += noise
    assert cut_at(burst, channels=[channel]).traces[0].noise < 1.3 * quiet
    assert cut_at(coda, channels=[channel]) == cut.WEAK


def test_traces_that_hold_another_events_waves_are_left_out():
    repeats = Repeats({FIRST_S + 5: 30}, seconds=60)
    event = KnownEvent("a", at(FIRST_S), *repeats.source_place, 2.0, "ml", {})
    given = event, engines.network_of(STATIONS), [*repeats.samples], repeats.fetch, Cutting(min_traces=1)

    def phases(magnitude):
        others = [event, event._replace(time_ns=at(FIRST_S + 5), magnitude=magnitude)]
        return Counter(trace.phase for trace in cut.cut_template(*given, others=others).traces)

    assert phases(0.5) == {"P": 12, "S": 12}
    assert phases(2.0)["P"] == 12 and phases(2.0)["S"] < 12


def test_a_small_network_needs_two_thirds_of_its_traces():
    small = Repeats({}, seconds=35)
    channels = list(small.samples)[:6]
    assert len(cut_at(small, channels=channels[:3]).traces) == 3
    for channel in channels[:3]:
        assert not isinstance(cut_at(small, channels=channels), str)
        small.samples[channel] = np.random.default_rng(0).normal(0, NOISE, 3500)
    assert cut_at(small, channels=channels) == cut.WEAK


def test_the_seismometer_is_taken_unless_it_clips():
    both = Repeats({}, seconds=35)
    seismometer = [f"{NEAREST}..HH{letter}" for letter in "ENZ"]
    accelerometer = [channel.replace("HH", "HN") for channel in seismometer]
    for channel, other in zip(seismometer, accelerometer, strict=True):
        both.samples[other] = both.samples[channel].copy()
        both.samples[channel] += np.random.default_rng(1).normal(0, NOISE, 3500)
    assert cut_at(both, channels=seismometer + accelerometer).channels == seismometer
    both.samples[seismometer[0]] = both.samples[seismometer[0]].clip(5e5 - 500, 5e5 + 500)
    assert cut_at(both, channels=seismometer + accelerometer).channels == accelerometer


def test_only_the_nearest_stations_of_a_large_network_are_read(repeats):
    network, asked = engines.network_of(engines.ring_of_stations(400, 150.0)), []

    def fetch(channels, *span):
        asked.extend(channels)
        return repeats.fetch(channels, *span)

    large = {"channels": [epoch.channel for epoch in network.stations.epochs], "network": network, "fetch": fetch}
    template = cut_at(repeats, max_stations=2, **large)
    assert len(template.stations) == 2 and len(asked) == 6
    asked.clear()
    assert cut_at(repeats, 1000, max_stations=2, **large) == cut.NO_DATA
    assert len(asked) == 3 * 22


def test_a_repeat_is_a_duplicate_wherever_it_was_picked_and_another_event_is_not(repeats):
    first, other = cut_at(repeats), cut_at(Repeats({}, seconds=35, seed=1))
    repeat = cut_at(repeats, 40.13)
    assert similarity(first, repeat) > 0.98 and similarity(first, other) < 0.3
    assert duplicate_of(first, [other, repeat], 0.9) is repeat
    assert duplicate_of(first, [other, replace(repeat, latitude=0.0), cut_at(repeats, 40, lowcut=2)], 0.9) is None
    assert quality(first) > quality(repeat)


def test_the_template_whose_origin_is_late_goes_even_if_it_is_the_clearest():
    repeats = Repeats({40.0: 10, 55.0: 1.5}, seconds=70)
    first, large, small = (cut_at(repeats, seconds) for seconds in (FIRST_S, 40, 55))
    late, other = replace(large, time_ns=large.time_ns + 3 * NS), cut_at(Repeats({}, seconds=35, seed=1), FIRST_S + 0.1)
    assert out_of_step([first, large, small, other], [], 2) == []
    assert out_of_step([first, late, small, other], [], 2) == [late]
    assert out_of_step([first, small], [late], 4) == []
    assert out_of_step([small], [late], 2) == [small]


def test_templates_half_a_sample_apart_are_duplicates(repeats):
    first = cut_at(repeats)
    between = [window_at(np.pad(trace.samples, 20), 20.5, 150).astype("<f4").tobytes() for trace in first.traces]
    moved = replace(first, traces=tuple(replace(t, data=data) for t, data in zip(first.traces, between, strict=True)))
    assert unit(first.traces[0].samples) @ unit(moved.traces[0].samples) < 0.9 < 0.95 < similarity(first, moved)


def test_storing_replaces_and_merges_but_spares_what_could_not_be_built_again(repeats, tmp_path):
    store, best, weaker = Store(tmp_path), cut_at(repeats), cut_at(repeats, 40)
    store.save(replace(weaker, name="theirs", source="imported from a tribe"))
    assert store_templates(store, [weaker, best], None, lambda done: None) == Stored(2, 0, 0, 0, 0)
    assert store_templates(store, [weaker], 0.9, lambda done: None) == Stored(0, 0, 1, 0, 1)
    relocated = replace(best, name="relocated", time_ns=best.time_ns + NS)
    assert store_templates(store, [relocated], 0.9, lambda done: None) == Stored(1, 1, 0, 0, 0)
    assert store.names() == ["relocated", "theirs"]


@pytest.mark.parametrize("phase_weighted", [False, True])
def test_a_stack_is_nearer_to_the_true_waveform_and_keeps_its_amplitude(phase_weighted):
    size, times_s = 1.5, [35 + 13.01 * i for i in range(9)]
    swarm = Repeats(dict.fromkeys(times_s, size), seconds=155)
    truth, template = cut_at(swarm), cut_at(swarm, times_s[0], min_snr=0)
    matches = best_detections(template, [m for m in swarm.scan(template=template) if m.time_ns > at(30)], 20, 0.4)
    assert len(matches) == 8
    stack = stack_template(template, matches, swarm.fetch, MatchSettings(), phase_weighted)

    def measured(made):
        """The signal-to-noise ratio, and the amplitude, against the event that is far above the noise."""
        pairs = list(zip(made.traces, truth.traces, strict=True))
        likeness = np.mean([unit(own.samples) @ unit(true.samples) for own, true in pairs])
        amplitude = np.mean([np.sqrt(own.samples.var() - own.noise**2) / true.samples.std() for own, true in pairs])
        return likeness / np.sqrt(1 - likeness**2), amplitude

    (snr, _), (stacked_snr, amplitude) = measured(template), measured(stack)
    assert stacked_snr > (1.3 if phase_weighted else 2.3) * snr
    assert amplitude == pytest.approx(size / 30, rel=0.05)
    assert (stack.name, stack.time_ns, stack.magnitude) == (f"{template.name}-stack", template.time_ns, 2.0)
    assert stack_template(template, matches, lambda *request: [], MatchSettings()) is None


@pytest.fixture
def run(replayed, tmp_path):
    return RunDir.open(shutil.copytree(replayed[0], tmp_path / "run", ignore=shutil.ignore_patterns("orb", "logs")))


def command(name, run, *arguments):
    commands.register(app := typer.Typer())
    done = CliRunner().invoke(app, ["templates", name, str(run.root), *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def listed(run):
    return list(csv.DictReader(io.StringIO(command("list", run, "--format", "csv"))))


def test_build_takes_the_catalogue_without_false_events_and_replaces_its_own_work(run):
    events = db.read_events(database := db.open_database(run))
    set_review(database, events[1].evid, "false")
    assert "Made 3 templates from 3 events" in command("build", run, "--max-stations", 3)
    assert "3 replaced" in command(
        "build", run, "--max-stations", 2, "--length", 2, "--phases", "p", "--all-components"
    )
    assert {(row["stations"], row["traces"], row["length"], row["phases"]) for row in listed(run)} == {
        ("2", "6", "2.0", "P")
    }
    assert "3 kept" in command("build", run, "--event", events[1].evid, "--max-stations", 2)
    assert [row["time"] for row in listed(run)] == [iso(each.origin.time_ns) for each in events]


def test_build_reads_a_file_and_recordings_and_says_why_an_event_gives_nothing(run, replayed, tmp_path):
    (file := tmp_path / "events.csv").write_text(
        f"time,latitude,longitude\n{iso(at(45))},33.55,-116.6\n{iso(at(9000))},33.55,-116.6\n"
    )
    said = command("build", run, replayed[1] / "waveforms", "--catalog", file, "--max-stations", 2)
    assert "Made 1 template from 2 events" in said and f"1 not made: {cut.NO_DATA}" in said
    assert [(row["name"], row["predicted"], row["magnitude"]) for row in listed(run)] == [
        (cut.name_of(at(45)), "12", "")
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--event", "99"], "no event '99'"),
        (["--min-magnitude", 9], "no event is left"),
        (["--picks", "picks.csv"], "--catalog"),
        (["--highcut", 40], "half the rate"),
        (["--prepick", 5], "shorter than length"),
        (["--channels", "none"], cut.NO_STATIONS),
    ],
)
def test_build_refuses_with_a_reason(run, arguments, complaint):
    with pytest.raises(OrblineError, match=complaint):
        command("build", run, *arguments)
    assert not own_store(run).names()


def test_stack_needs_detections_and_saves_a_new_template(run, repeats, monkeypatch):
    monkeypatch.setattr("orbline.services.waveforms.open_waveforms", lambda *given: repeats)
    own_store(run).save(template := cut_at(repeats, 40))
    with pytest.raises(OrblineError, match="`orbline match` finds them"):
        command("stack", run, template.name)
    with transaction(db.open_database(run)) as write:
        store_matches(write, repeats.scan(template=template))
    assert "and 1 detection;" in command("stack", run, template.name, "--best", 1)
    plain, stacked = listed(run)
    assert stacked["name"] == f"{template.name}-stack" and float(stacked["snr"]) > float(plain["snr"])


def test_remove_takes_all_the_names_or_none(repeats, tmp_path):
    run = RunDir.create(tmp_path)
    own_store(run).save(repeats.template)
    learned_store(run).save(replace(repeats.template, name="second"))
    with pytest.raises(OrblineError, match="no template 'third'"):
        command("remove", run, "first", "third")
    assert [(row["name"], row["kind"]) for row in listed(run)] == [("first", "own"), ("second", "learned")]
    command("remove", run, "first")
    assert "Removed 1 template\n" in command("remove", run, "--all")
    assert listed(run) == []
