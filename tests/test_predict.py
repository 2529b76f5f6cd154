import math

import pytest

from orbline import geo
from orbline.network import Correction, Network
from orbline.predict import DEFAULT_DEPTH_KM, Predictor
from orbline.stations import Epoch, Stations
from orbline.times import NS
from orbline.velocity import load_model

T0 = 1_600_000_000 * NS
EPOCHS = [
    Epoch("XX.A..HHZ", 0.0, 0.0, 1.0, start_ns=T0 - NS),
    Epoch("XX.A.10.EHZ", 0.0, 0.0, 1.0, burial_km=2.0, start_ns=T0 - 2 * NS),
    Epoch("XX.B..HHZ", 0.0, 0.0, 1.0),
]


@pytest.fixture
def seconds(tmp_path):
    (tmp_path / "v.csv").write_text("depth_km,vp,vs\n0,6,3\n")
    predictor = Predictor(Network(Stations(EPOCHS), load_model("v.csv", tmp_path), {"XX.B": Correction(0.25, -0.5)}))

    def travel(name, phase, east_km=0.0, depth_km=11.0, time_ns=T0):
        found = predictor.arrival_ns(time_ns, *geo.shifted(0, 0, east_km, 0), depth_km, name, phase)
        return found and (found - time_ns) / NS

    return travel


def test_times_follow_the_straight_ray_to_the_sensor(seconds):
    assert seconds("XX.A", "P", 16) == pytest.approx(20 / 6, abs=0.01)
    assert seconds("XX.A..HHZ", "S", 16) == pytest.approx(20 / 3, abs=0.02)
    assert seconds("XX.A.10.EHZ", "P") == pytest.approx(10 / 6, abs=0.01)
    assert seconds("XX.A", "P", depth_km=None) == pytest.approx((DEFAULT_DEPTH_KM + 1) / 6, abs=0.01)


def test_corrections_are_added(seconds):
    assert [seconds("XX.B..HHZ", phase) - seconds("XX.A", phase) for phase in "PS"] == pytest.approx([0.25, -0.5])


def test_what_cannot_be_predicted_is_none(seconds):
    assert seconds("XX.NONE", "P") is None
    assert seconds("XX.A", "P", time_ns=T0 - 10 * NS) is None
    assert seconds("XX.A", "P", east_km=2000) is None
    assert seconds("XX.A", "P", depth_km=math.nan) is None
