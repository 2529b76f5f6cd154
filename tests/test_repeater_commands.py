"""`orbline repeaters`, `families` and `family`, and the live task, on simulated recordings."""

import csv
import shutil

import numpy as np
import pytest
from orb_support import service, serving, until
from repeater_support import RATE_HZ, at, everywhere, fates, new_run, quake, recording, write
from typer.testing import CliRunner

from orbline import db
from orbline.cli import build
from orbline.errors import OrblineError
from orbline.orb import OrbClient, locate
from orbline.packets import Origin
from orbline.processing import process
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog
from orbline.services.repeaters import offline
from orbline.services.repeaters.engine import Repeaters
from orbline.services.repeaters.reading import read_triggers
from orbline.templates import own_store
from orbline.times import iso

SPIKE = everywhere(3000 * np.hanning(9))
SIGNALS = {30: quake(1), 60: quake(2), 97: quake(1, 3000), 130.5: SPIKE, 160: quake(2), 190: quake(1), 220: quake(3)}
PACKETS, FATES = recording(SIGNALS), {30: 1, 60: 2, 97: 1, 130: "spike", 160: 2, 190: 1, 220: "orphan"}


@pytest.fixture(scope="module")
def orbline():
    app = build()
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    run = new_run(tmp_path_factory.mktemp("repeaters") / "run")
    db.open_database(run).dispose()
    return run, write(run.root.with_name("all.mseed"), PACKETS)


@pytest.fixture
def run(empty, tmp_path):
    return RunDir(shutil.copytree(empty[0].root, tmp_path / "run"))


def listed(orbline, run, *options):
    return list(csv.DictReader(orbline("families", run.root, "--format", "csv", *options).splitlines()))


def test_families_are_listed_linked_and_removed(orbline, run, empty):
    orbline("repeaters", run.root, empty[1])
    assert fates(run) == FATES
    events = [
        Origin(key, 1, at(s), at(s), 46.0, 8.0, 3.0, (), author="test") for key, s in (("near", 96.5), ("late", 165))
    ]
    Catalog(db.open_database(run), CatalogSettings()).store(events, b"")
    rows = listed(orbline, run)
    assert list(rows[0])[:2] == ["time", "family_id"]
    assert [(row["family_id"], row["event_id"]) for row in rows] == [
        ("1", ""),
        ("2", ""),
        ("1", "1"),
        ("2", ""),
        ("1", ""),
    ]
    assert [row["members"] for row in listed(orbline, run, "--show", "families")] == ["3", "2"]
    assert len(listed(orbline, run, "--show", "cores")) == 2
    assert "spike" in orbline("families", run.root, "--show", "junk")
    orbline("family", "remove", run.root, 1)
    assert {row["family_id"] for row in listed(orbline, run)} == {"2"}
    assert [row["family_id"] for row in listed(orbline, run, "--show", "removed")] == ["1"]
    with pytest.raises(OrblineError, match="add --yes"):
        orbline("family", "clear", run.root)
    assert len(fates(run)) == len(FATES)


@pytest.mark.parametrize("cut_s", [96, 101])
def test_files_cut_through_an_event_lose_nothing(orbline, run, tmp_path, cut_s):
    cut = cut_s * RATE_HZ
    orbline("repeaters", run.root, write(tmp_path / "1.mseed", [packet.part(0, cut) for packet in PACKETS]))
    assert len(fates(run)) == 2
    orbline("repeaters", run.root, write(tmp_path / "2.mseed", [packet.part(cut) for packet in PACKETS]))
    assert fates(run) == FATES


def test_an_interrupted_scan_goes_on(orbline, run, empty, monkeypatch):
    starts_ns, scan = [], Repeaters.scan

    def watched(engine, start_ns, end_ns):
        starts_ns.append(start_ns)
        scan(engine, start_ns, end_ns)
        if len(starts_ns) == 2:
            raise OrblineError("cut off")

    monkeypatch.setattr(offline, "_LONGEST_PIECE_S", 100)
    monkeypatch.setattr(Repeaters, "scan", watched)
    with pytest.raises(OrblineError, match="cut off"):
        orbline("repeaters", run.root, empty[1])
    orbline("repeaters", run.root, empty[1])
    assert fates(run) == FATES and starts_ns[2] == starts_ns[1] > starts_ns[0]
    with pytest.raises(OrblineError, match="nothing between --start and --end"):
        orbline("repeaters", run.root, empty[1], "--start", "2024-01-01")


def test_a_seed_waits_for_ever_and_places_its_family_s_template(orbline, run, empty, tmp_path):
    rows = [f"{iso(at(second))},45.99,8,3,1.0,ML,{name}" for second, name in ((29.5, "=a"), (900, "unrecorded"))]
    (catalog := tmp_path / "events.csv").write_text(
        "\n".join(["time,latitude,longitude,depth_km,magnitude,magtype,id", *rows])
    )
    (run.pf / "repeaters.pf").write_text("orphans &Arr{\n shortest_days 0\n longest_days 0\n}\n")
    orbline("repeaters", run.root, empty[1], "--catalog", catalog, "--seeds-only")
    assert fates(run) == {30: "orphan"}
    orbline("repeaters", run.root, empty[1], "--catalog", catalog)
    assert fates(run) == FATES | {60: "expired", 160: "expired"}
    assert listed(orbline, run)[0]["event_id"] == "'=a"

    orbline("family", "templates", run.root, 1)
    template = own_store(run).load("family-1")
    assert template.place == pytest.approx((45.99, 8, 3)) and template.magnitude == pytest.approx(1.0, abs=0.05)
    assert min(abs(template.time_ns - at(second)) for second in (29.5, 96.5, 189.5)) < 3e6
    for packet, trace in zip(PACKETS, sorted(template.traces, key=lambda trace: trace.channel), strict=True):
        first = template.processing.index(trace.start_ns)
        recorded = process([packet], template.processing, first, first + len(trace.samples))
        assert np.corrcoef(recorded, trace.samples)[0, 1] > 0.98


def test_the_task_finds_the_same_after_kill_9(orbline, run, empty, tmp_path):
    other = RunDir(shutil.copytree(run.root, tmp_path / "off-line"))
    orbline("repeaters", other.root, empty[1])
    packets, database = [each for slot in Recordings([empty[1]]).packets(5) for each in slot], db.open_database(run)
    half = len(packets) // 2
    with serving(run, 1 << 24), OrbClient(locate(run), "test") as client:
        client.put(packets[:half])
        with service("repeaters", run):
            until(lambda: len(read_triggers(database)) >= 2)
        client.put(packets[half:])
        with service("repeaters", run):
            until(lambda: len(read_triggers(database)) >= len(FATES))
    assert fates(run) == FATES and listed(orbline, run) == listed(orbline, other)
