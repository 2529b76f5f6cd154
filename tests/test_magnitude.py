import logging
import math
import pathlib
from dataclasses import replace

import engines as e
import msgspec
import numpy as np
import pytest

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.network import Correction, Network
from orbline.packets import Origin, Progress, StationMagnitude, Waveform
from orbline.segment import Segment
from orbline.services.magnitude import attenuation, local
from orbline.services.magnitude.combine import combine
from orbline.services.magnitude.paths import Path
from orbline.services.magnitude.settings import LocalSettings, load
from orbline.simulate import Scenario
from orbline.simulate.scenario import START_NS
from orbline.stations import Epoch, Response, Stations
from orbline.times import NS

SHIPPED = load(None)[0]
EVENTS = [e.quake(40, magnitude=1.5), e.quake(100, magnitude=3.0)]


@pytest.fixture(scope="module")
def recorded():
    recorded = e.Recorded(Scenario(e.ring_of_stations(8, 30), EVENTS, 220))
    recorded.sent = recorded.origins()
    return recorded


def magnitudes(recorded, **changes):
    return [magnitude for _, magnitude in recorded.events(recorded.sent, **changes)]


def with_epochs(recorded, change):
    epochs = [new for epoch in recorded.network.stations.epochs for new in change(epoch)]
    return Network(Stations(epochs), recorded.network.model)


def rule(row):
    return settings.read(LocalSettings, {"channels": [row]}).channels[0]


def test_the_distance_terms():
    assert [attenuation.richter(km) for km in (0, 72, 100, 100.1, 600, 601)] == [1.4, 2.9, 3.0, 3.1, 4.9, None]
    assert attenuation.hutton_boore(100) == 3.0
    assert attenuation.hutton_boore(17) == pytest.approx(2.0, abs=0.02)
    assert [attenuation.from_table(((10, 1.0), (20, 2.0)), km) for km in (5, 15, 21)] == [1.0, 1.5, None]


@pytest.mark.parametrize("motion", "DVA")
@pytest.mark.parametrize("filter", ["auto", "WA"])
def test_a_known_ground_motion_gives_the_wood_anderson_amplitude(motion, filter):
    """At its own period the instrument's gain is 2080 / (2 * 0.7)."""
    hz, metres, gain = 1.25, 1e-6, 1e9
    seconds = np.arange(6000) / 100
    counts = gain * metres * (2 * np.pi * hz) ** "DVA".index(motion) * np.sin(2 * np.pi * hz * seconds)
    counts *= np.interp(seconds, (21.6, 24, 32, 34.4), (0, 1, 1, 0))
    epoch = Epoch("XX.A..HHN", 0, 0, 0, response=Response(motion, gain, 1.0))
    row = rule(f".* .* HHN {filter if filter == 'auto' else filter + motion} 0 0 10 0 0")
    spans, packet = local.Windows(None, (25 * NS, 35 * NS)), Waveform.of(epoch.channel, 0, 100, counts)
    result = local.measure_sensor(SHIPPED, row, [epoch], spans, 3.0, lambda *_: [packet])
    assert result.measured == pytest.approx(2080 / 1.4 * metres * 1e3, rel=0.03)
    assert result.value == pytest.approx(math.log10(result.measured) + 3, abs=0.001)


def test_amplitudes_agree_with_obspy_on_a_real_recording():
    import obspy

    from orbline.inventory import read_stations

    trace, inventory = obspy.read().select(component="N")[0], obspy.read_inventory()
    stations = read_stations(pathlib.Path(obspy.__file__).parent / "core/data/BW_GR_misc.xml")
    start = trace.stats.starttime.ns
    packet, spans = (
        Waveform.of(trace.id, start, 100, trace.data),
        local.Windows(None, (start + 5 * NS, start + 20 * NS)),
    )
    ours = local.measure_sensor(
        SHIPPED, rule(".* .* EHN auto 0 0 10 0 0"), [stations.epoch(trace.id, start)], spans, 0, lambda *_: [packet]
    )
    trace.remove_response(inventory, output="DISP", pre_filt=(0.15, 0.35, 38, 45), water_level=None)
    poles = [2 * np.pi / 0.8 * complex(-0.7, sign * math.sqrt(0.51)) for sign in (1, -1)]
    trace.simulate(paz_simulate={"poles": poles, "zeros": [0j, 0j], "gain": 1, "sensitivity": 2080})
    assert ours.measured == pytest.approx(1e3 * np.abs(trace.data[500:2000]).max(), rel=0.04)


def test_antelopes_windows():
    path, keep = Path(50, 51, 10, 100 * NS, 110 * NS, ()), replace(SHIPPED, stop_at_next_event=False)
    assert local.windows(keep, rule(".* .* .* auto 30 10 70 10 2"), path, None) == (
        (60 * NS, 90 * NS),
        (90 * NS, 170 * NS),
    )
    assert local.windows(keep, rule(".* .* .* auto tproc 10 f2.0 10 3"), path, None) == (
        (68 * NS, 90 * NS),
        (90 * NS, 122 * NS),
    )


