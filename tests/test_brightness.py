import csv
import io
import shutil
from dataclasses import replace
from itertools import pairwise

import bright
import engines
import numpy as np
import pytest
from four_quakes import SCENARIO
from typer.testing import CliRunner

from orbline import settings, simulate
from orbline.cli import build
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.rundir import RunDir
from orbline.services.match.bright import INCOHERENT
from orbline.services.match.bright_kernels import brightest, distinct
from orbline.services.match.bright_settings import BrightnessSettings
from orbline.services.match.bright_survey import Survey
from orbline.services.waveforms import open_waveforms
from orbline.simulate.scenario import START_NS
from orbline.templates import own_store
from orbline.times import EARLIEST_NS, LATEST_NS, NS, iso

QUIET = replace(SCENARIO, events=(), rate_hz=50.0)
EMERGENT = [engines.quake(70, 2, 4, 8), engines.quake(190, -6, 8, 10)]
COARSE = BrightnessSettings(moveout_tolerance=0.4, mad_window=120)


@pytest.fixture(scope="module")
def survey(replayed, tmp_path_factory):
    run = RunDir.open(replayed[0])
    network = Network.load(run, responses=False)

    def of(stream, bounds=(EARLIEST_NS, LATEST_NS), **changes):
        path = bright.written(stream, tmp_path_factory.mktemp("bright") / "data.mseed")
        return Survey(run, network, replace(COARSE, **changes), open_waveforms(run, [path]), bounds)

    return of


@pytest.fixture(scope="module")
def emergent():
    return bright.with_emergent(QUIET, EMERGENT)


def scanned(survey):
    return survey.scan(*survey.chunks(1))


def assert_found(finds, events):
    assert len(finds) == len(events)
    for find, event in zip(finds, events, strict=True):
        assert abs(find.time_ns - event.time_ns) < 3 * NS
        assert engines.error_km(find, event) < 8


def test_the_shipped_file_states_the_defaults():
    assert settings.load(BrightnessSettings, "brightness") == BrightnessSettings()


def test_the_kernel_agrees_with_a_plain_sum_over_live_terms():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 2, 2540)).astype(np.float32)
    values[0, 1], values[1, :, 300:900], values[:, :, 1500:1700] = np.nan, np.nan, np.nan
    rows = np.array([rng.permutation(5)[:3] for _ in range(7)], np.int32)
    lags = rng.integers(0, 41, (7, 3, 2), np.int32)
    terms = values[rows[:, :, None, None], np.arange(2)[:, None], lags[..., None] + np.arange(2500)]
    live = np.isfinite(terms).sum(axis=(1, 2))
    plain = np.where(live, np.nansum(terms, axis=(1, 2)) / np.sqrt(np.maximum(live, 1)), -np.inf)
    heights, nodes = brightest(np.nan_to_num(values), np.isfinite(values).astype(np.float32), rows, lags, 2500)
    np.testing.assert_allclose(heights, plain.max(axis=0), atol=1e-5)
    assert (nodes == plain.argmax(axis=0)).all()


def test_pruning_keeps_distinct_moveouts_that_cover_the_rest():
    moveouts = np.random.default_rng(0).normal(size=(300, 3)).astype(np.float32)
    kept = distinct(moveouts, 0.5)
    apart = np.sqrt(np.square(moveouts[:, None] - moveouts[kept]).mean(axis=2))
    assert apart.min(axis=1).max() < 0.5
    assert ((apart[kept] < 0.5).sum(axis=1) == 1).all()
    assert len(distinct(moveouts, 0.0)) == 300


@pytest.mark.parametrize("phases", ["PS", "S"])
def test_finds_emergent_events(survey, emergent, phases):
    assert_found(scanned(survey(emergent, phases=phases)).finds, EMERGENT)


def test_finds_them_with_stations_down(survey, emergent):
    stream = emergent.copy()
    for trace in stream[:9]:
        trace.trim(endtime=trace.stats.starttime + 120)
    assert_found(scanned(survey(stream)).finds, EMERGENT)


def test_noise_spikes_bursts_and_gaps_are_no_finds(survey):
    result = scanned(survey(bright.with_faults(QUIET)))
    assert result.finds == []
    assert result.dropped[INCOHERENT], "the bursts should be bright"


def test_chunks_that_end_on_events_lose_and_double_nothing(survey, emergent):
    own = survey(emergent)
    whole, [(start_ns, end_ns)] = scanned(own), own.chunks(1)
    cuts = [start_ns, whole.finds[0].time_ns, whole.finds[1].time_ns + 1, end_ns]
    parts = list(own.each(list(pairwise(cuts)), jobs=2))
    assert [part.finds for part in parts] == [[], whole.finds, []]
    np.testing.assert_array_equal(np.concatenate([part.curve for part in parts]), whole.curve)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels": ".*_BZN_.*"}, "1 listed stations have channels"),
        ({"grid": "tele"}, "no such local grid"),
        ({"bounds": (0, NS)}, "nothing lies between"),
    ],
)
def test_refusals(survey, emergent, changes, message):
    with pytest.raises(OrblineError, match=message):
        survey(emergent, **changes)


def test_the_command_tells_new_from_known_and_cuts_templates(replayed, tmp_path):
    run, new = shutil.copytree(replayed[0], tmp_path / "run"), engines.quake(205, 2, 4, 8, magnitude=1.5)
    (run / "pf/brightness.pf").write_text("moveout_tolerance 0.3\n")
    stream = simulate.stream(replace(SCENARIO, events=[*SCENARIO.events, new]))
    options = "--start", iso(START_NS + 60 * NS), "--format", "csv", "--templates", "--plot", tmp_path / "scan.svg"
    words = "brightness", run, bright.written(stream, tmp_path / "data.mseed"), *options
    done = CliRunner().invoke(build(), list(map(str, words)), catch_exceptions=False)
    assert done.stdout.startswith("time,latitude,longitude,depth_km,magnitude,magtype,event_id,brightness,coherence,")
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [row["known"] for row in rows] == ["yes", "yes", "yes", "no"]
    [template] = own_store(RunDir.open(run))
    assert template.name == rows[-1]["event_id"]
    assert_found([template], [new])
    assert all(trace.predicted for trace in template.traces)
    assert "new (1)" in (tmp_path / "scan.svg").read_text()
