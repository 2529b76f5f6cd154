"""The floors of `make quality`, on as much of the data as a test run can afford. Nothing here is timed."""

import os
import subprocess
import sys
from pathlib import Path

import cases
import commands
import ellipses
import pytest

from orbline import geo

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture(autouse=True)
def _commands_in_forks(cli, monkeypatch):
    monkeypatch.setattr(commands, "orbline", lambda *arguments: cli(*arguments).stdout)


def assert_reached(figures):
    figures = list(figures)
    assert figures
    assert [figure for figure in figures if not figure.passed] == []


@pytest.mark.parametrize(
    ("case", "options"),
    [
        pytest.param(case, options, id=case.__name__)
        for case, options in (
            (cases.ridgecrest_20190704, {"seeds": ()}),
            (cases.ridgecrest_demo, {}),
            (cases.nz_alpine_2013, {}),
            (cases.anza_2013, {}),
            (cases.italy_2016, {"hours": 6}),
            (cases.alaska_2018, {}),
        )
    ],
)
def test_real_data_reaches_its_floors(case, options, shared, tmp_path):
    assert_reached(case(tmp_path, **options))


def test_the_ellipse_holds_nine_in_ten_simulated_epicentres(tmp_path):
    assert_reached(cases.ellipse_picks(tmp_path))


@pytest.mark.parametrize(
    ("azimuth_deg", "km", "inside"), [(30, 3.9, True), (210, 4.1, False), (120, 0.9, True), (330, 1.5, False)]
)
def test_an_ellipse_lies_along_its_strike(azimuth_deg, km, inside):
    row = {"latitude": "60", "longitude": "10", "major_km": "4", "minor_km": "1", "strike_deg": "30"}
    assert ellipses.holds(row, *geo.destination(60, 10, azimuth_deg, km)) is inside


def test_a_figure_fails_outside_its_bounds_or_when_missing():
    verdicts = [cases.within("share", value, 85, 95).passed for value in (84.999, 85, 95, 95.001, None)]
    assert verdicts == [False, True, True, False, False]


def test_the_table_fails_without_its_data(tmp_path):
    command = [sys.executable, BENCHMARKS / "quality.py", "alaska_2018"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"ORBLINE_SHARED": str(tmp_path)})
    assert done.returncode == 1
    assert "FAIL" in done.stdout and "set ORBLINE_SHARED" in done.stdout