def test_the_default_window_follows_s_grows_with_size_and_stops_before_the_next_event():
    path, row = Path(50, 51, 10, 100 * NS, 110 * NS, ()), SHIPPED.channels[0]
    assert local.windows(SHIPPED, row, path, 2.0).signal == (109 * NS, 117 * NS)
    assert local.windows(SHIPPED, row, path, 6.0).signal == (109 * NS, 127 * NS)
    assert 113 * NS < local.windows(SHIPPED, row, path._replace(others_ns=(114 * NS,)), 2.0).signal[1] < 114 * NS


def test_clipping_is_seen_at_limits_at_full_scale_and_in_flat_tops():
    wave = np.random.default_rng(0).normal(size=800)
    assert not local.is_clipped(np.round(1e4 * wave), None, 6.7e6)
    assert not local.is_clipped(np.round(2 * wave), None, 6.7e6)
    assert local.is_clipped(3e6 * wave, None, 6.7e6)
    assert local.is_clipped(np.clip(1500 * wave, -2048, 2047), None, 6.7e6)
    assert local.is_clipped(1500 * wave, (-2048, 2047), 6.7e6)


def readings(*values, clipped=()):
    return [
        StationMagnitude(f"X.S{i}..HHN", v, 1, "mmwa", "", 0, 1, 0, clipped=i in clipped) for i, v in enumerate(values)
    ]


def test_the_network_magnitude_and_its_rules():
    assert combine(SHIPPED, readings(1.0, 2.0, 2.2, 2.4))[:2] == (2.1, 0.7)
    assert (
        "uncertainty_maximum" in combine(replace(SHIPPED, uncertainty_maximum=1.0), readings(1.0, 2.0, 2.2, 2.4)).reason
    )
    few = combine(replace(SHIPPED, station_number_minimum=3), [*readings(2.0, 2.2), "no data"])
    assert (few.value, few.reason) == (None, "2 of the 3 stations needed; 1 with no data")
    assert combine(replace(SHIPPED, station_percentage_minimum=70), [*readings(2.0, 2.2), "no data"]).value is None


def test_clipped_stations_are_left_out_or_make_a_lower_bound():
    some = combine(SHIPPED, readings(4.0, 5.0, 5.2, 5.4, clipped=[0]))
    most = combine(SHIPPED, readings(4.0, 4.2, 4.4, 5.4, clipped=[0, 1, 2]))
    assert (some.value, some.lower_bound, len(some.stations)) == (5.2, False, 3)
    assert (most.value, most.lower_bound) == (4.3, True)


def test_simulated_events_get_their_magnitudes(recorded):
    found = magnitudes(recorded)
    assert [m.value for m in found] == pytest.approx([1.5, 3.0], abs=0.15)
    assert [(m.magtype, len(m.stations), m.lower_bound) for m in found] == [("ml", 8, False)] * 2


def test_the_response_of_the_right_epoch_is_used(recorded):
    swap_ns = START_NS + 70 * NS

    def tenfold_later(epoch):
        louder = msgspec.structs.replace(
            epoch.response, log_amplitudes=tuple(np.log(10) + epoch.response.log_amplitudes)
        )
        return [
            msgspec.structs.replace(epoch, end_ns=swap_ns),
            msgspec.structs.replace(epoch, start_ns=swap_ns, response=louder),
        ]

    first, second = (m.value for m in magnitudes(recorded))
    changed = magnitudes(recorded, network=with_epochs(recorded, tenfold_later))
    assert [m.value for m in changed] == pytest.approx([first, second - 1], abs=0.011)


def test_the_gain_alone_serves(recorded):
    network = with_epochs(
        recorded, lambda x: [msgspec.structs.replace(x, response=Response("V", x.response.gain, 1.0))]
    )
    assert [m.value for m in magnitudes(recorded, network=network)] == pytest.approx([1.5, 3.0], abs=0.15)


def test_without_responses_events_get_md_and_the_log_says_why_once(recorded, caplog):
    network = with_epochs(recorded, lambda epoch: [msgspec.structs.replace(epoch, response=None)])
    with caplog.at_level(logging.WARNING):
        small, large = magnitudes(recorded, network=network)
    assert caplog.text.count("no ML") == 1
    assert (small.magtype, large.magtype, small.stations[0].units) == ("md", "md", "s")
    assert 0.5 < small.value < large.value - 0.5 < 3.5


