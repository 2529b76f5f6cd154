"""Making and checking run folders."""

import logging

import pytest

from orbline import pf
from orbline.network import Network
from orbline.services.checking import check_run
from orbline.services.detect.fit import fit_patterns
from orbline.services.setup import create_run
from orbline.stations import Epoch, Stations


@pytest.fixture
def run(tmp_path):
    from obspy import read_inventory

    read_inventory().write(str(tmp_path / "stations.xml"), "STATIONXML")
    (tmp_path / "model.csv").write_text("depth_km,vp,vs\n0,5.5,3.1\n")
    return create_run(tmp_path / "run", tmp_path / "stations.xml", str(tmp_path / "model.csv"), None, False)


def append(path, text):
    path.write_text(path.read_text() + text)


def test_a_refit_keeps_the_model_and_the_corrections_and_backs_up_the_rest(run):
    append(run.pf / "corrections.pf", "stations &Arr{\nGR.FUR &Arr{\nP 0.2\n}\n}\n")
    append(run.pf / "orbdetect_P.pf", "thresh 9\n")
    create_run(run.root, run.root / "stations.xml", None, None, True)
    network = Network.load(run)
    assert (network.model.vp, network.correction("GR.FUR").P) == ((5.5,), 0.2)
    assert pf.load("orbdetect_P", run)["thresh"] == "2.0"
    assert "thresh 9" in (run.pf / "orbdetect_P.pf.bak").read_text()


def test_the_check_finds_idle_overrides_and_unknown_tasks(run, caplog):
    assert check_run(run) == []
    append(run.pf / "orbdetect_P.pf", "GR_FUR_HHZ &Arr{\nthresh 3\n}\nGR_FUR &Arr{\nthresh 3\n}\n")
    append(run.pf / "rtexec.pf", "Run &Arr{\ndetects yes\n}\n")
    with caplog.at_level(logging.WARNING):
        (error,) = check_run(run)
    assert "detects" in error
    assert [record.args for record in caplog.records if "match no channel" in record.msg] == [("GR_FUR",)]


def test_patterns_fit_the_channels_that_record_ground_motion():
    codes = ("HHZ", "HH1", "HH2", "GPZ", "Z", "N", "LHZ", "HDF")
    stations = Stations(
        [Epoch(f"XX.A.00.{code}", 0, 0, 0) for code in codes] + [Epoch("XX.B..EH3", 0, 0, 0, dip_deg=-90)]
    )
    assert fit_patterns(stations, True) == [".*_Z(_.*)?", ".*_EH3(_.*)?", ".*_GPZ(_.*)?", ".*_HHZ(_.*)?"]
    assert fit_patterns(stations, False) == [".*_N(_.*)?", ".*_HH[12](_.*)?"]


def test_a_missing_network_code_is_made_up_for_only_where_the_station_code_is_unique():
    stations = Stations(
        Epoch(f"{name}..HHZ", i, 0, 0) for i, name in enumerate(("AA.ONE", "AA.TWO", "BB.TWO", ".BARE"))
    )
    found = [stations.place(channel, 0) for channel in (".ONE..HHZ", "CC.BARE..HHZ", ".TWO..HHZ", "CC.ONE..HHZ")]
    assert [epoch and (epoch.channel, epoch.latitude) for epoch in found] == [
        (".ONE..HHZ", 0),
        ("CC.BARE..HHZ", 3),
        None,
        None,
    ]
