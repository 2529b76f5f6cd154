import csv
import math
from dataclasses import replace

import numpy as np
import obspy
import pytest

from orbline import geo, simulate
from orbline.compare import read_catalogue
from orbline.errors import OrblineError
from orbline.inventory import read_stations
from orbline.recordings import Recordings
from orbline.simulate import Earthquake, PlaneWave, Scenario, Station
from orbline.simulate.scenario import START_NS
from orbline.times import NS
from orbline.velocity import read_layers

WOOD_ANDERSON = {"poles": [-5.49779 - 5.60886j, -5.49779 + 5.60886j], "zeros": [0j], "gain": 1.0, "sensitivity": 2080}
STATIONS = simulate.anza_stations()[:10]


def quake(magnitude, after_s=20.0):
    return Earthquake(START_NS + round(after_s * NS), 33.55, -116.55, 12.0, magnitude)


def signal(scenario):
    """The records less their noise, which does not depend on the events."""
    quiet = simulate.stream(replace(scenario, events=(), teleseisms=()))
    return {a.id: (a.data - b.data).astype(float) for a, b in zip(simulate.stream(scenario), quiet, strict=True)}


@pytest.mark.parametrize("magnitude", [2.0, 4.0])
def test_wood_anderson_amplitudes_give_the_true_ml_on_every_kind_of_sensor(magnitude):
    event = quake(magnitude)
    scenario = Scenario(STATIONS, [event], 60)
    inventory = simulate.inventory(scenario)
    stream = simulate.stream(scenario).select(channel="??[NE12]").detrend()
    stream.remove_response(inventory, pre_filt=(0.3, 0.6, 35, 45), water_level=None).simulate(
        paz_simulate=WOOD_ANDERSON
    )
    values = []
    for station in STATIONS:
        epicentral_km = geo.distance_km(event.latitude, event.longitude, station.latitude, station.longitude)
        r = math.hypot(epicentral_km, event.depth_km - station.depth_km)
        log_mm = np.mean([math.log10(1000 * abs(trace.max())) for trace in stream.select(station=station.code)])
        values.append(log_mm + 1.11 * math.log10(r / 100) + 0.00189 * (r - 100) + 3)
    assert np.mean(values) == pytest.approx(magnitude, abs=0.08)
    assert 0.03 < np.std(values) < 0.16


