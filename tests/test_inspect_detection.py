"""The detection inspector: its curves against the detector, its reasons, changed settings, the command and the page."""

import re
import shutil

import numpy as np
import pytest
import typer
from console_support import serving_web
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from orbline import db, pf, settings
from orbline.cli import inspect
from orbline.errors import OrblineError
from orbline.packets import Detection, Progress, Waveform
from orbline.rundir import RunDir
from orbline.services.assoc.settings import AssocSettings
from orbline.services.detect.engine import Detector
from orbline.services.detect.settings import DetectSettings
from orbline.services.inspectors.bands import NoData, follow_bands
from orbline.services.inspectors.changes import changed
from orbline.services.inspectors.detection import why_missed
from orbline.services.inspectors.detection_subject import choose_channel
from orbline.services.web.app import create_app
from orbline.services.web.backend import Backend
from orbline.services.web.settings import WebSettings
from orbline.stations import Stations
from orbline.times import NS, iso, to_ns

START_NS = 1_600_000_000 * NS
NOWHERE = Stations([])
ONE_BAND = """
sta_twin 0.3
lta_twin 4
thresh 3
threshoff 1.5
det_tmin 1
nodet_twin 0
bands &Tbl{
    &Arr{
        filter BW 8 2 0 0
    }
}
netstachanlocs .*
"""


def at(seconds):
    return START_NS + to_ns(seconds)


def recording(rate_hz=100, gap_s=(0, 0), spike_s=None):
    """Three components of noise, with bursts at 50 and 56 s."""
    random, seconds = np.random.default_rng(1), np.arange(70 * rate_hz) / rate_hz
    level = 1 + sum(size * np.exp(onset - seconds) * (seconds >= onset) for onset, size in ((50, 12), (56, 30)))
    packets = []
    for letter in "ZNE":
        samples = 500 + 100 * level * random.normal(size=len(seconds))
        if spike_s:
            samples[spike_s * rate_hz] += 20_000
        whole = Waveform.of(f"XX.A..HH{letter}", START_NS, rate_hz, samples)
        packets += [whole.part(0, round(gap_s[0] * rate_hz)), whole.part(round(gap_s[1] * rate_hz))]
    return packets


def detector(*changes):
    return DetectSettings.read(changed(pf.parse(ONE_BAND), changes))


def follow(chosen, packets, letter="Z", span=(40, 65)):
    def fetch(channels, start_ns, end_ns):
        return [p for p in packets if p.channel in channels and p.start_ns < end_ns and p.end_ns > start_ns]

    return follow_bands(chosen, NOWHERE, fetch, f"XX.A..HH{letter}", *map(at, span))[0]


@pytest.mark.parametrize(
    ("letter", "changes", "data"),
    [
        ("Z", [], {}),
        ("E", [], {}),
        ("E", ["combine_horizontals=no"], {}),
        ("Z", ["ave_type=filter"], {}),
        ("Z", ["lta_twin=2"], {"rate_hz": 20}),
        ("N", ["lta_maxtgap=0.1"], {"gap_s": (42, 44)}),
    ],
)
def test_curves_cross_the_threshold_where_the_detector_opens(letter, changes, data):
    chosen, packets = detector("onlypicks=no", *changes), recording(**data)
    trace = follow(chosen, packets, letter)
    sent = Detector(chosen, name="inspect").process([*packets, Progress("", "data", at(70), replay=True, end=True)])
    own = [p for p in sent if isinstance(p, Detection) and p.channel in trace.channels and p.time_ns >= at(40)]
    assert len(trace.picks) == 2
    assert trace.picks == [p for p in own if p.state == "D"]
    assert [time for pair in trace.on_times for time in pair] == [p.time_ns for p in own if p.state != "D"]
    rises = np.flatnonzero((trace.ratio[:-1] <= 3) & (trace.ratio[1:] > 3)) + 1
    spans = [trace.span(*pair) for pair in trace.on_times]
    assert [i for i in rises if not any(on.start < i < on.stop for on in spans)] == [on.start for on in spans]
    assert [np.ptp(trace.lta[on]) for on in spans] == [0, 0]
    assert len(trace.channels) == (2 if letter != "Z" and "combine_horizontals=no" not in changes else 1)


