"""Detectors, associator and magnitudes together, on simulated waveforms of hard cases."""

import engines as e
import pytest

from orbline import geo
from orbline.packets import Origin
from orbline.simulate import PlaneWave, Scenario, anza_stations
from orbline.simulate.scenario import START_NS
from orbline.times import NS

WAVES = [PlaneWave(START_NS + 100 * NS, 40.0, 0.06, 4e-6), PlaneWave(START_NS + 250 * NS, 200.0, 0.08, 4e-5)]


@pytest.mark.parametrize(
    ("stations", "vertical_only"),
    [(anza_stations(), False), (e.ring_of_stations(8, 6), False), (e.ring_of_stations(16, 40), True)],
    ids=["regional", "volcano", "vertical"],
)
def test_the_global_grid_claims_plane_waves_and_leaves_local_events(stations, vertical_only):
    event = e.quake(40, 1, 1, magnitude=3.0)
    out = e.Recorded(Scenario(stations, [event], 360, WAVES, vertical_only=vertical_only)).origins(distant=True)
    local = {origin.event: origin for origin in out if isinstance(origin, Origin) and "distant" not in origin.flags}
    assert [e.error_km(origin, event) < 1 for origin in local.values()] == [True]
    distant = [origin for origin in e.catalogue(out) if "distant" in origin.flags]
    azimuths = sorted(geo.azimuth_deg(*e.CENTRE, origin.latitude, origin.longitude) for origin in distant)
    assert azimuths == pytest.approx([40, 200], abs=16)


def test_a_clipping_mainshock_is_one_event_with_a_lower_bound():
    scenario = Scenario(e.ring_of_stations(36, 80), [e.quake(40, magnitude=6.2)], 200)
    ((origin, magnitude),) = e.Recorded(scenario).events()
    assert e.error_km(origin, scenario.events[0]) < 1
    assert magnitude.lower_bound
    assert 5.5 <= magnitude.value <= 6.3


def test_events_seconds_apart_each_get_their_own_magnitude():
    events = [e.quake(40), e.quake(43, -15, 12), e.quake(100, magnitude=1.5), e.quake(104, magnitude=3.2)]
    found = e.Recorded(Scenario(e.ring_of_stations(16, 40), events, 160)).events()
    assert [magnitude.value for _, magnitude in found] == pytest.approx([event.magnitude for event in events], abs=0.25)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(e.ring_of_stations(4, 15), [e.quake(40, magnitude=1.5)], 90),
        Scenario(e.ring_of_stations(8, 20, kind="accelerometer"), [e.quake(40, magnitude=3.0)], 90),
        Scenario(e.ring_of_stations(12, 250), [e.quake(40, 80, 50, 40, 3.0)], 200, rate_hz=40),
        Scenario(e.ring_of_stations(10, 40), [e.quake(40, magnitude=2.5)], 100, rate_hz=20),
    ],
    ids=["four stations", "accelerometers", "sparse at 40 Hz", "20 Hz"],
)
def test_other_networks_work_untuned(scenario):
    ((origin, magnitude),) = e.Recorded(scenario).events()
    assert e.error_km(origin, scenario.events[0]) < 2
    assert magnitude.value == pytest.approx(scenario.events[0].magnitude, abs=0.25)
