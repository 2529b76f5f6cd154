"""A detection's picks, place and magnitude, on simulated waveforms with known answers."""

import math
from functools import cache

import msgspec
import numpy as np
import pytest

from orbline import geo
from orbline.network import Network
from orbline.packets import Match, decode, encode
from orbline.processing import Processing
from orbline.services.match.describe import Describer, needed
from orbline.services.match.objections import CHANCE, LATE, NO_DATA, ONE_STATION, UNLIKE
from orbline.services.match.scan import sample_of
from orbline.services.match.settings import MatchSettings
from orbline.stations import Epoch, Stations
from orbline.templates import Template, Trace
from orbline.times import NS, to_ns
from orbline.velocity import LayeredModel

PROCESSING = Processing(50.0, 3.0, 18.0)
PLACE = (46.0, 7.0, 6.0)
THEN_NS, NOW_NS = 1_500_000_000 * NS, 1_500_086_400 * NS
COUNT, BEFORE = 1024, 300
HZ = np.fft.rfftfreq(COUNT, 1 / 50)
SPEEDS = {"P": 6.0, "S": 3.5}
SITES = [(9, 2), (-4, 11), (-12, -3), (3, -14), (1, 2), (15, 13)]
FIXED = MatchSettings(threshold_type="absolute", threshold=0.01)


@cache
def gain(band):
    return Processing(50.0, *band).gain(HZ)


def shaken(rng, band=(3, 18)):
    spectrum = rng.normal(size=2 * len(HZ)).view(complex) * gain(band)
    return (samples := np.fft.irfft(spectrum)) / samples.std()


def delayed(samples, seconds):
    return np.fft.irfft(np.fft.rfft(samples) * np.exp(-2j * np.pi * HZ * seconds))


class Scene:
    """A template, and the data round a second event. It stands in for Processed."""

    def __init__(self, sites=SITES, seed=0, off_grid=0.0, band=(3, 18)):
        self.rng, self.sites, self.band = np.random.default_rng(seed), sites, band
        self.legs = [(i, f"XX.S{i}..HH{c}", phase) for i in range(len(sites)) for c, phase in ("ZP", "NS", "ES")]
        self.waves = {channel: self.wave(self.travel_s(i, phase)) for i, channel, phase in self.legs}
        traces = []
        for i, channel, phase in self.legs:
            at = round((self.travel_s(i, phase) - 0.3) * 50)
            samples = delayed(self.waves[channel], -off_grid / 50)[BEFORE + at :][:150].astype("<f4")
            times_ns = (THEN_NS + to_ns(seconds) for seconds in (self.travel_s(i, phase), (at + off_grid) / 50))
            traces.append(Trace(channel, phase, *times_ns, samples.tobytes(), 1e-3))
        self.template = Template("one", THEN_NS, *PLACE, PROCESSING, tuple(traces), 2.0, "ML")

    def travel_s(self, site, phase, move=(0, 0, 0)):
        return math.dist((*self.sites[site], -PLACE[2]), move) / SPEEDS[phase]

    def wave(self, onset_s):
        since_s = np.maximum((np.arange(COUNT) - BEFORE) / 50 - onset_s, 0)
        samples = shaken(self.rng, self.band) * since_s * np.exp(-since_s / 0.5)
        return samples / math.sqrt((samples**2).sum() / 150)

    def record(self, scale=1.0, noise=0.01, delay_s=0.0, move=(0, 0, 0), likeness=1.0):
        self.data = {}
        for i, channel, phase in self.legs:
            travel_s = self.travel_s(i, phase)
            wave = likeness * self.waves[channel] + math.sqrt(1 - likeness**2) * self.wave(travel_s)
            wave = delayed(wave, delay_s + self.travel_s(i, phase, move) - travel_s)
            self.data[channel] = scale * wave + noise * shaken(self.rng)
        return self

    def get(self, channels, first, end):
        self.asked, zero = (first, end), PROCESSING.index(NOW_NS) - BEFORE
        return {channel: self.data[channel][first - zero : end - zero].astype(np.float32) for channel in channels}

    def describe(self, settings=FIXED, mean=0.9, mad=0.0, listed=None, speed=1.0):
        places = [geo.shifted(*PLACE[:2], *site) for site in self.sites[:listed]]
        stations = Stations(Epoch(f"XX.S{i}..HHZ", *place, 0.0) for i, place in enumerate(places))
        network = Network(stations, LayeredModel((0.0,), (speed * SPEEDS["P"],), (speed * SPEEDS["S"],)))
        count = len(self.legs)
        self.match = Match("one", NOW_NS, NOW_NS + 20 * NS, mean * count, count, count, mad)
        return Describer(network, settings).describe(self.template, self.match, self)

    def delays_s(self, origin):
        picks_ns = {trace.channel: trace.pick_ns + NOW_NS - THEN_NS for trace in self.template.traces}
        return np.array([(each.pick.time_ns - picks_ns[each.pick.channel]) / NS for each in origin.arrivals])


