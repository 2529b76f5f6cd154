import base64
from pathlib import Path

import numpy as np
import pytest
import typer
from console_support import serving_web
from typer.testing import CliRunner

from orbline import filters
from orbline.cli.inspect.spectrogram import spectrogram
from orbline.compare import CatalogueEvent
from orbline.network import Network
from orbline.packets import Waveform
from orbline.services.inspectors import spectra
from orbline.services.inspectors.source import Source
from orbline.services.inspectors.spectra import signal_to_noise, suggest_bands
from orbline.services.inspectors.spectral_records import FREQUENCIES_HZ, Onset, Record
from orbline.stations import Epoch, Stations
from orbline.times import NS, to_ns
from orbline.velocity import load_model

T0, EVERY_S, P_S, S_S = 1_600_000_000 * NS, 30, 2.0, 5.0
RATES = {"XX.A": 100, "XX.B": 200, "XX.DEAF": 100}
NETWORK = Network(Stations(Epoch(f"{name}..", 0.0, 0.1, 0.0) for name in RATES), load_model("iasp91", Path()))


def origin_s(index):
    return 10 + EVERY_S * index


def burst(rng, rate_hz, band):
    """A second of noise in a band, of unit power."""
    hz = np.fft.rfftfreq(rate_hz, 1 / rate_hz)
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=rate_hz)) * ((band[0] <= hz) & (hz <= band[1])))
    return values / values.std()


def measure(sizes_and_bands, s_band=(3, 7), s_s=S_S, spoil=None, others=()):
    """Simulated: white noise on a strong microseism, with P on the vertical and S on the horizontal."""
    rng, packets, count = np.random.default_rng(1), {}, len(sizes_and_bands)
    for station, rate in RATES.items():
        seconds = np.arange(origin_s(count) * rate) / rate
        for component, delay_s in (("Z", P_S), ("1", s_s)):
            values = rng.normal(size=len(seconds)) + 200 * np.sin(seconds)
            for index, (size, band) in enumerate(sizes_and_bands * (station != "XX.DEAF")):
                at = round((origin_s(index) + delay_s) * rate)
                values[at : at + rate] += size * burst(rng, rate, band if component == "Z" else s_band)
            if spoil and station == "XX.A" and component == "Z":
                spoil(values[(at := round((origin_s(0) + P_S) * rate)) - 6 * rate : at + 2 * rate])
            packets[f"{station}..HH{component}"] = Waveform.of(f"{station}..HH{component}", T0, rate, values)
    events = [CatalogueEvent(T0 + to_ns(at), 0.0, 0.0, 5.0) for at in (*map(origin_s, range(count)), *others)]
    picks = {
        (index, station, phase): events[index].time_ns + to_ns(delay_s)
        for index in range(count)
        for station in RATES
        for phase, delay_s in (("P", P_S), ("S", s_s))
    }
    source = Source(sorted(packets), lambda channels, *_: [packets[name] for name in channels])
    return signal_to_noise(NETWORK, source, events, picks)


@pytest.mark.parametrize("band", [(2, 6), (8, 16), (16, 32)])
def test_the_best_band_is_that_of_the_signal(band):
    found = measure([(2, band)] * 8)
    for phase, (low, high) in (("P", band), ("S", (3, 7))):
        assert suggest_bands(found[phase])[0] == pytest.approx((low, high), rel=0.35)


def test_ratios_are_those_of_the_amplitudes():
    spectrum = measure([(3, (8, 24))] * 12)["P"]
    heard, deaf = (np.array([name in each.channel for each in spectrum.powers]) for name in ("XX.A", "XX.DEAF"))
    # The signal fills 17 Hz of the noise's 50, and most of the window.
    assert np.median(spectrum.through("BW 10 4 20 4")[0][heard]) == pytest.approx(
        (1 + 0.9 * 9 * 50 / 17) ** 0.5, rel=0.12
    )
    ratios = spectrum.ratios()
    assert np.median(ratios[deaf][:, (FREQUENCIES_HZ > 2) & (FREQUENCIES_HZ < 40)]) == pytest.approx(1, abs=0.1)
    assert np.isnan(ratios[heard][:, FREQUENCIES_HZ > 50]).all()


