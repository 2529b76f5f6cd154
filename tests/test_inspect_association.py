"""The association inspector, on picks made from travel times and on the simulated replay."""

from dataclasses import replace

import engines as e
import numpy as np
import pytest
from fastapi.testclient import TestClient
from four_quakes import SCENARIO
from typer.testing import CliRunner

from orbline import cli, db, geo, pf
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import encode
from orbline.rundir import RunDir
from orbline.services.assoc.engine import Associator
from orbline.services.assoc.fit import fit_grid
from orbline.services.assoc.observer import Observer
from orbline.services.inspectors.association import Inquiry
from orbline.services.inspectors.association_inputs import Setup
from orbline.services.inspectors.association_rerun import Target
from orbline.services.inspectors.source import Source, open_source
from orbline.services.web.app import create_app
from orbline.services.web.backend import Backend
from orbline.services.web.settings import WebSettings
from orbline.times import NS, iso

STATIONS = e.ring_of_stations(8)
NETWORK = e.network_of(STATIONS)
QUAKE = e.quake(100)
PICKS = e.picks_of(STATIONS, [QUAKE])
SHAPE = fit_grid(NETWORK.stations, NETWORK.model)[0]


def target_of(quake):
    return Target(quake.time_ns, quake.latitude, quake.longitude, quake.depth_km)


def setup_of(picks, *changes):
    file = pf.load("orbassoc")
    del file["grid_params"]["tele"]
    return Setup(file, {"local": SHAPE}, {}, NETWORK, None, lambda *_: e.coverage(STATIONS, 0) + picks).trying(changes)


def inquiry(*changes, picks=PICKS, target=None):
    return Inquiry(setup_of(picks, *changes), target or target_of(QUAKE), 100)


@pytest.fixture(scope="module")
def simulated(replayed):
    run = RunDir.open(replayed[0])
    return Setup.of(run, Network.load(run, responses=False), open_source(run), db.open_database(run))


def test_an_observer_hears_refusals_and_changes_nothing():
    class Listener(Observer):
        reasons = ()

        def refused(self, solution, reason, rival, was_open):
            self.reasons += (reason,)

    weak = e.picks_of(STATIONS[:3], [e.quake(40)])
    packets = e.with_progress(e.coverage(STATIONS[:3]) + weak + PICKS)
    rules, listener = setup_of([], "nsta_thresh=5", "false_events_per_day=1000").rules(), Listener()
    plain, watched = (
        Associator(rules, {"local": SHAPE}, NETWORK, observer=o).process(packets) for o in (None, listener)
    )
    assert list(map(encode, plain)) == list(map(encode, watched)) and len(e.catalogue(plain)) == 1
    assert "3 stations do not meet nsta_thresh" in listener.reasons


@pytest.mark.parametrize("mode", ["yes", "no"])
def test_the_stack_peaks_at_the_event(mode):
    found = inquiry(f"significance={mode}")
    assert found.answer().startswith("taken") and found.answer().endswith("at 8 stations")
    assert all(abs(each.residual_s) < 0.3 for each in found.arrivals)
    stack = found.stack()
    row, column, _ = np.unravel_index(stack.scores.argmax(), stack.scores.shape)
    assert geo.distance_km(*SHAPE.position(stack.x_km[column], stack.y_km[row]), QUAKE.latitude, QUAKE.longitude) < 8


@pytest.mark.parametrize(
    ("changes", "cause", "cure"),
    [
        (["nsta_thresh=9"], "8 stations do not meet nsta_thresh (9)", "With nsta_thresh 8 it is taken"),
        (["nsta_thresh=9", "significance=no"], "8 stations do not meet nsta_thresh", "With nsta_thresh 8 it is taken"),
        (["phase_sifter=x"], "16 had a pick left out because no sifter", "With phase_sifter x|lp|ls it is taken"),
    ],
)
def test_a_miss_names_the_setting_and_a_value_that_works(changes, cause, cure):
    found = inquiry(*changes)
    assert cause in found.answer()
    assert found.advice()[0].startswith(cure)


def test_the_advised_false_rate_takes_a_candidate_too_weak_to_be_reported():
    few = e.picks_of(STATIONS[:3], [QUAKE])
    found = inquiry("false_events_per_day=1e-9", picks=few)
    assert "short" in found.answer() and not found.refused
    rate = found.advice()[0].split()[2]
    assert inquiry(f"false_events_per_day={rate}", picks=few).event
    assert not inquiry(f"false_events_per_day={float(rate) / 100}", picks=few).event


def test_an_event_that_a_neighbour_in_the_reference_has_is_no_match():
    later = target_of(QUAKE)._replace(time_ns=QUAKE.time_ns + 3 * NS // 2)
    assert inquiry(target=later).event
    found = inquiry(target=later._replace(others=(target_of(QUAKE),)))
    assert not found.event and any("another earthquake" in line for line in found.details())


def test_quiet_moments_and_far_places():
    assert "no station picked" in inquiry(target=Target(QUAKE.time_ns - 50 * NS)).answer()
    assert "too far to locate" in inquiry(target=Target(QUAKE.time_ns, 0.0, 0.0)).answer()


def test_each_absent_pick_has_its_cause(simulated):
    quake, source = SCENARIO.events[0], simulated.source
    dead, deaf = (station.name for station in SCENARIO.stations[:2])
    rejecting = {
        name: replace(each, instance=replace(each.instance, reject=(deaf.replace(".", "_") + "_.*",)))
        for name, each in simulated.detectors.items()
    }
    gappy = Source(source.channels, lambda names, *span: source.fetch([n for n in names if dead not in n], *span))
    setup = replace(simulated, source=gappy, detectors=rejecting).retuned(lambda band: replace(band, thresh=1e6))
    found = Inquiry(setup, target_of(quake), 30)
    for cause in ("12 stayed below thresh", "2 had no data", "2 had no detector listening"):
        assert cause in found.answer()


def test_the_command(replayed, tmp_path):
    def run(*options):
        return CliRunner().invoke(cli.build(), ["inspect", "association", str(replayed[0]), *map(str, options)])

    quake, reference = SCENARIO.events[0], tmp_path / "reference.csv"
    rows = [f"{iso(quake.time_ns - s * NS)},{quake.latitude},{quake.longitude},id{s}" for s in (0, 25)]
    reference.write_text("\n".join(["time,latitude,longitude,event_id", *rows]))
    (line,) = run("--reference", reference, "--missed").stdout.splitlines()
    assert "id25" in line and "stayed below thresh" in line
    assert "Taken: significance" in run("--reference", reference, "--event", "id0", "-o", tmp_path / "a.png").stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for wrong in ([], ["--missed"], ["--event", "999"], ["--time", "2020-01-01", "--latitude", "3"]):
        assert isinstance(run(*wrong).exception, OrblineError)


def test_the_page_routes(replayed):
    backend = Backend(RunDir.open(replayed[0]), WebSettings(), "token")
    client = TestClient(create_app(backend), base_url="http://localhost")
    first = client.get("/api/association/events").json()[-1]
    account = client.get("/api/association", params={"event": first["evid"]}).json()
    assert account["taken"] and [row["evid"] for row in account["stored"]] == [first["evid"]]
    assert len(account["arrivals"]) == 16
    assert "nsta_thresh above 8" in client.get("/api/association/advice", params={"event": first["evid"]}).json()[0]
    for query in ("", "event=x", "time=never", "time=2020-01-01&latitude=nan&longitude=0"):
        assert client.get(f"/api/association?{query}").status_code == 400
