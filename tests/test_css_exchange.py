"""Flat-file databases into a run folder and out again."""

import csv
import shutil
from collections import Counter, defaultdict

import numpy as np
import obspy
import pytest
from catalog_support import T0, empty, magnitude, origin, store  # noqa: F401
from flatfile_support import write_earthquake, write_table

from orbline import db
from orbline.errors import OrblineError
from orbline.flatfile.exporter import export_database
from orbline.recordings import Recordings
from orbline.rundir import RunDir
from orbline.services.exchange.intake import import_paths
from orbline.times import NS

DATABASES = {
    **{"anza_2013": 2, "reno_2015": 111, "brtt_demo": 1351, "dbmoment_ascii": 1},
    **{"plutons_dbmaster": 0, "sac_bigendian": 3, "tcs_miniseed": 0},
}


@pytest.fixture
def run(empty, tmp_path):  # noqa: F811
    return RunDir.open(shutil.copytree(empty.root, tmp_path / "run"))


def imported(run, path):
    return "\n".join(import_paths(run, [path]))


def tables_in(folder, shared):
    """Each table's rows, cut at the columns that the fact sheet gives."""
    layouts = defaultdict(list)
    with (shared / "reference/css30-fields.csv").open() as file:
        for row in csv.DictReader(file):
            layouts[row["table"]].append((int(row["width"]), row["type"] == "string"))

    def values(line, layout):
        assert len(line) == sum(width + 1 for width, _ in layout) - 1
        for width, is_text in layout:
            cell, line = line[:width].strip(), line[width + 1 :]
            yield cell if is_text else float(cell)

    paths = (path for path in folder.iterdir() if path.suffix[1:] in layouts)
    return {
        path.suffix: Counter(tuple(values(line, layouts[path.suffix[1:]])) for line in path.read_bytes().splitlines())
        for path in paths
    }


@pytest.mark.parametrize("name", ["anza_2013", "reno_2015"])
def test_import_then_export_keeps_every_value(shared, run, database_url, tmp_path, name):
    (run.pf / "orb2dbt.pf").write_text(f"database {database_url}")
    imported(run, shared / "data/css" / name)
    export_database(run, tmp_path / "out/db", None)
    given, written = tables_in(shared / "data/css" / name, shared), tables_in(tmp_path / "out", shared)
    assert given.pop(".lastid", Counter()) < written.pop(".lastid")  # It gains the ids that it did not list.
    assert written == given
    if name == "anza_2013":
        assert len(Recordings([tmp_path / "out/db"]).channels) == 102


def test_all_real_databases_go_into_one_and_twice_adds_nothing(shared, run):
    engine, total, said = db.open_database(run), 0, {}
    for name, events in DATABASES.items():
        said[name], total = imported(run, shared / "data/css" / name), total + events
        assert db.count_events(engine, db.EventFilter(distant=True, reviews=("", "confirmed", "false"))) == total
    assert "absent waveform files: 3 of 9" in said["sac_bigendian"] and "ids that were taken" in said["brtt_demo"]
    for name in DATABASES:
        again = imported(run, shared / "data/css" / name)
        assert "added 0 events" in again and "new rows" not in again
    engine.dispose()


def test_ids_never_collide_with_stored_or_later_ones(store, tmp_path):  # noqa: F811
    store(origin("before"), magnitude("before"))
    assert "ids that were taken" in imported(store.run, write_earthquake(tmp_path / "db", 1.3e9))
    store(origin("after", at_s=600))
    theirs, before, after = db.read_events(store.engine)
    assert len({each.evid for each in (theirs, before, after)}) == 3
    assert [len(each.origin.arrivals) for each in (theirs, before, after)] == [2, 5, 5]
    assert (theirs.magnitude.value, theirs.origin.arrivals[0].pick.channel) == (2.5, ".Q1..HHZ")
    kept = store.everything()
    imported(store.run, tmp_path / "db")
    assert store.everything() == kept


def test_an_earthquake_that_is_stored_gains_an_origin(store, tmp_path):  # noqa: F811
    store(origin())
    assert "joined stored ones" in imported(store.run, write_earthquake(tmp_path / "db", T0 / NS + 0.5, 35.71))
    (event,) = db.read_events(store.engine)
    assert {each.origin.author for each in db.read_history(store.engine, event.evid)} == {"assoc", "analyst"}


def test_a_bad_row_imports_nothing(store, tmp_path):  # noqa: F811
    write_earthquake(tmp_path / "db", 1.3e9)
    with (tmp_path / "db.assoc").open("a") as file:
        file.write("not a row\n")
    with pytest.raises(OrblineError, match=r"db\.assoc, line 3"):
        imported(store.run, tmp_path / "db")
    assert store.counts("origin arrival") == [0, 0]


def test_the_schema_before_imports_is_upgraded(store, tmp_path):  # noqa: F811
    listed = store(origin())
    store.upgrade_from("6", "imported_row")
    imported(store.run, write_earthquake(tmp_path / "db", 1.6e9))
    assert store()[:-1] == listed


def test_a_value_that_does_not_fit_leaves_the_earlier_export_whole(store, tmp_path):  # noqa: F811
    store(origin())
    export_database(store.run, tmp_path / "out/db", None)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    store(origin("b", at_s=600, author="a name of sixteen"))
    with pytest.raises(OrblineError, match="auth 'a name of sixteen' does not fit its 15 columns"):
        export_database(store.run, tmp_path / "out/db", None)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    with pytest.raises(OrblineError, match="no earlier export"):
        export_database(store.run, write_earthquake(tmp_path / "theirs", 1e9), None)


def test_obspy_reads_an_exported_wfdisc(run, tmp_path):
    (tmp_path / "in").mkdir()
    np.arange(500, dtype=">i4").tofile(tmp_path / "in/data")
    row = {"sta": "PFO", "chan": "HHZ", "time": 1.3e9, "endtime": 1.3e9 + 4.99, "nsamp": 500, "samprate": 100.0}
    row |= {"wfid": 1, "calib": 2.0, "calper": 1.0, "datatype": "s4", "dir": ".", "dfile": "data"}
    write_table(tmp_path / "in/db", "wfdisc", row)
    imported(run, tmp_path / "in")
    export_database(run, tmp_path / "out/db", None)
    (trace,) = obspy.read(tmp_path / "out/db.wfdisc", "CSS")
    assert (trace.id, trace.stats.starttime.timestamp, trace.stats.calib) == (".PFO..HHZ", 1.3e9, 2)
    assert trace.data.tolist() == list(range(500))


def test_a_run_folders_own_export_makes_another_with_its_events_and_waveforms(replayed, cli, tmp_path):
    run, flat = replayed[0], tmp_path / "flat/db"
    cli("export", run, "--format", "css", "--output", flat)
    assert "added 0 events" in imported(RunDir.open(shutil.copytree(run, tmp_path / "same")), flat)
    cli("init", tmp_path / "other", "--inventory", flat)
    cli("import", tmp_path / "other", flat)
    ours, theirs = (db.read_events(db.open_database(RunDir.open(each))) for each in (run, tmp_path / "other"))
    assert len(ours) == 4
    for one, other in zip(ours, theirs, strict=True):
        assert {a.pick.channel for a in one.origin.arrivals} == {a.pick.channel for a in other.origin.arrivals}
        assert other.magnitude.value == pytest.approx(one.magnitude.value, abs=0.005)
    assert Recordings([flat]).channels == Recordings([replayed[1] / "waveforms"]).channels
