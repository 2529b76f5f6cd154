import copy
import gzip
import subprocess
import sys

import numpy as np
import obspy
import pytest

from orbline import simulate
from orbline.errors import OrblineError
from orbline.inventory import load_stations, read_stations
from orbline.responses import ground_unit
from orbline.times import LATEST_NS, NS

BAND_HZ = np.geomspace(0.05, 30, 200)
NOW_NS = 1_704_067_200 * NS


def small_inventory(kind="broadband", burial_km=0.0):
    return simulate.inventory(simulate.Scenario([simulate.Station("ONE", 33.5, -116.6, 1.2, kind, burial_km)]))


def saved(inventory, path, format="STATIONXML"):
    inventory.write(str(path), format)
    return path


def vertical(path):
    return next(epoch for epoch in read_stations(path).epochs if epoch.channel.endswith("Z"))


def test_responses_agree_with_evalresp_in_every_epoch(tmp_path):
    inventory = obspy.read_inventory().select(channel="?HZ")
    stations = read_stations(saved(inventory, tmp_path / "real.xml"))
    assert len([e for e in stations.epochs if e.channel == "BW.RJOB..EHZ"]) == 3
    for network in inventory:
        for station in network:
            for channel in station:
                band = BAND_HZ[0.35 * channel.sample_rate > BAND_HZ]
                if len(band):
                    epoch = stations.epoch(f"{network.code}.{station.code}..{channel.code}", channel.start_date.ns + NS)
                    exact = channel.response.get_evalresp_response_for_frequencies(band, "VEL")
                    assert np.abs(epoch.response.at(band) / exact - 1).max() < 0.02


@pytest.mark.parametrize(
    ("unit", "motion", "metres"),
    [("m/s", "V", 1), ("NM/S", "V", 1e-9), ("CM/S**2", "A", 1e-2), ("nm/s**2", "A", 1e-9), ("um", "D", 1e-6)],
)
def test_units_become_metres(tmp_path, unit, motion, metres):
    inventory = small_inventory()
    plain = vertical(saved(inventory, tmp_path / "plain.xml")).response
    response = inventory[0][0][0].response
    response.response_stages[0].input_units = response.instrument_sensitivity.input_units = unit
    scaled = vertical(saved(inventory, tmp_path / "scaled.xml")).response
    assert scaled.motion == motion
    assert scaled.gain == pytest.approx(plain.gain / metres)
    assert np.allclose(scaled.at(BAND_HZ), plain.at(BAND_HZ) / metres)


def test_other_units_are_not_ground_motion(tmp_path):
    assert [ground_unit(name) for name in ("PA", "M/M", "RAD/S", "V", "", None)] == [None] * 6
    assert ground_unit("M/S - Velocity in Meters per Second") == ("V", 1.0)
    inventory = small_inventory()
    response = inventory[0][0][0].response
    response.response_stages[0].input_units = response.instrument_sensitivity.input_units = "PA"
    assert vertical(saved(inventory, tmp_path / "pressure.xml")).response is None


@pytest.mark.parametrize("stages", [lambda stages: [], lambda stages: [stages[0], stages[0]]])
def test_gain_stands_in_for_unusable_stages_and_is_mentioned_once(tmp_path, caplog, capfd, stages):
    inventory = small_inventory()
    for channel in inventory[0][0]:
        channel.response.response_stages = stages(channel.response.response_stages)
    response = vertical(saved(inventory, tmp_path / "gain.xml")).response
    assert response.frequencies_hz == () and response.gain == pytest.approx(6.29e8, rel=0.01)
    assert len(caplog.messages) == 1 and "3 channel epochs" in caplog.text and "gain alone" in caplog.text
    assert "EVRESP" not in capfd.readouterr().err


@pytest.mark.parametrize("stated_m", [1050.0, 1200.0])
def test_borehole_elevation_may_be_the_sensors_or_the_surfaces(tmp_path, stated_m):
    inventory = small_inventory("borehole", 0.15)
    inventory[0][0][0].elevation = stated_m
    epoch = vertical(saved(inventory, tmp_path / "borehole.xml"))
    assert (epoch.elevation_km, epoch.burial_km, epoch.depth_km) == pytest.approx((1.2, 0.15, -1.05))


def test_station_without_channels_and_far_end_dates(tmp_path):
    inventory = small_inventory()
    bare = copy.deepcopy(inventory[0][0])
    bare.code, bare.channels, bare.end_date = "BARE", [], obspy.UTCDateTime(2599, 12, 31)
    inventory[0].stations.append(bare)
    epoch = load_stations(saved(inventory, tmp_path / "s.xml"), tmp_path).place("SY.BARE..HHZ", NOW_NS)
    assert (epoch.channel, epoch.end_ns, epoch.elevation_km) == ("SY.BARE..", LATEST_NS, 1.2)


def test_format_is_known_by_content_and_names_are_not_patterns(tmp_path):
    xml = saved(small_inventory(), tmp_path / "a.xml").read_bytes()
    text = saved(small_inventory(), tmp_path / "a.txt", "STATIONTXT").read_bytes()
    for name, content in {"[a]*.csv": xml, "marked": b"\xef\xbb\xbf" + xml, "z": gzip.compress(xml), "t": text}.items():
        (tmp_path / name).write_bytes(content)
        assert vertical(tmp_path / name).response.gain == pytest.approx(6.29e8, rel=0.01)


