"""Pictures, lists and cut-outs of detections, on simulated repeats."""

import csv
import io

import msgspec
import numpy as np
import obspy
import pytest
import typer
from console_support import serving_web
from fastapi.testclient import TestClient
from match_support import FIRST_S, PROCESSING, RATE_HZ, Repeats, at
from typer.testing import CliRunner

from orbline import db, packing, sds
from orbline.cli import templates as commands
from orbline.cli.templates.plot import _kind
from orbline.db.matches import MatchedEvent, store_matches
from orbline.db.transaction import transaction
from orbline.errors import OrblineError
from orbline.packets import Origin, Waveform
from orbline.processing import Processed
from orbline.rundir import RunDir
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog
from orbline.services.match import cutouts
from orbline.services.match.decluster import passes
from orbline.services.match.evidence import Sum, fits_of, sum_over
from orbline.services.match.gallery import ALWAYS, Gallery
from orbline.services.match.plots_counts import cumulative_figure
from orbline.services.match.plots_sum import extremes
from orbline.services.match.settings import MatchSettings
from orbline.services.web.app import create_app
from orbline.services.web.backend import Backend
from orbline.services.web.settings import WebSettings
from orbline.stations import Stations
from orbline.templates import learned_store, own_store
from orbline.times import NS, iso

ODD = "../a/$x$ <b>"


@pytest.fixture(scope="module")
def repeats():
    """The repeat at 60 s has a gap in the trace of the first channel."""
    made = Repeats({60.0: 3, 90.0: 2}, seconds=120)
    channel = made.template.traces[0].channel
    first = round((60.5 + made.travel_ns[channel] / NS) * RATE_HZ)
    made.samples[channel][first : first + 50] = np.nan
    made.found = made.scan()
    assert made.times_s(made.found) == [FIRST_S, 60.0, 90.0]
    return made


