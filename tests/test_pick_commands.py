"""`orbline associate`, `locate` and `calibrate`."""

import csv
import io

import engines as e
import msgspec
import numpy as np
import pytest

from orbline import db, geo
from orbline.errors import OrblineError
from orbline.network import Network
from orbline.packets import Magnitude, StationMagnitude
from orbline.pickfile import FilePick, read_picks
from orbline.rundir import RunDir
from orbline.services.assoc.offline import locate
from orbline.services.calibrate import calibrate
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog
from orbline.times import NS, iso, to_ns

STATIONS = e.ring_of_stations()
EVENTS = [e.quake(60), e.quake(120, -10, 8, 14)]
NETWORK = e.network_of(STATIONS)


def phased(pick, **changes):
    return msgspec.structs.replace(pick, phase=pick.state[1].upper(), **changes)


@pytest.fixture
def files(tmp_path):
    rows = [f"{s.name},{s.latitude},{s.longitude},0" for s in STATIONS]
    (tmp_path / "stations.csv").write_text("\n".join(["station,latitude,longitude,elevation_m", *rows]))
    layers = (",".join(map(str, layer)) for layer in zip(e.MODEL.tops_km, e.MODEL.vp, e.MODEL.vs, strict=True))
    (tmp_path / "velocity.csv").write_text("\n".join(["depth_km,vp,vs", *layers]))
    return [text for name in ("picks", "stations", "velocity") for text in (f"--{name}", tmp_path / f"{name}.csv")]


def errors_km(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    places = [(float(row["latitude"]), float(row["longitude"])) for row in rows]
    return [geo.distance_km(*place, true.latitude, true.longitude) for place, true in zip(places, EVENTS, strict=True)]


def test_associate_reads_phasenets_file_and_locate_reads_its_arrivals(cli, files, tmp_path):
    picks = e.picks_of(STATIONS, EVENTS) + e.noise_picks(STATIONS, 200, 0.02)
    rows = [f"x.mseed,{p.channel[:-1]},{iso(p.time_ns)[:-1]},0.8,{p.state[1].upper()},nan" for p in picks]
    files[1].write_text("\n".join(["file_name,station_id,phase_time,phase_score,phase_type,phase_amplitude", *rows]))
    assert max(errors_km(cli("associate", *files, "--arrivals", tmp_path / "used.csv").stdout)) < 0.5
    assert max(errors_km(cli("locate", "--picks", tmp_path / "used.csv", *files[2:]).stdout)) < 0.5
    assert "event_id" in cli("locate", *files, ok=False).stderr
    assert "overwrite" in cli("associate", *files, "--arrivals", files[1], ok=False).stderr


def test_locate_keeps_the_files_ids_and_says_what_it_leaves_out(cli, files):
    rows = [
        f"{p.channel[3:6]},{p.state[1]},{iso(p.time_ns)},{name}"
        for name, event in zip("ab", EVENTS, strict=True)
        for p in e.picks_of(STATIONS, [event])
    ]
    time = iso(EVENTS[0].time_ns)
    files[1].write_text(
        "\n".join(["station,phase,time,event_id", *rows, f"S01,P,{time},lone", f"GONE,P,{time},a", f"S01,PmP,{time},a"])
    )
    done = cli("locate", *files)
    assert [row["event_id"] for row in csv.DictReader(io.StringIO(done.stdout))] == ["a", "b"]
    assert all(word in done.stderr for word in ("event lone is not located", "GONE", "PmP"))


def test_a_bare_code_in_two_networks_is_refused(tmp_path):
    twin = e.simulate.Station("S00", 30, -110, network="XX")
    (tmp_path / "picks.csv").write_text("station,phase,time\nS00,P,2024-01-01T00:00:00Z")
    with pytest.raises(OrblineError, match=r"picks.csv:2: S00 is in the networks SY and XX"):
        read_picks(tmp_path / "picks.csv", e.network_of([*STATIONS, twin]).stations)


@pytest.mark.parametrize(
    "event", [e.quake(60), e.quake(60, 70, 40, 12), e.quake(60, depth_km=90), e.quake(60, depth_km=0.5)]
)
def test_blunders_do_not_move_a_location(event):
    picks = [phased(pick) for pick in e.picks_of(STATIONS, [event], scatter_s=0.01)]
    for i, seconds in ((0, -6), (7, 9)):
        picks[i] = phased(picks[i], time_ns=picks[i].time_ns + seconds * NS)
    (origin,) = locate([FilePick(pick, "1") for pick in picks], NETWORK)
    assert e.error_km(origin, event) < 1
    assert origin.depth_km == pytest.approx(event.depth_km, abs=1.5)
    assert {arrival.pick for arrival in origin.arrivals if not arrival.defining} == {picks[0], picks[7]}


@pytest.fixture(scope="module")
def delayed():
    """Events all over a network whose stations are early or late, and read too high or too low."""
    random = np.random.default_rng(3)
    events = [e.quake(60 * i, *random.uniform((-25, -25, 3), (25, 25, 15))) for i in range(30)]
    delays = {s.name: 0.25 * (-1) ** (i // 2) for i, s in enumerate(STATIONS)}
    picks = [
        FilePick(phased(p, time_ns=p.time_ns + to_ns(delays[p.channel[:6]] * (1.7 if p.state == "ls" else 1))), str(i))
        for i, event in enumerate(events)
        for p in e.picks_of(STATIONS, [event], scatter_s=0.02, seed=i)
    ]
    readings = tuple(
        StationMagnitude(f"{name}..HHN", 2 + delay, 1, "mmwa", "auto", 0, 1, 0) for name, delay in delays.items()
    )
    stored = [
        (origin, Magnitude(origin.event, 1, 0, "ml", "x", 2.0, 0.1, readings)) for origin in locate(picks, NETWORK)
    ]
    return events, delays, picks, stored


def test_corrections_recover_the_delays_and_sharpen_the_locations(delayed):
    events, delays, picks, stored = delayed
    found = calibrate(NETWORK, stored, 5)
    assert [found.corrections[name].ml for name in delays] == pytest.approx([-delay for delay in delays.values()])
    assert np.corrcoef([found.corrections[name].P for name in delays], list(delays.values()))[0, 1] > 0.9
    assert found.residual_s[1] < found.residual_s[0] / 5
    corrected = locate(picks, Network(NETWORK.stations, NETWORK.model, found.corrections))
    before, after = (
        np.median(list(map(e.error_km, origins, events))) for origins in ([o for o, _ in stored], corrected)
    )
    assert after < 0.6 * before


def test_calibrate_writes_the_file_that_the_services_read(cli, files, delayed, tmp_path):
    from orbline.services.setup import create_run

    run = create_run(tmp_path / "run", files[3], str(files[5]), None, False)
    assert "only 0 events" in cli("calibrate", run.root, ok=False).stderr
    Catalog(db.open_database(run), CatalogSettings()).store([packet for pair in delayed[3] for packet in pair])
    cli("calibrate", run.root, "--dry-run")
    assert Network.load(RunDir.open(run.root)).corrections == {}
    assert "SY.S00" in cli("calibrate", run.root).stdout
    assert Network.load(run).correction("SY.S00").ml == -0.25
    assert "# Station corrections" in (run.pf / "corrections.pf").read_text()
    assert (run.pf / "corrections.pf.bak").exists()
