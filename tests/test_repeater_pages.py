"""The repeaters' pictures, console pages and static report, on simulated triggers."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import typer
from console_support import serving_web
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from orbline import db
from orbline.cli import family as commands
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.packets import Origin
from orbline.rundir import RunDir
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog
from orbline.services.repeaters import gallery, plots_family, plots_time, plots_waveforms, report
from orbline.services.repeaters.history import History, read_totals, recent_span
from orbline.services.repeaters.ledger import open_ledger
from orbline.services.repeaters.model import Record, Trigger
from orbline.services.repeaters.operate import remove_families
from orbline.services.repeaters.reading import Family, find_family
from orbline.services.repeaters.report_folder import LEDGER, report_folder
from orbline.services.repeaters.settings import RepeaterSettings
from orbline.services.repeaters.sorter import Sorter
from orbline.services.web.app import create_app
from orbline.services.web.backend import Backend
from orbline.services.web.settings import WebSettings
from orbline.times import DAY_NS, NS

SETTINGS, START_NS, HOUR_NS = RepeaterSettings(), 1_600_000_000 * NS + 1, 3600 * NS
MARKUP = "=<img src=x onerror=alert(1)>"
TOKEN = {"Authorization": "Bearer secret"}


def at(hour):
    return START_NS + hour * HOUR_NS


def trigger(hour, source, late_samples=0, junk=""):
    """Each source rings in its own way, round 4 Hz."""
    shape, rng = SETTINGS.shape, np.random.default_rng(source)
    seconds = (np.arange(shape.width) - shape.onset - late_samples) / SETTINGS.samprate
    hz, phases = rng.normal(4, 0.9, (2, 40, 1)), rng.uniform(0, 7, (2, 40, 1))
    rows = np.sin(2 * np.pi * hz * seconds + phases).sum(axis=1) * (seconds > 0) * np.exp(-np.abs(seconds) / 4)
    rows += np.random.default_rng(hour).normal(0, 0.1, rows.shape)
    record = Record.of(shape, ["XX.A..HHZ", "XX.B..HHZ"], rows, np.ones(2, bool), np.ones(2))
    return Trigger(at(hour), ("XX.A", "XX.B"), 9.0, 0.1 * source, 100.0 + hour, record, junk)


def add(run, *triggers):
    with open_ledger(db.open_database(run)) as ledger:
        sorter = Sorter(SETTINGS, ledger)
        for each in triggers:
            sorter.sort(ledger, each)


def merge(run, family_id, into):
    with open_ledger(db.open_database(run)) as ledger:
        ledger.merge(family_id, into, 0.0)
        ledger.change_family(into, members=len(ledger.members(into)))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Family 1 of four, of which three are seeds; family 2 of two; an orphan and a spike."""
    run = RunDir.create(tmp_path_factory.mktemp("repeaters") / "run")
    first = [trigger(hour, 1, late) for hour, late in ((0, 0), (1, 17), (3, -9), (7, 4))]
    add(run, *first, trigger(8, 2), trigger(9, 2), trigger(10, 3), trigger(11, 4, junk="spike"))
    database = db.open_database(run)
    Catalog(database, CatalogSettings()).store([Origin("x", 1, at(0), at(0) - NS, 33.5, -116.5, 5.0, (), "test")])
    with open_ledger(database) as ledger:
        for hour, name in ((0, "1"), (1, "1"), (3, MARKUP)):
            ledger.add_seed(at(hour), KnownEvent(name, at(hour) - NS, 33.5, -116.5, None, None, "", {}))
    database.dispose()
    return run


@pytest.fixture
def run(stored, tmp_path):
    return RunDir.open(shutil.copytree(stored.root, tmp_path / "run"))


@pytest.fixture(scope="module")
def app(stored):
    return create_app(Backend(stored, WebSettings(), "secret"))


@pytest.fixture
def client(app, run):
    app.state.backend = Backend(run, WebSettings(), "secret")
    return TestClient(app, base_url="http://localhost")


@pytest.fixture
def write(run, monkeypatch):
    """Writes the report, with a family's size in place of its pictures."""
    monkeypatch.setattr(report, "_draw", lambda _, family, __: [b"%d" % family.members] * 5)
    monkeypatch.setattr(gallery, "timeline", lambda *_: None)
    monkeypatch.setattr(report.pictures, "render", lambda _: b"timeline")
    return lambda days=14: report.write_report(run, db.open_database(run), run.root / "out", at(10**4), days)