def move_of(origin):
    return (*geo.offset_km(*PLACE[:2], origin.latitude, origin.longitude), origin.depth_km - PLACE[2])


@pytest.mark.parametrize("off_grid", [0.0, 0.4, -0.3])
@pytest.mark.parametrize("samples", [-7.5, -0.3, 0.25, 3.6])
def test_picks_are_right_to_a_tenth_of_a_sample(samples, off_grid):
    scene = Scene(off_grid=off_grid).record(delay_s=samples / 50, noise=0.1)
    origin, _ = scene.describe()
    assert scene.delays_s(origin) * 50 == pytest.approx([samples] * 12, abs=0.1)
    assert (origin.time_ns - NOW_NS) / NS * 50 == pytest.approx(samples, abs=0.2)


def test_an_event_says_where_it_comes_from():
    scene = Scene().record()
    origin, magnitude = scene.describe()
    assert (origin.event, origin.version, origin.known_ns) == (scene.match.event, 1, scene.match.known_ns)
    assert (origin.author, origin.algorithm, origin.flags) == (FIXED.auth, "match:one", ("matched",))
    assert (magnitude.event, magnitude.magtype, magnitude.value) == (origin.event, "ML", 2.0)
    assert origin.final and origin.nearest_km == pytest.approx(math.hypot(1, 2), abs=0.01)
    assert {(each.phase, each.pick.phase) for each in origin.arrivals} == {("P", "P"), ("S", "S")}
    assert decode(encode(origin)) == origin


@pytest.mark.parametrize("max_lag", [0.0, 0.03, 0.3, 2.0])
def test_it_asks_for_nothing_beyond_max_lag(max_lag):
    scene, settings = Scene().record(), MatchSettings(max_lag=max_lag)
    assert scene.describe(settings)[0].arrivals
    assert scene.asked == needed(scene.template, scene.match, settings)
    assert 0 <= scene.asked[1] - sample_of(scene.template, scene.match) <= max_lag * 50


def test_a_poorer_correlation_gives_a_larger_uncertainty():
    clear, noisy = (Scene().record(noise=noise).describe()[0].arrivals for noise in (0.01, 1.2))
    assert max(each.uncertainty_s for each in clear) < min(each.uncertainty_s for each in noisy)


def test_a_peak_beyond_max_lag_leaves_the_moved_picks():
    scene = Scene(band=(1, 3)).record(delay_s=0.08)
    origin, _ = scene.describe(MatchSettings(max_lag=0.06, threshold_type="absolute"))
    assert scene.delays_s(origin).tolist() == [0] * 12
    assert not any(each.defining for each in origin.arrivals)
    assert (origin.time_ns, origin.flags, origin.rms_s) == (NOW_NS, ("matched", "template_place"), None)


def test_ringing_waveforms_skip_no_cycle():
    scene = Scene(band=(7.8, 8.2))
    for _ in range(4):
        origin, _ = scene.record(likeness=0.9, noise=0.7).describe()
        assert np.abs(scene.delays_s(origin)).max() < 0.5 / 8


def test_opposite_polarity():
    scene = Scene().record(scale=-0.1, noise=0.001, delay_s=0.01)
    origin, magnitude = scene.describe(MatchSettings(either_sign=True), mean=-0.9)
    assert scene.delays_s(origin) == pytest.approx([0.01] * 12, abs=0.002)
    assert magnitude.value == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("speed", [1.0, 1.1])
def test_relocation_survives_a_wrong_model_and_a_wrong_clock(speed):
    scene = Scene().record(move=(0.3, -0.2, 0.25), noise=0.3)
    scene.data["XX.S2..HHZ"] = delayed(scene.data["XX.S2..HHZ"], 0.15)
    origin, _ = scene.describe(speed=speed)
    assert move_of(origin) == pytest.approx((0.3, -0.2, 0.25), abs=0.02 if speed == 1 else 0.05)
    assert 0 < origin.uncertainty.minor_km <= origin.uncertainty.major_km < 0.1
    (wrong,) = (each for each in origin.arrivals if not each.defining)
    assert (wrong.pick.channel, wrong.residual_s) == ("XX.S2..HHZ", pytest.approx(0.15, abs=0.01))
    assert origin.rms_s < 0.005


