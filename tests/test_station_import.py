import gzip
import random
from pathlib import Path

import obspy
import pytest

from orbline import simulate
from orbline.epochs import combine, without_overlaps
from orbline.errors import OrblineError
from orbline.inventory import read_stations
from orbline.network import Network
from orbline.services.exchange.intake import import_paths
from orbline.services.exchange.network import import_stations, import_velocity, is_velocity
from orbline.services.setup import create_run
from orbline.services.web.fdsn.stationxml import inventory_of
from orbline.station_sources import holds_stations
from orbline.stations import Epoch, Stations
from orbline.times import NS

SAMPLES = Path(obspy.__file__).parent / "io/xseed/tests/data"
FURT_NS = 1_300_000_000 * NS
TABLE = "station,latitude,longitude,elevation_m\nBW.FURT,48.1629,11.2752,565\nBW.TWO,48.3,11.5,500\nTRI,48,11.6,0\n"
HYP = """RESET TEST(02)=500.0

  AAA 4810.50N 1116.50E 565
 BBBBB48 1500S111 3000W  12
- DEEP4800.00N 1100.00E1200

  6.2       0.0
  6.6      12.0  3.9
  8.05     31.0      N

15.0 1100.2200. 1.74
BER
"""


def written(path, text):
    path.write_text(text)
    return path


@pytest.fixture
def run(tmp_path):
    return create_run(tmp_path / "run", written(tmp_path / "first.csv", TABLE), None, None, False)


def contents(run):
    return {p: p.read_bytes() for p in run.root.rglob("*") if p.is_file() and not {"state", "db"} & set(p.parts)}


def test_a_taup_model_is_imported_by_its_name(run):
    assert "layers from ak135" in "".join(import_paths(run, [Path("ak135")]))
    assert Network.load(run).model.spherical


def test_a_station_on_the_wrong_side_of_the_earth_is_named(run, tmp_path):
    path = written(tmp_path / "more.csv", "station,lat,lon\nBW.NEAR,48.5,11\nBW.FAR,-48.5,11\n")
    assert any(line.endswith("check the position: BW.FAR") for line in import_stations(run, [path]))


def test_of_overlapping_epochs_the_one_that_starts_last_holds_and_no_time_is_lost():
    generator = random.Random(1)
    for _ in range(200):
        starts = [generator.randrange(12) for _ in range(5)]
        epochs = [Epoch("X.A..Z", i, 0, 0, 0, s, s + generator.randint(1, 8)) for i, s in enumerate(starts)]
        kept = without_overlaps(epochs)[0]
        for time in range(21):
            holding = [e for e in epochs if e.start_ns <= time < e.end_ns]
            expected = [max(holding, key=lambda e: e.start_ns).latitude] if holding else []
            assert [e.latitude for e in kept if e.start_ns <= time < e.end_ns] == expected
        assert Stations(combine([kept, kept])[0]).epochs == Stations(kept).epochs


def test_resp_needs_a_position_and_then_agrees_with_the_dataless_volume(tmp_path):
    with pytest.raises(OrblineError, match="no coordinates"):
        read_stations(SAMPLES / "RESP.BW.FURT..EHZ")
    (tmp_path / "packed").write_bytes(gzip.compress((SAMPLES / "dataless.seed.BW_FURT").read_bytes()))
    whole = read_stations(tmp_path / "packed").epoch("BW.FURT..EHZ", FURT_NS)
    joined = read_stations(SAMPLES / "RESP.BW.FURT..EHZ", written(tmp_path / "t", TABLE)).epoch("BW.FURT..EHZ", FURT_NS)
    assert (joined.latitude, joined.elevation_km, joined.rate_hz) == (48.1629, 0.565, whole.rate_hz)
    assert joined.response.gain == pytest.approx(whole.response.gain, rel=1e-3)


def test_station0_gives_stations_and_their_model(tmp_path):
    stations = read_stations(written(tmp_path / "any name", HYP))
    near = written(tmp_path / "near", HYP.replace("1500S111 3000W", "1500N 11 3000E"))
    network = Network.load(create_run(tmp_path / "run", near, None, None, False))
    places = [value for e in stations.epochs for value in (e.latitude, e.longitude, e.elevation_km)]
    assert network.stations.names == stations.names == [".AAA", ".BBBBB", ".DEEP"]
    assert places == pytest.approx([48.175, 11.275, 0.565, -48.025, -111.05, 0.012, 48, 11, -1.2])
    assert (network.model.tops_km, network.model.vp) == ((0, 12, 31), (6.2, 6.6, 8.05))
    assert network.model.vs == pytest.approx((6.2 / 1.74, 3.9, 8.05 / 1.74))


