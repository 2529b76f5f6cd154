"""The simulated medium has a velocity gradient that dips sideways, so its exact travel times are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from orbline import geo, time_grids
from orbline.errors import OrblineError
from orbline.grid_files import mean_layers, read_grids
from orbline.locator import OBSERVATION, path_time
from orbline.network import Network
from orbline.packets import Detection
from orbline.projections import Projection
from orbline.services.assoc import offline
from orbline.services.exchange.network import import_velocity
from orbline.services.setup import create_run
from orbline.stations import Epoch, Stations
from orbline.times import NS, to_ns
from orbline.velocity import LayeredModel

CENTRE = (46.0, 8.0)
TRANSFORM = "AZIMUTHAL_EQUIDIST RefEllipsoid Sphere LatOrig 46.0 LongOrig 8.0 RotCW 30.0"
MAP = Projection.parse("", TRANSFORM.split())
SIDEWAYS, DOWNWARDS = np.array([0.03, 0.0, 0.05]), np.array([0.0, 0.0, 0.05])
RATIO = 1.75
LAYERS = LayeredModel(*zip(*((z, 5.05 + 0.05 * z, (5.05 + 0.05 * z) / RATIO) for z in range(-2, 30, 2)), strict=True))
PLACES = [geo.destination(*CENTRE, 45.0 * i, 24.0 - 9 * (i % 2)) for i in range(8)]
STATIONS = Stations(Epoch(f"XX.S{i}..", *place, 0.1 * i) for i, place in enumerate(PLACES))
SOURCES = [(*geo.destination(*CENTRE, 70.0 * i, 3.0 * i), 4.0 + 2 * i) for i in range(6)]


def on_map(latitude, longitude, depth_km):
    return np.array([*MAP.to_km(np.array(latitude), np.array(longitude)), depth_km])


def exact_s(start, end, phase, gradient=SIDEWAYS):
    size, squared = np.linalg.norm(gradient), np.sum((end - start) ** 2, axis=-1)
    time = np.arccosh(1 + size**2 * squared / (2 * (5 + start @ gradient) * (5 + end @ gradient))) / size
    return time * (RATIO if phase == "S" else 1)


def write_grids(folder, phases="PS", epochs=STATIONS.epochs, kind="<f4", flat=False):
    folder.mkdir(exist_ok=True)
    shape, corner = ((2, 41, 14), (0, 0, -2)) if flat else ((33, 31, 14), (-32, -30, -2))
    nodes = np.stack(np.indices(shape), axis=-1) * 2.0 + corner
    for epoch in epochs:
        at, label = on_map(epoch.latitude, epoch.longitude, epoch.depth_km), epoch.station.replace(".", "_") + "_--"
        for phase in phases:
            times = exact_s(at * (0, 0, 1), nodes, phase, DOWNWARDS) if flat else exact_s(at, nodes, phase)
            times.astype(kind).tofile(folder / f"m.{phase}.{label}.time.buf")
            first = " ".join(map(str, (*shape, *corner, 2, 2, 2, "TIME2D" if flat else "TIME")))
            (folder / f"m.{phase}.{label}.time.hdr").write_text(
                f"{first} {'DOUBLE' if '8' in kind else 'FLOAT'}\n{label} {at[0]} {at[1]} {at[2]}\n"
                f"TRANSFORM  {TRANSFORM}\n"
            )
    return read_grids(folder)


def times_by(grids, sources=SOURCES):
    """By station, phase and source."""
    table, records = offline.Locator(Network(STATIONS, LAYERS, grids=grids)).table, np.zeros(8, OBSERVATION)
    for record, epoch in zip(records, STATIONS.epochs, strict=True):
        record["x"], record["y"], record["z"] = geo.to_vector(epoch.latitude, epoch.longitude)
        record["receiver_km"] = epoch.depth_km
    return np.array(
        [[[path_time(table, p, r, geo.to_vector(*s[:2]), s[2]) for s in sources] for p in (0, 1)] for r in records]
    )


def true_times(gradient=SIDEWAYS):
    sensors = [on_map(e.latitude, e.longitude, e.depth_km) for e in STATIONS.epochs]
    return np.array([[[exact_s(at, on_map(*s), p, gradient) for s in SOURCES] for p in "PS"] for at in sensors])


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    return write_grids(tmp_path_factory.mktemp("grids"))


def test_the_associator_and_the_locator_do_far_better_with_grids(grids):
    times = true_times() + np.random.default_rng(0).normal(0, 0.02, (8, 2, 6))
    events = [
        [
            Detection(f"XX.S{i}..HHZ", at := 10**18 + to_ns(200 * k + times[i, p, k]), at + NS, phase, phase=phase)
            for i in range(8)
            for p, phase in enumerate("PS")
        ]
        for k in range(6)
    ]

    def errors_km(origins):
        found = (on_map(origin.latitude, origin.longitude, origin.depth_km) for origin in origins)
        return [math.dist(at, on_map(*source)) for at, source in zip(found, SOURCES, strict=True)]

    network = Network(STATIONS, LAYERS, grids=grids)
    assert min(errors_km(map(offline.Locator(replace(network, grids=())).locate, events))) > 1.0
    assert max(errors_km(map(offline.Locator(network).locate, events))) < 0.4
    origins = offline.associate(sorted((p for event in events for p in event), key=lambda p: p.time_ns), network)
    assert max(errors_km(origins)) < 0.4
    assert {(origin.model, len(origin.arrivals)) for origin in origins} == {("nonlinloc", 16)}


@pytest.mark.parametrize(("kind", "flat"), [("<f4", False), (">f4", False), (">f8", False), (">f4", True)])
def test_times_are_those_of_the_medium(tmp_path, kind, flat):
    found = times_by(write_grids(tmp_path, kind=kind, flat=flat))
    assert found == pytest.approx(true_times(DOWNWARDS if flat else SIDEWAYS), rel=0.004 if flat else 0.001)


def test_large_grids_are_thinned(grids, monkeypatch):
    monkeypatch.setattr(time_grids, "MAX_VALUES", 50_000)
    assert len(time_grids.pack(grids, STATIONS).values) <= 50_000
    assert times_by(grids) == pytest.approx(true_times(), rel=0.002)


def test_what_has_no_grid_falls_back_and_is_named(tmp_path, caplog):
    write_grids(tmp_path, "P", STATIONS.epochs[:7])
    header = tmp_path / "m.P.XX_S6_--.time.hdr"
    lines = header.read_text().split("\n")
    header.write_text("\n".join([lines[0], "XX_S6_-- 0 0 0", *lines[2:]]))
    found = times_by(read_grids(tmp_path))
    assert found[:6] == pytest.approx(true_times()[:6], rel=0.001)
    assert np.array_equal(found[6:], times_by(())[6:])
    assert "not used: XX.S6" in caplog.text and "times: XX.S6, XX.S7" in caplog.text and "P grid: XX.S0" in caplog.text


def test_times_go_on_smoothly_beyond_the_edge(grids):
    line = [(*geo.destination(*CENTRE, 100.0, km), km / 2) for km in np.arange(25.0, 80.0, 0.25)]
    steps = np.diff(times_by(grids, line)[:, 0])
    assert np.abs(steps).max() < 0.08 and steps[:, -1].min() > 0.02


def test_the_mean_model_is_recovered(grids):
    model = mean_layers(grids)
    assert model.vp == pytest.approx([5.05 + 0.05 * top for top in model.tops_km], rel=0.02)
    assert np.divide(model.vp, model.vs) == pytest.approx(RATIO, rel=0.002)


def test_a_run_folder_keeps_its_own_copy(tmp_path):
    rows = "".join(f"{e.station},{e.latitude},{e.longitude},{e.elevation_km}\n" for e in STATIONS.epochs)
    (tmp_path / "s.csv").write_text(f"station,lat,lon,elevation_km\n{rows}")
    run = create_run(tmp_path / "run", tmp_path / "s.csv", None, None, False)
    given = write_grids(tmp_path / "time", "P")
    assert "8 time grids, for 8 of 8 stations" in import_velocity(run, given[0].header)[0]
    assert import_velocity(run, tmp_path / "time" / "m") == ["velocity: nothing changed"]
    given[0].buffer.write_bytes(bytes(given[0].buffer.stat().st_size))
    with pytest.raises(OrblineError, match="either byte order"):
        import_velocity(run, tmp_path)
    network = Network.load(create_run(run.root, (), None, None, True))
    assert times_by(network.grids) == pytest.approx(true_times(), rel=0.001)
    assert network.model.vp[0] == pytest.approx(4.95, rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("33 31", "34 31", "bytes, but its header says"),
        ("33 31", "33000 31000", "limit"),
        ("33 31", "many 31", "not a time grid's header"),
        ("TIME", "SLOW_LEN", "SLOW_LEN grid"),
        ("TRANSFORM", "#", "does not say where"),
        ("AZIMUTHAL_EQUIDIST", "NONE", "TRANSFORM NONE"),
        ("LatOrig 46.0", "LatOrig 96.0", "needs LatOrig"),
        ("LatOrig 46.0", "LatOrig 45.0", "position in the header"),
        ("\nXX_S0", "\nYY_S0", "compare YY_S0"),
    ],
)
def test_a_bad_grid_names_the_cause(tmp_path, old, new, cause):
    (grid,) = write_grids(tmp_path, "P", STATIONS.epochs[:1])
    grid.header.write_text(grid.header.read_text().replace(old, new))
    with pytest.raises(OrblineError, match=cause):
        time_grids.pack(read_grids(tmp_path), STATIONS)


@pytest.mark.parametrize("kind", ["SIMPLE", "SDC", "LAMBERT", "TRANS_MERC", "AZIMUTHAL_EQUIDIST"])
@pytest.mark.parametrize("latitude", [-40.0, 60.0])
def test_near_its_origin_each_map_keeps_distance_and_turned_direction(kind, latitude):
    words = f"{kind} LatOrig {latitude} LongOrig 179.9 FirstStdParal {latitude - 1} SecondStdParal {latitude + 1}"
    x, y = Projection.parse("", f"{words} RotCW 25".split()).to_km(np.array(latitude + 0.1), np.array(-179.9))
    metres, azimuth, _ = gps2dist_azimuth(latitude, 179.9, latitude + 0.1, -179.9)
    assert math.hypot(x, y) == pytest.approx(metres / 1000, rel=3e-4 if kind in ("LAMBERT", "TRANS_MERC") else 5e-3)
    assert math.degrees(math.atan2(x, y)) == pytest.approx(azimuth + 25, abs=0.25)
