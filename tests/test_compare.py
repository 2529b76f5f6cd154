import json
import subprocess
import sys

import pytest

from orbline import compare_plot
from orbline.compare import CatalogueEvent, compare, read_catalogue
from orbline.compare_report import as_text
from orbline.db import open_database
from orbline.errors import OrblineError
from orbline.packets import Arrival, Detection, Magnitude, Origin
from orbline.rundir import RunDir
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog
from orbline.times import NS

HEADER = "time,latitude,longitude,depth_km,magnitude\n"


def event(seconds, magnitude=1.0, latitude=0.0, longitude=179.99, depth_km=10.0):
    return CatalogueEvent(round(seconds * NS), latitude, longitude, depth_km, magnitude)


def test_pairs_are_one_to_one_and_closest_in_time_first():
    reference = [event(10), event(11.5, 2.2), event(50, None), event(80, -0.2)]
    found = [event(11.6, 2.0), event(11.0, 1.4, longitude=-179.99, depth_km=8), event(50, latitude=1), event(82.1)]
    comparison = compare(found, reference)
    assert comparison.matches == [(found[1], reference[0]), (found[0], reference[1])]
    assert (comparison.missed, comparison.extra) == (reference[2:], found[2:])
    assert comparison.recall_by_magnitude() == [(-0.5, 1, 0), (1.0, 1, 1), (2.0, 1, 1), (None, 1, 0)]
    expected = {"recall": 0.5, "epicentre_km": 1.11, "depth_bias_km": -1, "time_s": 0.55, "magnitude_error": 0.3}
    assert comparison.summary().items() >= {**expected, "magnitude_bias": 0.1, "twins": 1}.items()
    assert len(compare(found, reference, seconds=3, km=200).matches) == 4


@pytest.mark.parametrize(
    ("found", "seconds", "km"),
    [
        ("waveforms/ridgecrest_20190704/reference_auto_gamma.csv", 2, 10),
        ("waveforms/ridgecrest_demo/reference_relocated.csv", 0.1, 1),
        ("picks/italy_2016/reference_real.csv", 3, 15),
    ],
)
def test_figures_agree_with_the_independent_scorer(shared, found, seconds, km):
    paths = shared / "data" / found, (shared / "data" / found).with_name("reference.csv")
    command = [sys.executable, shared / "tools/score.py", *paths, f"--seconds={seconds}", f"--km={km}"]
    expected = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert compare(*map(read_catalogue, paths), seconds, km).summary().items() >= expected.items()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("soon,33,-116,5,1", "not a usable time"),
        ("2020-01-01T00:00:00Z,-116,33,5,1", "swapped"),
        ("2020-01-01T00:00:00Z,33,-116,5000,1", "in metres, call the column depth_m"),
    ],
)
def test_bad_rows_are_named(tmp_path, row, cause):
    (tmp_path / "c.csv").write_text(HEADER + row)
    with pytest.raises(OrblineError, match=f"c.csv:2.*{cause}"):
        read_catalogue(tmp_path / "c.csv")


def test_map_is_to_scale_across_the_date_line():
    comparison = compare([event(1, latitude=60, longitude=-179.99)], [event(1, latitude=60)])
    figure = compare_plot.draw(comparison, {"XX.A": (60.1, -179.8), "XX.B": (59.9, 179.8)})
    figure.draw_without_rendering()
    axes = figure.axes[0]
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    assert east - west < 1
    assert (east - west) / 2 / axes.bbox.width == pytest.approx((north - south) / axes.bbox.height, rel=0.02)
    assert {label.get_text()[-1] for label in axes.get_xticklabels()} >= {"E", "W"}


@pytest.mark.parametrize(("found", "reference"), [([], []), ([], [event(1)]), ([event(1, None, depth_km=None)], [])])
def test_empty_catalogues_are_reported_and_drawn(tmp_path, found, reference):
    comparison = compare(found, reference)
    assert f"Matched 0 of {len(reference)}" in as_text(comparison, True)
    compare_plot.plot(comparison, tmp_path / "empty.png")
    assert (tmp_path / "empty.png").read_bytes().startswith(b"\x89PNG")


def test_run_folder_gives_its_events_and_stations(tmp_path, cli):
    run = RunDir.create(tmp_path / "run")
    (run.root / "stations.xml").write_text("station,latitude,longitude,elevation_m\nAZ.PFO,33.2,-116.1,1259\n")
    engine = open_database(run)
    arrival = Arrival(Detection("AZ.PFO..HHZ", 64 * NS, 65 * NS, "P"), "P", 0.0, 24.0, 337.0, 157.0, 0.1, 1.0)
    origin = Origin("one", 1, 70 * NS, 60 * NS, 33.0, -116.0, 5.0, (arrival,), "test")
    Catalog(engine, CatalogSettings()).store([origin, Magnitude("one", 1, 80 * NS, "ml", "test", 1.5)])
    engine.dispose()
    assert read_catalogue(run.root) == [CatalogueEvent(60 * NS, 33.0, -116.0, 5.0, 1.5, "ML", "1")]
    (tmp_path / "truth.csv").write_text(HEADER + "1970-01-01T00:01:00Z,33,-116,5,1")
    assert "Matched 1 of 1" in cli("compare", run.root, tmp_path / "truth.csv", "--plot", tmp_path / "p.svg").stdout
    assert "PFO" in (tmp_path / "p.svg").read_text()


def test_command(tmp_path, cli):
    found, reference, stations = tmp_path / "found.csv", tmp_path / "reference.csv", tmp_path / "stations.csv"
    found.write_text(HEADER + "2020-01-01T00:00:00.5Z,33.01,-116,6,1.2\n2020-01-01T00:05:00Z,33,-116,5,\n")
    reference.write_text(HEADER + "2020-01-01T00:00:00Z,33,-116,5,1\n2020-01-01T00:09:00Z,33,-116,5,2\n")
    stations.write_text("station,latitude,longitude\nAZ.PFO,33.2,-116.1\n")
    text = cli("compare", found, reference, "--list", "--plot", tmp_path / "p.svg", "--inventory", stations).stdout
    assert "Matched 1 of 2 reference events (50%)" in text and "does not make them false" in text
    assert any(line.split()[1:2] == ["33.0100"] and line.split()[-2:] == ["+0.50", "1.1"] for line in text.splitlines())
    assert "PFO" in (tmp_path / "p.svg").read_text()
    report = json.loads(cli("compare", found, reference, "--format", "json").stdout)
    assert (report["matched"], report["missed_events"][0]["time"]) == (1, "2020-01-01T00:09:00.000Z")
    assert "positive" in cli("compare", found, reference, "--km", "0", ok=False).stderr
    assert "not a run folder" in cli("compare", tmp_path, reference, ok=False).stderr
