import re

import numpy as np
import obspy
import pytest

from orbline.services.report import frequency, psd
from orbline.stations import Response


def fitted(magnitudes, completeness=None):
    return frequency.fit(frequency.bin_magnitudes(magnitudes, np.zeros(len(magnitudes), bool)), completeness)


@pytest.mark.parametrize("b", [0.8, 1.3])
def test_b_and_completeness_of_a_simulated_catalogue(b):
    rng = np.random.default_rng(3)
    magnitudes = rng.exponential(1 / (b * np.log(10)), round(4000 * 10**b))
    # Half are seen at 0.8, and nearly all from 1.1 up.
    seen = magnitudes[rng.normal(0.8, 0.15, len(magnitudes)) < magnitudes]
    fit = fitted(seen)
    assert 1.0 <= fit.completeness <= 1.4 and abs(fit.law.b - b) < 3 * fit.law.b_error < 0.15
    assert fitted(seen, 0.3).law.b < b - 0.2
    assert frequency.b_positive(seen[seen > 1.05], 0.1)[0] == pytest.approx(b, abs=0.12)


def test_too_few_or_equal_magnitudes_give_no_b():
    assert fitted(np.linspace(1, 3, 30)).law is None and fitted(np.full(200, 2.0)).law is None


def test_white_noise_has_its_known_level():
    counts, gain = np.random.default_rng(1).normal(0, 100, 60_000), 1e9
    levels = psd.power_db(counts, 100.0, Response("V", gain, 1.0))
    expected = 10 * np.log10(100**2 / 50 / gain**2 * (2 * np.pi / psd.PERIODS_S) ** 2)
    short = (psd.PERIODS_S < 2) & ~np.isnan(levels)
    assert short.sum() > 30 and np.abs(levels - expected)[short].max() < 1


@pytest.mark.parametrize("pattern", ["[^_]+_[^_]+_..Z", r"[^.]+\.[^.]+\.\...Z"])
def test_channels_are_chosen_by_either_spelling(replayed, cli, tmp_path, pattern):
    verticals = len(obspy.read(replayed[1] / "waveforms/*", headonly=True).select(component="Z"))
    said = cli("report", replayed[0], "--output", tmp_path, "--channels", pattern).stdout
    assert f"the noise of {verticals} channels" in said


def test_the_bulletin_is_one_file_with_every_part(replayed, cli, tmp_path):
    title = "<script>alert(1)</script>"
    said = cli("report", replayed[0], "--output", tmp_path, "--title", title, "--channels", ".*Z").stdout
    page = (tmp_path / "report.html").read_text()
    verticals = len(obspy.read(replayed[1] / "waveforms/*", headonly=True).select(component="Z"))
    assert f"4 events and the noise of {verticals} channels" in said and "too few events" in said
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *("Map", "Depth sections", "Rates and magnitudes", "Inter-event times"),
        *("Frequency-magnitude", "Events", "Station noise"),
    ]
    sources = re.findall(r'src="(.{22})', page)
    assert len(sources) >= 7 and set(sources) == {"data:image/png;base64,"} and "<script" not in page


def test_a_bulletin_of_no_events_says_so(replayed, cli):
    page = cli("report", replayed[0], "--output", "-", "--min-magnitude", 7, "--no-noise").stdout
    assert "There are no events in this selection" in page and "magnitude at least 7.00" in page