def test_members_are_drawn_lined_up_and_the_spectrum_peaks_where_they_ring(stored):
    portrait = gallery.portrait_of(database := db.open_database(stored), find_family(database, 1))
    (lines,) = plots_waveforms.members_figure(portrait, "XX.B").axes[1].collections
    drawn = np.array([line[SETTINGS.shape.window, 1] for line in lines.get_segments()])
    assert len(drawn) == 4 and np.corrcoef(drawn).min() > 0.98
    hz, curves = plots_waveforms.spectra(portrait)
    assert [np.average(hz, weights=curve**2) for curve in curves.values()] == pytest.approx([4] * 3, abs=0.4)
    sizes, waits, _ = plots_family.course_figure(portrait).axes
    assert sizes.lines[0].get_ydata().tolist() == [100, 101, 103, 107]
    assert waits.lines[0].get_ydata().tolist() == [3600, 7200, 14400]


def test_optics_order_gathers_interleaved_subfamilies():
    kinds = np.arange(14) % 2
    matrix = np.where(kinds[:, None] == kinds, 0.95, 0.7)
    matrix[0, 1] = matrix[1, 0] = np.nan
    assert np.count_nonzero(np.diff(kinds[plots_family.optics_order(matrix)])) == 1


def test_a_timeline_counts_every_trigger_and_has_rows_for_the_largest_families(monkeypatch):
    monkeypatch.setattr(plots_time, "MOST_ROWS", 2)
    groups = np.array([1, 1, 2, 2, 2, 0, 3, 3, 3, 3, -1, -1])
    times_ns = START_NS + np.arange(12) * 100 * DAY_NS
    families = [Family(n, 0, 0, False, *times_ns[groups == n][[0, -1]], 0.0) for n in (1, 2, 3)]
    history, span = History(times_ns, groups, np.zeros(12)), (START_NS, int(times_ns[-1]) + 1)
    rate, _, occurrence, longevity, _ = plots_time.timeline_figure(history, families, span).axes
    assert [steps.get_data().values.sum() for steps in rate.patches] == [9, 10, 12, 12]
    assert [text.get_text() for text in occurrence.texts] == ["2", "3", "3", "4"]
    assert "2 of 3" in occurrence.get_title("left")
    assert (longevity.lines[0].get_ydata() / 86400).tolist() == [100, 200, 300]


def test_a_recent_span_ends_now_unless_the_triggers_are_old(stored):
    totals = read_totals(database := db.open_database(stored))
    assert recent_span(totals, 1, at(50)) == (at(26), at(50))
    assert recent_span(totals, 1, at(500))[1] == at(11) + 1
    assert "No triggers" in gallery.timeline(database, (at(26), at(50)), narrow=True).axes[0].texts[0].get_text()


def test_the_command_writes_pages_that_need_nothing_else_and_text_stays_text(run):
    remove_families(db.open_database(run), [2])
    commands.register(app := typer.Typer())
    done = CliRunner().invoke(app, ["family", "report", str(run.root)], catch_exceptions=False)
    folder = run.root / "repeaters"
    assert done.stdout.strip() == str(folder / "index.html")
    pages = "".join(page.read_text() for page in folder.glob("*.html"))
    linked = set(re.findall(r'(?:href|src)="([^"]*)"', pages)) - {"#families", "data:,"}
    assert linked == {file.name for file in folder.glob("[!.]*")} and "family-2.html" not in linked
    assert [file.read_bytes()[:4] for file in folder.glob("*.png")] == [b"\x89PNG"] * 6
    assert MARKUP not in pages and "=&lt;img src=x" in pages
    members, triggers = (
        list(csv.DictReader((folder / name).read_text().splitlines())) for name in ("family-1.csv", "triggers.csv")
    )
    assert [row["event_id"] for row in members] == ["1", "1", "'" + MARKUP, ""]
    assert [row["state"] for row in triggers[3:]] == ["repeater", "removed", "removed", "orphan", "junk"]


def test_a_rerun_draws_what_changed_and_deletes_only_its_own(run, write):
    folder = run.root / "out"
    assert write(0.1) == (2, 2, 0) and (folder / "timeline-recent.png").exists()
    (folder / "family-7.html").write_text("mine")
    before = (folder / "family-1.html").stat().st_ino
    assert write() == (2, 0, 0) and not (folder / "timeline-recent.png").exists()
    add(run, trigger(12, 2))
    assert write() == (2, 1, 0) and (folder / "family-2-matrix.png").read_bytes() == b"3"
    assert (folder / "family-1.html").stat().st_ino == before
    (folder / "family-1-course.png").unlink()
    assert write() == (2, 1, 0)
    merge(run, 2, 1)
    assert write() == (1, 1, 1) and list(folder.glob("family-2*")) == []
    assert (folder / "family-7.html").read_text() == "mine"


