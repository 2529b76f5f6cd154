import math
from pathlib import Path

import obspy
import pytest

from orbline.errors import OrblineError
from orbline.rays import first_arrival
from orbline.velocity import load_model

GENLOC = """phases &Arr{
P &Arr{
  travel_time_calculator ttlvz
  velocity_model &Tbl{
    5.0 -1.0
    6.5 10.0
  }
}
S &Arr{
  velocity_model &Tbl{
    2.5 -1.0
    3.0 4.0
  }
}
}
"""


def model_of(tmp_path, text, name="model", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding)
    return load_model(name, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "Depth (m);Vp (m/s);Vs (m/s)\n0;5000;2500\n1500;6000;3000\n",
        "My model\n\ntop\tP velocity [km/s]\tVp/Vs\n0\t5\t2\n1.5\t6\t2\n",
        "depth,vp,vs\n0,5000,2500\n1.5,6000,3000\n",
    ],
)
def test_a_table_may_have_other_headings_and_units(tmp_path, text):
    model = model_of(tmp_path, text, encoding="utf-16")
    assert (model.tops_km, model.vp, model.vs) == ((0, 1.5), (5, 6), (2.5, 3))


@pytest.mark.parametrize("name", ["ak135.tvel", "prem.nd"])
def test_taups_text_models_give_the_times_of_its_built_ones(tmp_path, name):
    own = model_of(tmp_path, (Path(obspy.__file__).parent / "taup/data" / name).read_text())
    for phase, km, depth in (("P", 30, 5), ("S", 200, 20), ("P", 900, 300)):
        expected = first_arrival(load_model(Path(name).stem), phase, km, depth)
        assert first_arrival(own, phase, km, depth) == pytest.approx(expected, rel=1e-3)


def test_a_steep_gradient_gives_the_time_of_its_curved_ray(tmp_path):
    model = model_of(tmp_path, "# vp = 2 + z / 2\n0 2 1\n10 7 3.5\n", "steep.nd")
    assert first_arrival(model, "P", 8, 4) == pytest.approx(2 * math.acosh(1 + 80 / 4 / (2 * 2 * 4)), rel=3e-3)


def test_genloc_has_velocity_first_and_its_own_layers_for_s(tmp_path):
    model = model_of(tmp_path, GENLOC)
    assert (model.tops_km, model.vp, model.vs) == ((-1, 4, 10), (5, 5, 6.5), (2.5, 3, 3))
    assert model_of(tmp_path, "P &Arr{\ntravel_time_calculator generic\nTTmodel ak135\n}\n") == load_model("ak135")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m", "depth,vp\n0,2\n500,3\n1500,4\n", "m:4.*metres or kilometres.*depth_m"),
        ("m", "0 5 3\n10 6 3.5\n", "no column depth"),
        ("m.nd", "0 5 3\n10 6 3.5\n5 7 4\n", "m.nd:3.*must not fall"),
        ("m.nd", "0 5 3\n1O 6 3.5\n", "m.nd:2.*not a row"),
        ("m.nd", "0 5000 3000\n10 6000 3500\n", "km/s"),
        ("m", GENLOC.replace("6.5 10.0", "6.5"), "not a velocity and a depth"),
        ("m", "P &Arr{\ntravel_time_calculator generic\nTTmodel gulf\n}\n", "only names its model, 'gulf'"),
    ],
)
def test_a_bad_model_names_the_cause(tmp_path, name, text, cause):
    with pytest.raises(OrblineError, match=cause):
        model_of(tmp_path, text, name)


def test_real_genloc_files(shared):
    assert load_model("data/pf/contrib/sgnloc.pf", shared).vp == (3.5, 6.0, 8.0)
    assert load_model("data/pf/contrib/relocate.pf", shared) == load_model("iasp91")