def test_weak_events_choose_the_band():
    assert suggest_bands(measure([(300, (2, 5)), (1.5, (16, 32))] * 6)["P"])[0][0] >= 12


def test_noise_alone_suggests_nothing():
    assert suggest_bands(measure([(0, (2, 5))] * 4)["P"]) == []
    assert suggest_bands(measure([])["P"]) == []


def clip(values):
    values[600:700] = np.clip(np.random.default_rng(0).normal(0, 5000, 100), -2047, 2047)


@pytest.mark.parametrize(
    ("reason", "spoil"),
    [("gap", lambda v: v[640:650].fill(np.nan)), ("flat", lambda v: v.fill(7)), ("clipped", clip)],
)
def test_bad_records_are_counted_and_left_out(reason, spoil):
    spectrum = measure([(2, (8, 16))] * 2, spoil=spoil)["P"]
    assert (spectrum.left_out, len(spectrum.powers)) == ({reason: 1}, 5)


def test_a_close_s_or_another_event_is_not_measured():
    found = measure([(2, (8, 16))], s_s=P_S + 0.3)
    assert (len(found["P"].powers), found["S"].left_out) == (3, {"S too soon after P": 3})
    assert measure([(2, (8, 16))], others=[origin_s(0) - 2])["P"].left_out["another event"] >= 3


def test_a_predicted_p_window_ends_before_s():
    onsets = {"P": Onset(T0 + 2 * NS, False), "S": Onset(T0 + to_ns(3.2), False)}
    windows = Record(CatalogueEvent(T0, 0.0, 0.0), "XX.A", 10.0, onsets, {}, {}).windows("P")
    assert windows.signal_ns < T0 + to_ns(1.8) and T0 + to_ns(2.5) < windows.end_ns < T0 + 3 * NS


def test_events_and_stations_are_capped(monkeypatch):
    monkeypatch.setattr(spectra, "MOST_EVENTS", 3)
    monkeypatch.setattr(spectra, "MOST_STATIONS", 2)
    assert len(measure([(2, (8, 16))] * 5)["P"].powers) == 6


def inspect(*arguments):
    app = typer.Typer()
    app.command()(spectrogram)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_the_command_suggests_filters_that_a_detector_takes(replayed, tmp_path):
    run, sim = replayed
    done = inspect(run, "--reference", sim / "truth.csv", "-o", tmp_path / "a.svg")
    lines = [line.split() for line in done.stdout.splitlines() if line.startswith("suggested")]
    assert len(lines) >= 2 and all(filters.parse(" ".join(words[2:7])) for words in lines)
    assert "filter BW 16 2 0 0" in done.stdout and "Events: 4" in done.stdout
    assert "<svg" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--event 999", "no event 999"),
        ("--event ci123", "--reference"),
        ("--event 1 --time 2020-01-01", "give one"),
        ("--time 1999-01-01", "the nearest is at"),
        ("--event 1 --station NONE", "no data of station"),
        ("--end 1999-01-01", "widen"),
    ],
)
def test_mistakes_name_their_remedy(replayed, tmp_path, arguments, said):
    done = inspect(replayed[0], *arguments.split(), "-o", tmp_path / "a.png")
    assert done.exit_code and said in str(done.exception) + done.stderr


def test_the_page_draws_a_record_and_the_survey(replayed, browser):
    with serving_web(replayed[0]) as url:
        browser.open(f"{url}#/spectrogram?event=1", width=390)
        browser.wait_for(".pill", "suggested")
        picture = browser.wait_for("img[alt^=Seismograms]").get_attribute("src")
        assert base64.b64decode(picture.partition(",")[2]).startswith(b"\x89PNG")
        assert sum("km" in text for text in browser.texts("option")) == 8
        assert not browser.errors() and not browser.overflows()