def test_a_report_that_is_cut_short_goes_on(run, write, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(report, "_draw", lambda _, family, __: [b"%d" % (1 / (2 - family.family_id))] * 5)
        write()
    assert not (run.root / "out/index.html").exists() and write() == (2, 1, 0)


def test_a_report_refuses_a_foreign_file_a_damaged_ledger_and_a_second_writer(run, write):
    (folder := run.root / "out").mkdir()
    (folder / "index.html").write_text("mine")
    with pytest.raises(OrblineError, match=r"index\.html is not from this report"):
        write()
    assert [file.read_text() for file in folder.glob("[!.]*")] == ["mine"]
    with report_folder(folder), pytest.raises(OrblineError, match="another report"):
        write()
    for content in ("{", "[]", json.dumps({"version": 1, "files": {"../notes.csv": ""}})):
        (folder / LEDGER).write_text(content)
        with pytest.raises(OrblineError, match="damaged"):
            write()


def test_without_triggers_report_and_console_say_so(run, write, client):
    with open_ledger(db.open_database(run)) as ledger:
        ledger.clear()
    assert write() == (0, 0, 0) and "no triggers yet" in (run.root / "out/index.html").read_text()
    assert client.get("/api/repeaters").json()["totals"]["triggers"] == client.get("/api/triggers").json()["count"] == 0


def test_the_console_lists_families_and_links_only_our_own_events(client):
    answer = client.get("/api/repeaters?order=last").json()
    assert [answer["totals"][key] for key in ("triggers", "repeaters", "orphans", "rejected")] == [8, 6, 1, 1]
    assert [row["family_id"] for row in answer["families"]] == [2, 1]
    answer = client.get("/api/family/1?order=time-asc").json()
    assert [row["evid"] for row in answer["members"]] == [1, None, None, None]
    assert (answer["family"]["located"], answer["family"]["interval_s"]) == (3, 7200)
    assert len(client.get("/api/family/1/members.csv").text.splitlines()) == 5
    assert {client.get(f"/api/family/{each}").status_code for each in ("0", "9", "x", "9" * 30)} == {404}
    assert "XX.A" in client.get("/api/family/1/members.png?station=XX.Q").json()["error"]


def test_actions_need_the_token_and_do_not_follow_a_merge(run, client):
    assert {client.post(f"/api/family/2/{each}").status_code for each in ("remove", "restore", "template")} == {401}
    assert client.post("/api/family/2/remove", headers=TOKEN).json()["family"]["removed"]
    add(run, trigger(12, 2))
    assert client.get("/api/repeaters").json()["totals"]["rejected"] == 4
    rejected = client.get("/api/triggers").json()["triggers"]
    assert [(row["state"], row["reason"]) for row in rejected] == [("excluded", ""), ("junk", "spike")]
    assert client.post("/api/family/2/restore", headers=TOKEN).json()["family"]["members"] == 3
    merge(run, 2, 1)
    assert client.post("/api/family/2/remove", headers=TOKEN).status_code == 409
    successor = client.get("/api/family/2").json()["family"]
    assert (successor["family_id"], successor["members"], successor["removed"]) == (1, 7, False)


def test_a_trigger_has_a_picture_until_it_expires(run, client):
    assert client.get(f"/api/triggers/trigger.png?at={at(10)}&narrow=1").content[:4] == b"\x89PNG"
    add(run, trigger(1000, 5))
    assert client.get(f"/api/triggers/one?at={at(10)}").json()["state"] == "expired"
    assert "No waveforms" in client.get(f"/api/triggers/trigger.png?at={at(10)}").json()["error"]


def test_in_a_browser_a_merged_family_leads_on_and_can_be_removed(browser, run, monkeypatch):
    merge(run, 2, 1)
    monkeypatch.setattr(gallery, "family_picture", lambda *_: report.pictures.new_figure(1, 0.2))
    with serving_web(run.root) as url:
        browser.open(f"{url}#/family/2", width=390, dark=True)
        browser.wait_for("p", "Family 2 has been merged into it")
        browser.wait_for("td", MARKUP)
        assert browser.wait_for("td a[href='#/event/1']") and browser.texts("h1") == ["Family 1"]
        browser.run("localStorage.setItem('token', arguments[0])", (run.state / "web.token").read_text().strip())
        browser.wait_for("button", "Remove").click()
        browser.wait_for(".pill", "removed")
        assert find_family(db.open_database(run), 1).removed
        assert not browser.overflows() and browser.errors() == []