def test_reject_distance_rule_snr_author_and_corrections(recorded):
    def stations(**changes):
        return {each.channel[3:6]: each for each in magnitudes(recorded, **changes)[1].stations}

    everyone = stations()
    assert set(everyone) - set(stations(reject=(("SY", "S0[12]"),))) == {"S01", "S02"}
    origin = e.catalogue(recorded.sent)[1]
    far = {a.pick.channel[3:6] for a in origin.arrivals if a.distance_km >= 2 * origin.depth_km}
    assert set(stations(minimum_distance_over_depth=2.0)) == far < set(everyone)
    assert (
        "8 with too little signal"
        in magnitudes(recorded, channels=(rule(".* .* HH[NE] auto 3 0.5 s3 1 1e6"),))[0].reason
    )
    assert magnitudes(recorded, auth_accept="other") == [None, None]
    corrected = stations(network=replace(recorded.network, corrections={"SY.S03": Correction(ml=0.5)}))["S03"]
    assert (corrected.value, corrected.correction) == (pytest.approx(everyone["S03"].value + 0.5), 0.5)


def test_a_relocation_is_measured_again(recorded):
    origin = e.catalogue(recorded.sent)[1]
    deeper = msgspec.structs.replace(
        origin, version=origin.version + 1, depth_km=20.0, known_ns=origin.known_ns + 60 * NS
    )
    out = recorded.magnitude_engine().process([origin, deeper, Progress("", "origins", 0, True, True)])
    last = {magnitude.version: magnitude for magnitude in out}
    assert last[deeper.version].stations[0].start_ns > last[origin.version].stations[0].start_ns + NS


def test_the_output_depends_on_no_progress_step_and_survives_restores(recorded):
    origins = [packet for packet in recorded.sent if isinstance(packet, Origin)]
    end = Progress("", "origins", 0, True, True)
    expected = recorded.magnitude_engine().process([Progress("", "origins", START_NS, True), *origins, end])
    ticks = [Progress("", "origins", START_NS + second * NS, True) for second in range(200)]
    engine, out = recorded.magnitude_engine(), []
    for packet in [*sorted(origins + ticks, key=lambda p: getattr(p, "known_ns", p.time_ns)), end]:
        out += engine.process([packet])
        engine.restore(engine.snapshot())
    assert out == expected != []


def test_live_a_late_stations_data_are_waited_for(recorded):
    origin, engine = e.catalogue(recorded.sent)[1], recorded.magnitude_engine()
    everything, recorded.waveforms = recorded.waveforms, [w for w in recorded.waveforms if "S00" not in w.channel]
    early = engine.process([origin, Progress("", "origins", origin.known_ns + 60 * NS)])
    recorded.waveforms = everything
    late = engine.process([Progress("", "origins", origin.known_ns + 120 * NS)])
    assert (len(early[-1].stations), len(late[-1].stations)) == (7, 8)


def test_a_segment_takes_packets_in_any_order_and_marks_gaps():
    packets = [Waveform.of("X.A..Z", start * NS, 2.0, np.array(values)) for start, values in ((2, [5, 6]), (0, [1, 2]))]
    segment = Segment.of(packets, NS // 2, 3 * NS)
    np.testing.assert_array_equal(segment.samples, [2, np.nan, np.nan, 5, 6])
    assert (segment.start_ns, segment.missing(segment.span(0, 3 * NS))) == (NS // 2, 0.4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channels &Tbl{\n.* .* .* auto 1 2\n}", "6 columns"),
        ("channels &Tbl{\n.* .* .* XX_1 1 1 1 1 1\n}", "unknown filter"),
        ("channels &Tbl{\n.* .* .* auto 1 1 1 1 1\n}\nattenuation table", "attenuation_table"),
        ("attenuation_table &Tbl{\n10 1\n5 2\n}", "ascend"),
    ],
)
def test_bad_settings_name_the_cause(text, message):
    with pytest.raises(OrblineError, match=rf"mine.pf.*{message}"):
        settings.read(LocalSettings, pf.parse(text, "mine.pf"))


def test_an_observatorys_own_file_loads(shared):
    own, _ = load(None, str(shared / "data/pf/avo/orbevproc_avo.pf"))
    assert (own.channels[1].filter, own.channels[1].clip, own.attenuation) == ("autosp", (-2048, 2047), "richter")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda w: Waveform.of(w.channel, w.start_ns, w.rate_hz, w.samples * 1e-9), "too small to be counts"),
        (lambda w: w if w.channel.endswith("Z") else msgspec.structs.replace(w, channel="XX.X..X"), "have no data"),
    ],
)
def test_data_that_cannot_give_ml_give_md_and_the_cause(recorded, caplog, monkeypatch, change, cause):
    monkeypatch.setattr(recorded, "waveforms", list(map(change, recorded.waveforms)))
    with caplog.at_level(logging.WARNING):
        found = magnitudes(recorded, channels=SHIPPED.channels[:1])
    assert [(m.magtype, 0.5 < m.value < 3.5) for m in found] == [("md", True)] * 2
    assert caplog.text.count(cause) == 1


def test_a_station_file_without_network_codes_serves(recorded):
    network = with_epochs(recorded, lambda epoch: [msgspec.structs.replace(epoch, channel=epoch.channel[2:])])
    assert magnitudes(recorded, network=network) == magnitudes(recorded)
