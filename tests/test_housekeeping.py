"""What housekeeping deletes, and above all what it does not."""

import os
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from archive_support import NOON_NS, cut, files, listed, noise, rows, stored, timed

from orbline import sds
from orbline.db import css, open_database, read_detections, read_events
from orbline.db.extensions import rejection
from orbline.db.transaction import transaction
from orbline.db.wfdisc import Wfdisc
from orbline.errors import OrblineError
from orbline.locks import try_lock
from orbline.packets import Arrival, Detection, Origin, Rejection
from orbline.rundir import RunDir
from orbline.services.archive.settings import ArchiveSettings
from orbline.services.archive.store import Archive
from orbline.services.catalog.settings import CatalogSettings
from orbline.services.catalog.store import Catalog
from orbline.services.housekeeping import tables
from orbline.services.housekeeping.job import Round
from orbline.times import NS

NOW_S = NOON_NS / NS
TODAY = NOON_NS // sds.DAY_NS
AGES = [400, 9, 3, 2, 1, 0, -5]


@pytest.fixture
def run(tmp_path, monkeypatch):
    free(monkeypatch, 2**36)  # The real figure moves between a dry run and a real one, as other tests write.
    return RunDir.create(tmp_path / "run")


@pytest.fixture
def root(run):
    return run.root / "archive"


def fill(run, ages=AGES):
    archive = Archive(run.root / "archive", ArchiveSettings())
    for age in ages:
        for channel in ("XX.A..HHZ", "XX.B.00.HHZ"):
            archive.add(cut(noise(100), NOON_NS - age * sds.DAY_NS, channel)[0])
    archive.flush(0.0, everything=True)
    engine = open_database(run)
    Wfdisc(engine, run, run.root / "archive").store(archive.take_unlisted())
    engine.dispose()
    return archive


def ages(root):
    return [TODAY - day for day in sorted(sds.holdings(root))]


def keep(run, text="", now_s=NOW_S):
    """A dry run and then a real one, which must say the same. Returns the lines and the troubles."""
    (run.pf / "housekeeping.pf").write_text(f"warn_disk_free 0\n{text}\n")
    before, said, done = (sorted(run.root.glob("archive/**/*")), rows(run)), [], []
    foreseen = Round(run, now_s, True, said.append).work()
    assert (sorted(run.root.glob("archive/**/*")), rows(run)) == before
    troubles = Round(run, now_s, False, done.append).work()
    assert (said, foreseen) == (done, troubles)
    named = {run.root / line.split("\t")[0] for line in done if line.startswith("archive")}
    assert named == {path for path in before[0] if not os.path.lexists(path)}
    return done, troubles


def free(monkeypatch, free_bytes):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free_bytes))


def test_by_default_no_waveform_goes_and_a_full_disk_is_reported(run, root, monkeypatch):
    fill(run)
    free(monkeypatch, 0)
    (trouble,) = Round(run, NOW_S, False, pytest.fail).work()
    assert "set max_days_db or min_disk_free" in trouble and ages(root) == AGES


def test_by_age_with_rows_and_folders(run, root, database_url):
    (run.pf / "orb2dbt.pf").write_text(f"database {database_url}\n")
    fill(run)
    lines, troubles = keep(run, "max_days_db 2")
    assert ages(root) == [2, 1, 0, -5] and not troubles
    assert lines[0] == "archive/2018/XX/A/HHZ.D/XX.A..HHZ.D.2018.331\tmax_days_db"
    assert lines[-2:] == ["archive/2018\tempty", "6 wfdisc rows\ttheir files are gone"]
    assert timed(listed(run)) == timed(stored(root))
    assert keep(run, "max_days_db 2") == ([], [])


def test_for_space_the_oldest_days_go_until_there_is_enough(run, root, monkeypatch):
    fill(run)
    free(monkeypatch, 2**20 - 3 * files(root)[0].stat().st_blocks * 512)
    assert not keep(run, "min_disk_free 1\nmin_days_db 1")[1]
    assert ages(root) == AGES[2:] and len(rows(run)) == 10


def test_no_waveform_goes_for_space_that_stale_files_give(run, root, monkeypatch):
    fill(run)
    (root.parent / "refused").mkdir()
    (root.parent / "refused/2019.001.mseed").write_bytes(noise(10_000).tobytes())
    os.utime(root.parent / "refused/2019.001.mseed", (0, 0))
    free(monkeypatch, 2**20 - 1)
    assert len(keep(run, "min_disk_free 1\nmin_days_db 1")[0]) == 1 and ages(root) == AGES


@pytest.mark.parametrize(("floor", "left"), [(1, [0, -5]), (5, AGES[1:]), (30, AGES)])
def test_another_program_filling_the_disk_cannot_take_the_newest_days(run, root, floor, left):
    fill(run)
    (trouble,) = keep(run, f"min_disk_free 9999T\nmin_days_db {floor}")[1]
    assert "what else fills the disk" in trouble and ages(root) == left


def test_a_file_whose_deletion_frees_nothing_does_not_go_for_space(run, root):
    fill(run)
    os.link(files(root)[0], run.root / "backup")
    keep(run, "min_disk_free 9999T\nmin_days_db 1")
    assert ages(root) == [400, 0, -5] and timed(listed(run)) == timed(stored(root))


