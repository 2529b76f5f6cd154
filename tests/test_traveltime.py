import math

import numpy as np
import pytest

from orbline import geo
from orbline.errors import OrblineError
from orbline.rays import first_arrival
from orbline.traveltime import build_table, travel_time
from orbline.velocity import LayeredModel, load_model

TWO = LayeredModel((0.0, 30.0), (6.0, 8.0), (3.5, 4.6))


def test_direct_and_head_waves_match_their_formulas():
    assert first_arrival(TWO, "P", 40, 10, -2) == pytest.approx(math.hypot(40, 12) / 6)
    assert first_arrival(TWO, "S", 40, 0, 0) == pytest.approx(40 / 3.5)
    assert first_arrival(TWO, "P", 0, 40, 0) == pytest.approx(30 / 6 + 10 / 8)
    assert first_arrival(TWO, "P", 300, 10, 0) == pytest.approx(300 / 8 + 50 * math.sqrt(6**-2 - 8**-2))


def test_a_bent_ray_takes_the_least_time():
    crossing = np.linspace(0, 50, 100_001)
    assert first_arrival(TWO, "P", 50, 45, 0) == pytest.approx(
        (np.hypot(crossing, 30) / 6 + np.hypot(50 - crossing, 15) / 8).min()
    )


def test_a_slow_layer_gives_no_head_wave():
    model = LayeredModel((0.0, 5.0), (6.0, 4.0), (3.5, 2.3))
    assert first_arrival(model, "P", 100, 2, 0) == pytest.approx(math.hypot(100, 2) / 6)


@pytest.mark.parametrize("name", ["iasp91", "ak135"])
def test_taup_models_give_taups_times(name):
    from obspy.taup import TauPyModel

    taup, model = TauPyModel(name), load_model(name)
    for km, depth, phase in ((5, 2, "P"), (150, 15, "S"), (400, 80, "P"), (1200, 10, "S")):
        expected = taup.get_travel_times(depth, km / geo.KM_PER_DEGREE, [phase, phase.lower()])[0].time
        assert first_arrival(model, phase, km, depth) == pytest.approx(expected, abs=0.07)


def test_the_table_gives_the_rays_times_and_slopes():
    table, random = build_table(TWO, np.array([-2.0, 1.0]), -2.0, 60.0, 300.0), np.random.default_rng(0)
    for km, depth, receiver in random.uniform((0, -2, -2), (300, 60, 1), (200, 3)):
        time, by_distance, by_depth = travel_time(table, 1, km, depth, receiver)
        assert time == pytest.approx(first_arrival(TWO, "S", km, depth, receiver), abs=0.04)
        assert by_distance == pytest.approx(
            (travel_time(table, 1, km + 1e-3, depth, receiver)[0] - time) * 1e3, abs=0.01
        )
        assert by_depth == pytest.approx((travel_time(table, 1, km, depth + 1e-3, receiver)[0] - time) * 1e3, abs=0.01)


def test_distances_and_azimuths_match_the_geodesic():
    from obspy.geodetics import gps2dist_azimuth

    for start in ((35.0, -117.0), (-43.0, 179.9), (78.0, 15.0)):
        end = geo.destination(*start, 63.0, 250.0)
        metres, azimuth, _ = gps2dist_azimuth(*start, *end)
        assert (geo.distance_km(*start, *end), geo.azimuth_deg(*start, *end)) == pytest.approx(
            (metres / 1e3, azimuth), abs=0.01
        )
        assert (metres / 1e3, azimuth) == pytest.approx((250, 63), abs=0.05)


def test_an_empty_vs_comes_from_vp(tmp_path):
    (tmp_path / "v.csv").write_text("depth_km,vp,vs\n0,5.19,\n4,6,3.5\n")
    assert load_model("v.csv", tmp_path).vs == pytest.approx((3.0, 3.5))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,5.5,\n4,6000,", "km/s"),
        ("0,5,6", "vs 6"),
        ("5,5,\n2,6,", "v.csv:3: depth 2"),
        ("8000,5,", "km below"),
        ("", "no layers"),
    ],
)
def test_a_bad_model_names_the_cause(tmp_path, rows, message):
    (tmp_path / "v.csv").write_text("depth_km,vp,vs\n" + rows)
    with pytest.raises(OrblineError, match=message):
        load_model("v.csv", tmp_path)


def test_an_unknown_model_lists_the_known():
    with pytest.raises(OrblineError, match="ak135"):
        load_model("nowhere")