@pytest.fixture(scope="module")
def run(repeats, tmp_path_factory):
    """Template ODD has a known event (1), a new one (2), a detection without an event, and a peak that is too weak."""
    run = RunDir.create(tmp_path_factory.mktemp("plots"))
    learned_store(run).save(msgspec.structs.replace(repeats.template, name=ODD))
    own_store(run).save(msgspec.structs.replace(repeats.template, name="!idle"))
    matches = [msgspec.structs.replace(match, template=ODD) for match in repeats.found]
    weak = msgspec.structs.replace(matches[0], time_ns=at(100), total=7 * matches[0].mad)
    with transaction(database := db.open_database(run)) as write:
        store_matches(write, [*matches, weak])

    def origin(key, match, *flags):
        author = "orbline:match" if flags else "orbline"
        return Origin(key, 1, match.known_ns, match.time_ns, *repeats.source_place, (), author, flags=flags, final=True)

    events = [origin(match.event, match, "matched", "template_place") for match in matches[:2]]
    Catalog(database, CatalogSettings()).store([origin("assoc/1", matches[0]), *events])
    for piece in repeats.waveforms():
        path = run.root / "archive" / sds.relative_path(piece.channel, piece.start_ns // sds.DAY_NS)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.writelines(packing.pack(piece))
    return run


def command(name, run, *arguments):
    commands.register(app := typer.Typer())
    return CliRunner().invoke(app, ["templates", name, str(run.root), *map(str, arguments)], catch_exceptions=False)


def test_the_traces_correlations_add_up_to_the_peak_and_a_gap_gives_none(repeats):
    match = repeats.found[1]
    correlations = np.array([fit.correlation for fit in fits_of(repeats.template, match, repeats.fetch)])
    assert np.flatnonzero(np.isnan(correlations)).tolist() == [0]
    assert np.nansum(correlations) == pytest.approx(match.total, abs=1e-3)


@pytest.mark.parametrize(("kind", "threshold"), [("MAD", 9.0), ("absolute", 1.0), ("av_chan_corr", 0.5)])
def test_the_drawn_sum_and_threshold_are_the_scanners(repeats, kind, threshold):
    rules = MatchSettings(kind, threshold)
    total = sum_over(repeats.template, rules, repeats.fetch, (at(50.3), at(500)))
    assert total.time_ns(len(total.values)) < at(120)
    for match in repeats.found[1:]:
        index = round((match.time_ns - total.start_ns) * total.rate_hz / NS)
        drawn = total.values[index], total.channels[index], total.mads[index]
        assert drawn == pytest.approx((match.total, match.channels, match.mad), abs=1e-3)
        near = (msgspec.structs.replace(match, total=total.thresholds[index] + step) for step in (-0.01, 0.01))
        assert [passes(each, rules) for each in near] == [False, True]


def test_a_long_sum_is_refused_before_any_data_are_read(repeats):
    with pytest.raises(OrblineError, match="24 h at most"):
        sum_over(repeats.template, MatchSettings(), None, (at(0), at(86401)))


def test_no_peak_is_lost_between_the_pictures_columns():
    values = np.zeros(1_000_003, np.float32)
    values[[123_457, 123_458, -1]] = -4, np.nan, 9
    _, lows, highs = extremes(Sum(0, 50.0, *[values] * 4), values)
    assert len(lows) <= 1200 and (lows.min(), highs[-1]) == (-4, 9)


def test_cumulative_curves_end_at_their_counts():
    events = [MatchedEvent(at(i), f"_t{min(i, 7)}", i % 3 > 0) for i in range(12)]
    whole, each = cumulative_figure(events, ALWAYS).axes
    assert [line.get_ydata()[-1] for line in whole.lines] == [12, 8, 4]
    assert [text.get_text().strip() for text in each.get_legend().texts][:2] == ["_t7: 5", "_t0: 1"]
    assert len(each.lines) == 6


def test_where_no_peak_is_stored_the_best_fit_is_shown(run, repeats):
    figure = Gallery(run, db.open_database(run)).detection(repeats.template, at(91), repeats.fetch)
    title, facts = (each.get_text() for each in figure.artists)
    assert iso(at(90))[11:22] in title and "not stored" in facts


def test_the_list_says_what_became_of_each_peak(run):
    def listed(*arguments):
        rows = csv.DictReader(io.StringIO(command("detections", run, "--format", "csv", *arguments).stdout))
        return [(row["event_id"], row["outcome"]) for row in rows]

    everything = [("1", "known"), ("2", "new"), ("", "no event"), ("", "too weak")]
    assert listed("--all-peaks") == everything
    assert listed(ODD) == everything[:3]
    assert listed("--events-only", "--start", iso(at(30))) == everything[1:2]
    assert listed("!idle") == []
    with pytest.raises(OrblineError, match="there is no template 'nope'"):
        listed("nope")


def test_the_kind_of_picture_follows_from_the_arguments():
    given = (False, 0, True), (True, 0, False), (False, 1, False), (True, 0, True)
    assert [_kind(None, *each) for each in given] == ["cumulative", "template", "detection", "sum"]
    for refused in ((None, True, 2, False), ("detection", True, 0, False), ("sum", False, 0, True)):
        with pytest.raises(OrblineError):
            _kind(*refused)


def test_an_events_number_is_enough_to_draw_its_detection(run, tmp_path):
    command("plot", run, "--event", 2, "-o", tmp_path / "fit.svg")
    assert all(text in (tmp_path / "fit.svg").read_text() for text in ("new event 2", "11 of 12", "No usable data"))
    with pytest.raises(OrblineError, match="no template has a peak"):
        command("plot", run, "--time", iso(at(40)), "-o", tmp_path / "none.png")


def test_cut_outs_hold_the_recorded_samples_and_replace_nothing(run, repeats, tmp_path):
    command("cut", run, "--events-only", "--before", 2, "-o", tmp_path)
    first, second = sorted(tmp_path.iterdir())
    stream = obspy.read(io.BytesIO(second.read_bytes()))
    assert len(stream) == 13 and min(trace.stats.starttime.ns for trace in stream) == at(58)
    for trace in stream:
        start = round((trace.stats.starttime.ns - at(0)) * RATE_HZ / NS)
        assert np.array_equal(trace.data, repeats.samples[trace.id][start:][: len(trace)].round())
    first.write_text("mine")
    with pytest.raises(OrblineError, match="1 not written"):
        command("cut", run, "--before", 2, "-o", tmp_path)
    assert first.read_text() == "mine" and len(list(tmp_path.iterdir())) == 3


def test_processed_sac_files_hold_the_template_where_their_header_says(repeats):
    template, match, trace = repeats.template, repeats.found[0], repeats.template.traces[1]
    span = cutouts.span_of(template, match, 1, 1)
    pieces = cutouts.processed_pieces(Processed(repeats.fetch, PROCESSING), [trace.channel], span)
    files = dict(cutouts.sac_files(template, match, pieces * 2, Stations([])))
    assert [name.split("/")[1] for name in files] == [f"{trace.channel}.sac", f"{trace.channel}.2.sac"]
    (read,) = obspy.read(io.BytesIO(next(iter(files.values()))), "SAC")
    pick = round((read.stats.sac.t0 - read.stats.sac.b) * PROCESSING.rate_hz)
    assert read.id == trace.channel and read.data[pick - 15 :][:150] == pytest.approx(trace.samples, abs=0.1)


def test_overlapping_packets_are_cut_once():
    whole = Waveform.of("XX.A..HHZ", 0, 10, np.arange(100, dtype=np.int32))
    packets = [whole.part(30), whole.part(0, 50), whole.part(10, 20)]
    assert cutouts.raw_pieces(lambda *_: packets, [], (NS, 9 * NS)) == [whole.part(10, 90)]


def test_the_console_lists_and_refuses(run):
    client = TestClient(create_app(Backend(run, WebSettings(), "token")), base_url="http://localhost")
    answer = client.get("/api/templates").json()
    assert [(row["name"], row["learned"], row["events"]) for row in answer["templates"]] == [
        (ODD, True, 2),
        ("!idle", False, 0),
    ]
    assert (answer["new"], answer["known"]) == (1, 1)
    assert client.get("/api/templates?search=IDLE").json()["count"] == 1
    assert client.get("/api/event/1").json()["detections"] == [{"template": ODD, "at": str(at(FIRST_S))}]
    assert client.get("/api/templates/template.png?name=../pf/match").status_code == 404
    assert "lack the channels" in client.get(f"/api/templates/sum.png?name=!idle&at={at(9000)}").json()["error"]


def test_a_matched_event_leads_to_its_detection_and_template(run, browser):
    with serving_web(run.root) as url:
        browser.open(f"{url}#/event/2")
        browser.wait_for(".remarks", "epicentre and depth are the template's")
        browser.wait_for(".remarks a", ODD).click()
        browser.wait_for(".tile", "on 11 of 12 traces")
        browser.wait_for("img[src*='sum.png']")
        browser.wait_for("h1 ~ .pill", "new")
        browser.wait_for("p a", ODD).click()
        browser.wait_for("h2", "3 detections")
        browser.wait_for("img[src*='template.png']")
        assert browser.errors() == []