def test_onsets_are_causal_with_p_vertical_along_the_ray_and_s_horizontal():
    event = quake(3.0, 161.0)  # Its waves cross from one block of samples to the next.
    stations = [station for station in STATIONS if station.kind == "broadband"]
    scenario = Scenario(stations, [event], 200)
    counts = signal(scenario)
    for station in stations:
        z, n, e = (counts[f"{station.name}..HH{letter}"] for letter in "ZNE")
        p, s = ((scenario.arrival_ns(event, station, phase) - START_NS) // 10**7 for phase in "PS")
        assert not z[:p].any()
        first = p + np.argmax(np.abs(z[p:]) > 0.05 * np.abs(z[p : p + 50]).max())
        assert first - p <= 4
        ends = event.latitude, event.longitude, station.latitude, station.longitude
        assert np.sign(z[first]) == -np.sign(math.sin(2 * math.radians(geo.azimuth_deg(*ends) - event.strike_deg)))
        motion = math.degrees(math.atan2(e[first] / z[first], n[first] / z[first]))
        assert abs((motion - geo.azimuth_deg(*ends) + 180) % 360 - 180) < 25
        horizontal = np.hypot(n, e)
        assert z[p : p + 30].std() > max(n[p : p + 30].std(), e[p : p + 30].std())
        assert horizontal[s : s + 60].max() > max(np.abs(z[s : s + 60]).max(), 2 * horizontal[p:s].max())


def test_large_events_clip_the_seismometer_but_not_the_accelerometer():
    stations = [Station("BB", 33.5, -116.5), Station("ACC", 33.5, -116.5, kind="accelerometer")]
    stream = simulate.stream(Scenario(stations, [quake(5.8)], 40))
    assert max(trace.data.max() for trace in stream.select(station="BB")) == 2**23 - 1
    assert max(abs(trace.max()) for trace in stream.select(station="ACC")) < 2**22


def test_plane_waves_cross_the_network_at_their_slowness():
    stations = [Station("W", 0.0, 179.8), Station("E", 0.0, -179.8)]
    wave = PlaneWave(START_NS + 20 * NS, back_azimuth_deg=90, slowness_s_km=0.06)
    west, east = signal(Scenario(stations, teleseisms=[wave], seconds=60, vertical_only=True)).values()
    lag_s = (np.correlate(west, east, "full").argmax() - len(east) + 1) / 100
    assert lag_s == pytest.approx(44.5 * 0.06, abs=0.03)
    assert 0.4 < np.fft.rfftfreq(6000, 0.01)[np.abs(np.fft.rfft(east)).argmax()] < 2


def test_noise_has_a_microseism_and_differs_between_sites():
    stream = simulate.stream(Scenario(STATIONS[:5], seconds=300, vertical_only=True)).detrend("demean")
    assert all(0.1 < np.abs(np.fft.rfft(trace.data)).argmax() / 300 < 0.3 for trace in stream)
    levels = [trace.data[1000:].std() for trace in stream.filter("highpass", freq=2)]
    assert max(levels) > 1.4 * min(levels)


def test_random_scenarios():
    default = simulate.random_scenario()
    assert (len(default.stations), len(default.events), default.seconds) == (18, 25, 1200)
    assert {s.kind for s in default.stations} == {"broadband", "short-period", "accelerometer", "borehole"}
    assert default == simulate.random_scenario() != simulate.random_scenario(seed=1)
    large = simulate.random_scenario(200, 600, 3000, centre=(-17.0, 180.0))
    magnitudes = np.array([event.magnitude for event in large.events])
    assert magnitudes.min() >= 0.5 and magnitudes.max() <= 4
    assert math.log10(math.e) / (magnitudes.mean() - 0.5) == pytest.approx(1, abs=0.07)
    assert all(geo.distance_km(-17, 180, s.latitude, s.longitude) < 101 for s in large.stations)


def test_command_writes_files_that_read_back(tmp_path, cli):
    cli("simulate", tmp_path, "--stations", 4, "--minutes", 2, "--events", 2, "--teleseisms", 1, "--seed", 5)
    scenario = simulate.random_scenario(4, 2, 2, 5, 1)
    recordings, stations = Recordings([tmp_path / "waveforms"]), read_stations(tmp_path / "stations.xml")
    assert recordings.channels == {epoch.channel for epoch in stations.epochs} and len(recordings.channels) == 12
    assert (recordings.start_ns, recordings.end_ns) == (START_NS, START_NS + 120 * NS)
    for trace in simulate.stream(scenario):
        assert np.array_equal(obspy.read(tmp_path / f"waveforms/{trace.id}.mseed")[0].data, trace.data)
    truth = read_catalogue(tmp_path / "truth.csv")
    assert [e[:5] for e in truth] == [
        (e.time_ns, e.latitude, e.longitude, e.depth_km, e.magnitude) for e in scenario.events
    ]
    picks = list(csv.DictReader((tmp_path / "picks.csv").read_text().splitlines()))
    assert len(picks) == 16 and {pick["event_id"] for pick in picks} == {"simulated-001", "simulated-002"}
    assert read_layers(tmp_path / "velocity.csv").vs == scenario.model.vs
    assert len((tmp_path / "teleseisms.csv").read_text().splitlines()) == 2


def test_an_earlier_simulation_is_replaced_but_foreign_files_are_not(tmp_path):
    simulate.write(Scenario(STATIONS[:2], seconds=10), tmp_path)
    small = Scenario(STATIONS[:1], seconds=5, vertical_only=True, responses=False)
    simulate.write(small, tmp_path)
    assert len(obspy.read(tmp_path / "waveforms/*")[0]) == 500 and len(list(tmp_path.glob("waveforms/*"))) == 1
    assert [epoch.response for epoch in read_stations(tmp_path / "stations.xml").epochs] == [None]
    for folder, name in ((tmp_path, "waveforms/real.mseed"), (tmp_path / "other", "stations.xml")):
        folder.mkdir(exist_ok=True)
        (folder / name).write_text("mine")
        with pytest.raises(OrblineError, match=f"{name} was not made by"):
            simulate.write(small, folder)
        assert (folder / name).read_text() == "mine"
    assert (tmp_path / "truth.csv").exists()


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [("--centre", "north", "LAT,LON"), ("--centre", "120,30", "in that order"), ("--minutes", "nan", "length")],
)
def test_bad_options(tmp_path, cli, option, value, cause):
    assert cause in cli("simulate", tmp_path / "out", option, value, ok=False).stderr
    assert not (tmp_path / "out").exists()