def test_the_sta_is_that_of_the_filtered_trace_and_gaps_show():
    trace = follow(detector("lta_maxtgap=0.1"), recording(gap_s=(42, 44)))
    squares = np.convolve(trace.filtered**2, np.ones(30) / 30, "valid")
    np.testing.assert_allclose(trace.sta[29:], np.sqrt(squares), rtol=1e-5)
    assert np.flatnonzero(np.isnan(trace.filtered)).tolist() == list(range(200, 400))
    assert np.flatnonzero(np.isnan(trace.ratio)).tolist() == list(range(200, 400 + 430 - 1))


def test_a_trigger_that_opened_before_the_span_is_still_on():
    trace = follow(detector("det_tmin=15"), recording(), span=(54, 60))
    assert trace.picks == []
    assert trace.on_times[0][0] < at(50.2) < at(60) <= trace.on_times[0][1]
    with pytest.raises(NoData):
        follow(detector(), recording(gap_s=(30, 68)))


@pytest.mark.parametrize(
    ("changes", "data", "time_s", "reason"),
    [
        (["thresh=40"], {}, 50, r"peaked at \d+\.\d\d, under thresh 40"),
        (["det_tmin=10"], {}, 56, r"still on from a trigger 6\.0 s earlier; det_tmin is 10"),
        (["threshoff=0.1"], {}, 56, "stayed above threshoff 0.1"),
        (["max_horizontal_share=0.1"], {}, 50, "horizontal, above max_horizontal_share 0.1"),
        (["min_horizontal_share=0.9"], {}, 50, "horizontal, below min_horizontal_share 0.9"),
        (["nodet_twin=5"], {}, 50, "under nodet_twin 5"),
        ([], {"spike_s": 45}, 45, "spike or step"),
        ([], {"gap_s": (49, 52)}, 50, "^a gap"),
        (["lta_maxtgap=0.1"], {"gap_s": (47, 49)}, 50, "too soon after a gap"),
    ],
)
def test_a_miss_names_its_cause(changes, data, time_s, reason):
    trace = follow(detector(*changes), recording(**data))
    assert all(abs(pick.time_ns - at(time_s)) > NS / 2 for pick in trace.picks)
    assert re.search(reason, why_missed(trace, at(time_s)))


def test_a_plain_key_reaches_every_band_channel_and_grid():
    source = changed(pf.load("orbdetect_P"), ["AZ_PFO_HHZ.thresh=9"])
    assert DetectSettings.read(source).bands_of("AZ.PFO..HHZ")[0].thresh == 9
    after = DetectSettings.read(changed(source, ["thresh=4", "bands[1]{thresh}=5", "bands.2.sta_twin=3"]))
    assert [(band.thresh, band.sta_twin) for band in after.bands] == [(4, 0.2), (5, 0.4), (4, 3)]
    assert {band.thresh for band in after.bands_of("AZ.PFO..HHZ")} == {4}
    assert source["thresh"] == "2.0"
    changes = ["closest_stations=7", "grid_params.local.cluster_twin=1", "false_events_per_day=3"]
    rules = settings.read(AssocSettings, changed(pf.load("orbassoc"), changes))
    assert [(grid.closest_stations, grid.cluster_twin) for grid in rules.grid_params.values()] == [(7, 1), (7, 1.5)]
    assert rules.false_events_per_day == 3


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ("thresh", "KEY=VALUE"),
        ("tresh=3", "nearest known key is thresh"),
        ("bands.4.thresh=3", "no 4 there, only 0"),
        ("band.thresh=3", "no band there"),
        ("bands.thresh=3", "write bands.0.thresh"),
        ("thresh=&sta_twin", "'&sta_twin' is not a number"),
    ],
)
def test_a_bad_change_is_named(change, error):
    with pytest.raises(OrblineError, match=f"^{change}: .*{error}"):
        detector(change)


def test_channels_may_be_named_loosely():
    channels = ["AZ.PFO..BHZ", "AZ.PFO..HHE", "AZ.PFO..HHZ", "AZ.PFO.10.HNZ", "AZ.TRO..HHZ", "CI.TRO..HHZ"]
    for text, number in {"pfo": 2, "AZ.PFO": 2, "AZ_PFO_HHE": 1, "AZ_PFO_HNZ_10": 3, "AZ.PFO.--.BHZ": 0}.items():
        assert choose_channel(text, channels, NOWHERE) == channels[number]
    for text, error in {"TRO": "AZ.TRO or CI.TRO", "AZ_PF0_HHE": r"nearest are AZ\.PFO\.\.HHE"}.items():
        with pytest.raises(OrblineError, match=error):
            choose_channel(text, channels, NOWHERE)