def test_imports_add_up_lose_nothing_and_can_be_repeated(run, tmp_path):
    moved = written(tmp_path / "b.csv", "net;sta;lat;lon\nBW;FURT;48,2;11,2752\nBW;TRI;48;11,6\nBW;NEW;48,4;11\n")
    assert "new channels (1): BW.FURT" in import_stations(run, [SAMPLES / "RESP.BW.FURT..EHZ"])
    lines = import_stations(run, [moved])
    assert {"moved (1): BW.FURT", "added (1): BW.NEW", "given a network code (1): BW.TRI"} <= set(lines)
    assert "no restart is needed" in lines[-1]
    before = contents(run)
    for path in (moved, SAMPLES / "RESP.BW.FURT..EHZ"):
        assert import_stations(run, [path]) == ["stations: nothing changed; the run folder has 4"]
    with pytest.raises(OrblineError, match="latitude 99"):
        import_stations(run, [written(tmp_path / "c.hyp", HYP), written(tmp_path / "d.csv", "sta,lat,lon\nA,99,0\n")])
    assert contents(run) == before
    create_run(run.root, (), None, None, True)
    epoch = Network.load(run).stations.epoch("BW.FURT..EHZ", FURT_NS)
    assert (epoch.latitude, epoch.elevation_km, bool(epoch.response.frequencies_hz)) == (48.2, 0.565, True)


def test_the_station_service_gives_what_was_imported_with_its_responses(run, tmp_path):
    simulate.inventory(simulate.Scenario([simulate.Station("ONE", 48.5, 11, 1.2)])).write(tmp_path / "x", "STATIONXML")
    import_stations(run, [SAMPLES / "RESP.BW.FURT..EHZ", tmp_path / "x"])
    stations = {station.codes[1]: station for network in inventory_of(run).networks for station in network.children}
    assert sorted(stations) == ["FURT", "ONE", "TRI", "TWO"]
    assert stations["FURT"].children[0].facts[0] == "48.1629"
    assert all(b"<Stage" in stations[code].children[0].response for code in ("FURT", "ONE"))


def test_a_response_waits_for_its_station(run, tmp_path):
    assert any("BK.BRIB" in line for line in import_stations(run, [SAMPLES / "RESP.BK.BRIB..BV1"]))
    import_stations(run, [written(tmp_path / "b.csv", "sta,lat,lon\nBRIB,48.1,11.1\n")])
    assert any(epoch.channel.endswith("BRIB..BV1") for epoch in Network.load(run).stations.epochs)


def test_a_new_model_keeps_the_old_file(run, tmp_path):
    for vp in (5, 6):
        assert "1 layers" in import_velocity(run, written(tmp_path / "v", f"depth_km,vp\n0,{vp}\n"))[0]
    assert import_velocity(run, tmp_path / "v") == ["velocity: nothing changed"]
    assert Network.load(run).model.vp == (6,) and "0,5" in (run.root / "velocity.csv.bak").read_text()


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        (TABLE, (True, False)),
        (HYP, (True, False)),
        ("depth,vp\n0,5\n", (False, True)),
        ("0 5 3 2.6\n20 6 3.5 2.7\n", (False, True)),
        ("id,time,latitude,longitude\n1,2020-01-01,3,4\n", (False, False)),
        ("thresh 3\n", (False, False)),
    ],
)
def test_kinds_are_told_by_content(tmp_path, text, kinds):
    path = written(tmp_path / "file", text)
    assert (holds_stations(path), is_velocity(path)) == kinds


def test_site_tables_are_found_through_dbpath(tmp_path):
    (tmp_path / "master").mkdir()
    written(tmp_path / "master/m.site", f"{'PFO':6} {2010001:8} {-1:8} {33.6:9.4f} {-116.4:9.4f} {1.2:9.4f} {'-':50}\n")
    written(tmp_path / "db.snetsta", f"{'AZ':8} {'PFO':6} {'PFO':6} {0:17.5f}\n")
    descriptor = written(tmp_path / "db", "schema css3.0\ndbpath master/{m}\n")
    assert read_stations(descriptor).names == ["AZ.PFO"]
    assert Network.load(create_run(tmp_path / "run", descriptor, None, None, False)).stations.names == ["AZ.PFO"]