@pytest.mark.parametrize(
    ("sites", "move"),
    [(SITES[:2], (0.2, 0, 0)), ([(0, 8), (0, 12), (0, -9), (0, 16)], (0, 0.1, 0)), (SITES, (2.0, 0, 0))],
    ids=["two stations", "stations in a line", "too far to look alike"],
)
def test_otherwise_it_keeps_the_place_of_the_template(sites, move):
    origin, _ = Scene(sites).record(move=move).describe(MatchSettings(max_lag=1.0))
    assert (origin.latitude, origin.longitude, origin.depth_km) == PLACE
    assert (origin.flags, origin.uncertainty) == (("matched", "template_place"), None)
    assert any(each.defining for each in origin.arrivals)


@pytest.mark.parametrize("listed", [0, 2, 5])
def test_stations_that_are_not_listed_keep_their_picks(listed):
    origin, magnitude = Scene().record().describe(listed=listed)
    assert len(origin.arrivals) == 12 and magnitude.value == 2.0
    assert sum(math.isnan(each.distance_km) for each in origin.arrivals) == 12 - 2 * listed
    assert (origin.gap_deg is None, origin.uncertainty is None) == (listed == 0, listed < 5)


@pytest.mark.parametrize(("snr", "likeness"), [(0.3, 1), (1, 1), (100, 1), (1, 0.6), (3, 0.4), (100, 0.4)])
def test_magnitude_is_unbiased(snr, likeness):
    scene = Scene()
    values = [scene.record(0.01, 0.01 / snr, likeness=likeness).describe()[1].value for _ in range(5)]
    assert np.mean(values) == pytest.approx(0.0, abs=0.07)


def test_magnitude_ignores_a_station_with_a_wrong_gain_and_one_without_data():
    scene = Scene().record(scale=10)
    for code in "ZNE":
        scene.data[f"XX.S0..HH{code}"] *= 1000
        scene.data[f"XX.S1..HH{code}"] *= np.nan
    origin, magnitude = scene.describe()
    assert magnitude.value == pytest.approx(3.0, abs=0.02) and len(origin.arrivals) == 10


def test_no_magnitude_without_one_for_the_template():
    scene = Scene().record()
    scene.template = msgspec.structs.replace(scene.template, magnitude=None, magtype="")
    _, magnitude = scene.describe()
    assert magnitude.value is None and "has no magnitude" in magnitude.reason


def test_one_station_is_not_enough_unless_the_others_shake_too_or_have_no_data():
    scene = Scene()
    own = {channel: samples for channel, samples in scene.record().data.items() if ".S0." in channel}
    scene.record(scale=0).data |= own
    assert scene.describe(mad=0.25) == ONE_STATION
    scene.record(likeness=0.5, delay_s=0.05).data |= own
    assert scene.describe(mad=0.5)[0].arrivals
    scene.record(scale=np.nan).data |= own
    assert len(scene.describe(mad=0.25)[0].arrivals) == 2
    assert scene.record(scale=np.nan).describe() == NO_DATA


def test_a_large_earthquake_of_another_shape_is_refused():
    assert Scene().record(scale=100, likeness=0.1).describe(mean=0.1) == UNLIKE


def test_an_unlike_earthquake_in_the_band_of_the_template_is_refused():
    scene = Scene(band=(6, 9))
    assert scene.record(likeness=0.35).describe(MatchSettings(), mean=0.2, mad=0.2) == CHANCE
    assert scene.record(0.2, 1.0).describe(MatchSettings(), mean=0.2, mad=0.2)[0].arrivals


def test_a_likeness_in_the_ends_of_the_traces_alone_is_refused():
    scene = Scene()
    scene.waves = {channel: delayed(wave, 1.6) for channel, wave in scene.waves.items()}
    traces = []
    for trace in scene.template.traces:
        at = BEFORE + PROCESSING.index(trace.start_ns) - PROCESSING.index(THEN_NS)
        samples = (scene.waves[trace.channel] + 0.2 * shaken(scene.rng))[at:][:150]
        traces.append(msgspec.structs.replace(trace, data=samples.astype("<f4").tobytes()))
    scene.template = msgspec.structs.replace(scene.template, traces=tuple(traces))
    assert scene.record(noise=0.2).describe(MatchSettings(), mad=0.3) == LATE