@pytest.fixture(scope="module")
def arrival(replayed):
    """The last event's id, and its first pick."""
    database = db.open_database(RunDir.open(replayed[0]))
    event = db.read_events(database)[-1]
    database.dispose()
    return event.evid, min((each.pick for each in event.origin.arrivals), key=lambda pick: pick.time_ns)


def invoke(*arguments):
    app = typer.Typer()
    inspect.register(app)
    return CliRunner().invoke(app, ["inspect", "detection", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_command_compares_two_sets(replayed, arrival, tmp_path):
    (evid, pick), picture = arrival, tmp_path / "bands.png"
    (one := tmp_path / "one.pf").write_text(ONE_BAND)
    # The sets differ in their number of bands, and the second has no usable sample.
    options = ["--event", evid, "--versus-pf", one, "--versus", "goodvalue_max=0.1", "--versus", "goodvalue_min=0.1"]
    first, second = invoke(replayed[0], pick.channel.split(".")[1], *options, "-o", picture).split("one.pf with")
    assert re.search(rf"{iso(pick.time_ns)[11:23]} .* \+0\.00 s  P  {evid}", first)
    assert "Missed" not in first
    assert f"Missed P at {iso(pick.time_ns)[11:23]}" in second
    assert "outside the good values" in second
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ([], "say when"),
        (["--time", "2020-01-01", "--seconds", "nan"], "from 1 to 900 s"),
        (["--start", "2020-01-01", "--end", "2020-01-02"], "from 1 to 900 s"),
        (["--event", 999], "no event 999"),
        (["--time", "2001-01-01"], "no data of"),
        (["--time", "2001-01-01", "--pf", "orbdetect_S"], "no detector listens"),
        (["--time", "2001-01-01", "--versus-pf", "orbassoc"], "no detector's parameter file"),
    ],
)
def test_the_command_refuses(replayed, arrival, options, error):
    with pytest.raises(OrblineError, match=error):
        invoke(replayed[0], arrival[1].channel, *options)


def ask(folder, **query):
    app = create_app(Backend(RunDir.open(folder), WebSettings(), "token"))
    return TestClient(app, base_url="http://localhost").get("/api/detection", params=query)


def test_a_field_addresses_the_place_that_decides_for_the_channel(replayed, arrival, tmp_path):
    run = shutil.copytree(replayed[0], tmp_path / "run", ignore=shutil.ignore_patterns("orb"))
    with (run / "pf/orbdetect_P.pf").open("a") as file:
        file.write(".*_[HE]HZ &Arr{\n thresh 7\n}\n")
    fields = {field["key"]: field for field in ask(run).json()["forms"][1]}
    changes = f"{fields['thresh']['address']}=8;{fields['sta_twin']['address']}=0.6"
    answer = ask(run, set=changes, compare=True).json()
    assert (answer["channel"], answer["event"]) == (arrival[1].channel, arrival[0])
    assert [trial["bands"][1]["thresh"] for trial in answer["trials"]] == [7, 8]
    marked = [line.split() for line, is_new in answer["lines"]["orbdetect_P"] if is_new]
    assert marked == [["sta_twin", "0.6"], ["thresh", "8"]]
    assert "starts with its file" in ask(run, set="other:thresh=3").json()["problem"]
    assert ask(run, seconds=1e9).status_code == 400


def test_an_empty_run_folder_says_so(tmp_path):
    assert ask(RunDir.create(tmp_path).root).json() == {"channels": [], "problem": "There are no waveforms yet."}


def test_the_page_redraws_as_a_setting_is_typed(replayed, browser):
    with serving_web(replayed[0]) as url:
        browser.open(url + "#/detection?set=orbdetect_P:bands.1.thresh=1e6;orbdetect_P:bands.2.thresh=1e6", width=390)
        browser.wait_for("h2", "1 of 1 reference P found")
        browser.wait_for("input[name='orbdetect_P:bands.0.thresh']").send_keys("00000")
        browser.wait_for(".findings", "under thresh 200000")
        assert browser.texts("mark")[0].split() == ["thresh", "200000"]
        assert not browser.overflows()
        browser.wait_for("button", "Undo changes").click()
        browser.wait_for("h2", "Present settings")
        assert browser.errors() == []