def test_station_csv(tmp_path):
    path = tmp_path / "stations.txt"
    path.write_text(
        "network,station,latitude,longitude,elevation_m,depth_m\n"
        ",AZ.PFO,33.6,-116.4,1259,\nPB,B084,33.6,243.5,1271,150\n,BARE,33,-116,,\n,AZ.PFO.10,33.6,-116.4,1259,\n"
    )
    bare, pfo, borehole = read_stations(path).epochs
    assert (bare.channel, pfo.channel, borehole.channel) == (".BARE..", "AZ.PFO..", "PB.B084..")
    assert (borehole.longitude, borehole.depth_km) == pytest.approx((-116.5, -1.121))


def test_doubtful_elevations_are_mentioned_once(tmp_path, caplog):
    (tmp_path / "s.csv").write_text("station,lat,lon,elevation_m\nA,33,-116,1.259\nB,34,-116,2.628\nC,35,-116,\n")
    assert len(read_stations(tmp_path / "s.csv").names) == 3
    kilometres, missing = caplog.messages
    assert "s.csv:2" in kilometres and "kilometres" in kilometres and "sea level" in missing


def test_css_site_with_its_companions(tmp_path):
    site = tmp_path / "db.site"
    site.write_text(f"{'PFO2':6} {2010001:8} {2010031:8} {33.6117:9.4f} {-116.4594:9.4f} {1.259:9.4f} {'Pinyon':50}\n")
    assert load_stations(site, tmp_path).names == [".PFO2"]
    (tmp_path / "db.snetsta").write_text(f"{'AZ':8} {'PFO':6} {'PFO2':6}\n")
    (tmp_path / "db.sitechan").write_text(
        f"{'PFO2':6} {'HHZ_10':8} {2009001:8} {1:8} {-1:8} {'n':4} {0.1:9.4f} {0:6.1f} {0:6.1f} -\n"
    )
    (epoch,) = load_stations(site, tmp_path).epochs
    assert (epoch.channel, epoch.burial_km, epoch.dip_deg, epoch.site_name) == ("AZ.PFO.10.HHZ", 0.1, -90, "Pinyon")
    assert (epoch.start_ns, epoch.end_ns) == (obspy.UTCDateTime(2010, 1, 1).ns, obspy.UTCDateTime(2010, 2, 1).ns)


HEADER = b"station,latitude,longitude,elevation_m\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("s.xml", None, "No such file"),
        ("s.xml", b"", "empty"),
        ("s.xml", b"<?xml version='1.0'?><FDSNStationXML><Network", "cut short"),
        ("s.xml", b"<html></html>", "not a station file"),
        ("s.dat", bytes(range(256)), "not a station file"),
        ("s.csv", HEADER, "no stations"),
        ("s.csv", b"station,x\nA,1\n", "no column latitude"),
        ("s.csv", HEADER + b"AZ.A,-116,33,0\n", "s.csv:2: AZ.A has latitude -116.*swapped"),
        ("s.csv", HEADER + b"AZ.A,33,-116,99999\n", "elevation 99999"),
        ("s.csv", HEADER + b"AZ.A,33,-116,0\nAZ.A,34,-116,0\n", "another position"),
        ("s.csv", b"sta,lat,lon,elev\nA,33,-116,1.25\n", "s.csv:2.*metres or kilometres.*elevation_km"),
        ("s.resp", b"B050F03 Station: A\nB050F16 Network: XX\n", "s.resp:1.*cut short"),
        ("s.hyp", b"RESET TEST(02)=500.0\n\n  BER 6073.03N  520.09E  50\n", "s.hyp:3.*60 minutes"),
        ("s.gz", gzip.compress(HEADER * 99, mtime=0)[:-9], "cut short"),
        ("s.site", HEADER, "not a CSS3.0 site row"),
    ],
)
def test_bad_files_get_one_line(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(OrblineError, match=cause) as caught:
        read_stations(tmp_path / name)
    assert name in str(caught.value) and "\n" not in str(caught.value)


def test_impossible_latitude_in_stationxml(tmp_path):
    path = saved(small_inventory(), tmp_path / "s.xml")
    path.write_text(path.read_text().replace(">33.5<", ">133.5<"))
    with pytest.raises(OrblineError, match=r"impossible coordinate.*133\.5"):
        read_stations(path)


def test_cache_needs_no_obspy_and_follows_content_and_damage(tmp_path):
    path, cache = saved(small_inventory(), tmp_path / "s.xml"), tmp_path / "cache"
    epochs = load_stations(path, cache).epochs
    script = (
        "import sys, pathlib, orbline.inventory as i;"
        "assert len(i.load_stations(*map(pathlib.Path, sys.argv[1:])).epochs) == 3 and 'obspy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path, cache], check=True)
    (stored,) = cache.iterdir()
    good = stored.read_bytes()
    for damaged in (good[:100], good[:-300] + b"\x01" + good[-299:], b""):
        stored.write_bytes(damaged)
        assert load_stations(path, cache).epochs == epochs
        assert stored.read_bytes() == good
    path.write_text(path.read_text().replace(">33.5<", ">34.5<"))
    assert load_stations(path, cache).epochs[0].latitude == 34.5


def test_real_station_files(shared):
    ridgecrest = read_stations(shared / "data/waveforms/ridgecrest_demo/stations.xml")
    borehole = ridgecrest.epoch("PB.B917..EHZ", obspy.UTCDateTime(2019, 7, 4).ns)
    assert (borehole.elevation_km, borehole.burial_km) == pytest.approx((1.192, 0.1554))
    assert all(epoch.response.frequencies_hz for epoch in ridgecrest.epochs)
    anza = read_stations(shared / "data/css/anza_2013/example_1.site")
    assert anza.epoch("AZ.PFO..HHZ", obspy.UTCDateTime(2013, 3, 11).ns).latitude == 33.6117
    for path in shared.glob("data/picks/*/stations.csv"):
        assert len(read_stations(path).names) == len(path.read_text().splitlines()) - 1