def test_only_sds_files_go_and_no_link_is_followed(run, root, tmp_path):
    fill(run, [800, 400, 0])
    (root / "2017").rename(tmp_path / "elsewhere")
    (root / "2017").symlink_to(tmp_path / "elsewhere")
    folder = root / "2018/XX/A/HHZ.D"
    (folder / "XX.A..HHZ.D.2018.001").symlink_to(files(tmp_path / "elsewhere")[0])
    strangers = [folder / "XX.A..HHZ.D.2018.002.bak", folder / "XX.C..HHZ.D.2018.003", root / "XX.A..HHZ.D.2018.004"]
    for path in strangers:
        path.touch()
    (root / "mine").mkdir()
    keep(run, "max_days_db 1")
    assert all(path.exists() for path in [*strangers, root / "mine", folder / "XX.A..HHZ.D.2018.001"])
    assert len(files(tmp_path / "elsewhere")) == 2 and len(rows(run)) == 4
    shutil.rmtree(tmp_path / "elsewhere")
    assert keep(run, "max_days_db 1") == ([], [])


@pytest.mark.parametrize("text", ["max_days_db 2", "min_disk_free 9999T\nmin_days_db 3"])
@pytest.mark.parametrize("deeds", [1, 6, 8])
def test_the_next_round_finishes_one_that_was_killed(run, root, text, deeds):
    fill(run)
    (run.pf / "housekeeping.pf").write_text(text)
    left = iter(range(deeds - 1))
    with pytest.raises(StopIteration):
        Round(run, NOW_S, False, lambda line: next(left)).work()
    keep(run, text)
    assert ages(root) == [2, 1, 0, -5] and not (root / "2018").exists()
    assert timed(listed(run)) == timed(stored(root))


def test_files_go_although_the_database_is_away(run, root):
    fill(run)
    (run.pf / "housekeeping.pf").write_text("max_days_db 2\nwarn_disk_free 0\n")
    (run.pf / "orb2dbt.pf").write_text("database logs\n")
    (trouble,) = Round(run, NOW_S, False, len).work()
    assert "cannot open the database" in trouble and ages(root) == [2, 1, 0, -5]


def test_the_archive_takes_backfill_for_a_day_that_was_deleted_under_it(run, root):
    archive = fill(run)
    keep(run, "max_days_db 2")
    archive.add(cut(noise(100), NOON_NS - 400 * sds.DAY_NS)[0])
    archive.flush(0.0, everything=True)
    Wfdisc(open_database(run), run, root).store(archive.take_unlisted())
    assert ages(root)[0] == 400 and timed(listed(run)) == timed(stored(root))


def test_refused_records_and_stale_caches_go_by_the_age_of_the_file(run, root):
    ages_days = {"refused/2001.001.mseed": 1, "refused/notes": 99, "state/cache/grid-1.npz": 99}
    ages_days |= {"state/cache/stations-b.msgpack": 50}
    stale = {"refused/2019.300.mseed": 15, "state/cache/stations-a.msgpack": 60, "state/cache/.x.1.partial": 9}
    for name, age in (ages_days | stale).items():
        (run.root / name).parent.mkdir(exist_ok=True)
        (run.root / name).touch()
        os.utime(run.root / name, (NOW_S - age * 86400,) * 2)
    assert {line.split("\t")[0] for line in keep(run)[0]} == set(stale)
    assert {name for name in ages_days | stale if (run.root / name).exists()} == set(ages_days)


def test_old_detections_go_by_when_they_were_stored_and_events_stay(run, database_url, monkeypatch):
    (run.pf / "orb2dbt.pf").write_text(f"database {database_url}\n")
    monkeypatch.setattr(tables, "_PAGE_ROWS", 3)
    monkeypatch.setattr(tables, "_PAUSE_S", 0)
    picks = [Detection(f"XX.{sta}..HHZ", NOON_NS + n * 1_234_567_891, 0, "P") for n in range(5) for sta in "AB"]
    event = Origin("e", 1, 0, NOON_NS, 1, 2, 3, (Arrival(picks[2], "P", 0, 1, 2, 3, 0.1, 1),), "test")
    rejections = [Rejection(0, pick.time_ns, 1, 2, 3, "g", 4, None, "weak") for pick in picks[::2]]
    engine = open_database(run)
    Catalog(engine, CatalogSettings()).store([*picks, event, *rejections])
    events = read_events(engine)
    assert keep(run, now_s=time.time() + 89 * 86400) == ([], [])

    with transaction(engine) as write:
        write.connection.execute(css.detection.update().where(css.detection.c.time < NOW_S + 4).values(lddate=NOW_S))
    lines, _ = keep(run, now_s=time.time())
    assert [line.split("\t")[0] for line in lines] == ["7 detection rows", "4 rejection rows"]
    assert read_detections(engine) == [picks[2], *picks[8:]] and len(rows(run, css.detection)) == 3
    assert len(rows(run, rejection)) == 1 and read_events(engine) == events
    engine.dispose()


def test_one_round_at_a_time(run):
    with try_lock(run.state / "housekeep.lock"), pytest.raises(OrblineError, match="already running"):
        Round(run, NOW_S, False, print).work()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_the_command_deletes_although_its_log_is_full(run, root, cli):
    fill(run)
    (run.pf / "housekeeping.pf").write_text("max_days_db 30\nwarn_disk_free 0\n")
    assert "14 wfdisc rows" in cli("housekeep", run.root, "--dry-run").stdout and ages(root) == AGES
    done = cli("housekeep", run.root, ok=False, preexec_fn=lambda: os.dup2(os.open("/dev/full", os.O_WRONLY), 1))
    assert "No space left" in done.stderr and ages(root) == rows(run) == []
