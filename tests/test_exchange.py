"""`orbline import` and `orbline export`, but for flat files."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest
from catalog_support import empty  # noqa: F401
from lxml import etree

from orbline import db
from orbline.errors import OrblineError
from orbline.rundir import RunDir
from orbline.services.exchange.intake import import_paths

COMCAT = """time,latitude,longitude,depth,mag,magType,nst,gap,rms,net,id,place,type,status,locationSource,magSource
2019-07-04T17:33:49.000Z,35.7053,-117.5038,10.5,6.4,mw,70,47,0.22,ci,ci1,"Searles Valley, CA",earthquake,reviewed,ci,ci
2019-07-05T01:00:00.250Z,35.1,-117.6,-0.8,1.3,ml,9,120,0.1,ci,ci2,"Boron, CA",quarry blast,automatic,ci,ci
"""
TYPED = """Felt events

Date;Time (UTC);Lat;Lon (°W);Depth [m];Mag
04.07.2019;17:33:49,00;35,7053;117,5038;10500;6,4
05.07.2019;01:00:00,25;35,1;117,6;-800;1,3
"""


@pytest.fixture
def blank(empty, replayed, tmp_path):  # noqa: F811
    """With the stations of `replayed`, and no events."""
    folder = shutil.copytree(empty.root, tmp_path / "blank")
    shutil.copy(replayed[0] / "stations.xml", folder)
    return RunDir.open(folder)


def events_of(folder):
    engine = db.open_database(RunDir.open(folder))
    try:
        return db.read_events(engine)
    finally:
        engine.dispose()


def imported(run, *paths):
    return "\n".join(import_paths(run, paths))


def exported(cli, run, format, output, *options):
    cli("export", run, "--format", format, "--output", output, *options)
    return output


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding)
    return path


def place(event):
    return event.origin.time_ns / 1e9 % 1e6, event.origin.latitude, event.origin.longitude, event.origin.depth_km


def picks(event):
    return sorted((a.pick.channel.split(".")[1], a.phase, a.defining, a.pick.time_ns) for a in event.origin.arrivals)


def test_quakeml_is_valid_and_comes_back_with_its_events_picks_and_magnitudes(replayed, cli, blank, tmp_path):
    path = exported(cli, replayed[0], "quakeml", tmp_path / "any name")
    schema = Path(obspy.__file__).parent / "io/quakeml/data/QuakeML-1.2.rng"
    etree.RelaxNG(etree.parse(schema)).assertValid(etree.parse(path))
    assert "added 4 events" in imported(blank, path)
    for ours, theirs in zip(events_of(replayed[0]), events_of(blank.root), strict=True):
        assert place(theirs) == pytest.approx(place(ours), abs=1e-4)
        assert (theirs.magnitude.value, theirs.magnitude.magtype.lower()) == pytest.approx(
            (ours.magnitude.value, "ml"), abs=1e-3
        )
        assert len(theirs.magnitude.stations) == len(ours.magnitude.stations) > 0
        pairs = zip(*(sorted(e.origin.arrivals, key=lambda a: a.pick.time_ns) for e in (ours, theirs)), strict=True)
        for one, other in pairs:
            assert (one.pick.channel, one.phase, one.defining) == (other.pick.channel, other.phase, other.defining)
            assert abs(one.pick.time_ns - other.pick.time_ns) < 1000
            assert other.residual_s == pytest.approx(one.residual_s, abs=1e-3)
    assert "already there: 4 events" in imported(blank, path)
    assert "added 0 events" in imported(RunDir.open(shutil.copytree(replayed[0], tmp_path / "same")), path)


@pytest.mark.parametrize(("format", "output"), [("nordic", "REA/"), ("nordic2", "select.out")])
def test_obspy_and_import_read_our_nordic(replayed, cli, blank, tmp_path, format, output):
    path, ours = Path(exported(cli, replayed[0], format, f"{tmp_path}/{output}")), events_of(replayed[0])
    catalog = obspy.read_events(path / "*/*/*" if path.is_dir() else path, "NORDIC")
    assert [len(event.picks) for event in catalog] == [len(event.origin.arrivals) for event in ours]
    imported(blank, path)
    for one, other in zip(ours, events_of(blank.root), strict=True):
        assert place(other) == pytest.approx(place(one), abs=2e-3)
        assert other.magnitude.value == pytest.approx(one.magnitude.value, abs=0.051)
        assert [each[:3] for each in picks(other)] == [each[:3] for each in picks(one)]
        assert max(abs(a[3] - b[3]) for a, b in zip(picks(one), picks(other), strict=True)) <= 5e6


def test_filters_choose_the_same_events_in_every_format(replayed, cli, tmp_path):
    options = "--min-magnitude", 1.9, "--box", "33.53,34,-117,-116", "--start", "1970-01-02"
    (wanted,) = (each for each in events_of(replayed[0]) if each.magnitude.value > 1.9 and each.origin.latitude > 33.53)
    (row,) = csv.DictReader(
        io.StringIO(cli("export", replayed[0], "--format", "csv", "--output", "-", *options).stdout)
    )
    (feature,) = json.loads(exported(cli, replayed[0], "geojson", tmp_path / "g", *options).read_text())["features"]
    assert row["event_id"] == str(wanted.evid)
    assert feature["geometry"]["coordinates"][1] == pytest.approx(wanted.origin.latitude, abs=1e-4)
    lines = exported(cli, replayed[0], "nonlinloc", tmp_path / "n", *options).read_text().splitlines()[1:-1]
    seen = [(w[0], w[4], obspy.UTCDateTime(f"{w[6]}T{w[7]}") + float(w[8])) for w in map(str.split, lines)]
    for (station, phase, time), own in zip(sorted(seen), picks(wanted), strict=True):
        assert (station, phase) == own[:2] and abs(time.ns - own[3]) <= 1e5


@pytest.mark.parametrize("format", ["mseed", "sac"])
def test_event_waveforms_are_the_recorded_samples(replayed, cli, tmp_path, format):
    event = events_of(replayed[0])[1]
    folder = exported(cli, replayed[0], format, tmp_path / "cut", "--event", event.evid, "--before", 5, "--after", 2)
    recorded, cuts = obspy.read(replayed[1] / "waveforms/*"), obspy.read(folder / ("*" if format == "mseed" else "*/*"))
    assert {trace.id for trace in cuts} == {trace.id for trace in recorded}
    for trace in cuts:
        stats = trace.stats
        assert 0 <= stats.starttime.ns - (event.origin.time_ns - 5 * 10**9) + 1e4 < stats.delta * 1.1e9
        assert np.array_equal(trace.data, recorded.select(id=trace.id)[0].slice(stats.starttime, stats.endtime).data)
        assert format != "sac" or stats.sac.evla == pytest.approx(event.origin.latitude, abs=1e-4)


def test_comcats_table_and_a_typed_one_are_the_same_events(blank, tmp_path):
    assert "added 2 events" in imported(blank, written(tmp_path / "query", COMCAT))
    large, blast = events_of(blank.root)
    assert (large.origin.author, large.magnitude.value, blast.origin.flags) == ("ci", 6.4, ("quarry_blast",))
    assert "already there: 2 events" in imported(blank, written(tmp_path / "felt.txt", TYPED, "utf-16"))
    assert "revised 1 event" in imported(blank, written(tmp_path / "query", COMCAT.replace("35.7053", "35.72")))
    assert [each.origin.latitude for each in events_of(blank.root)] == [35.72, 35.1]


@pytest.mark.parametrize("together", [True, False])
def test_two_catalogues_of_the_same_earthquakes_list_each_once(blank, tmp_path, together):
    """The first two are a doublet, of which only one was relocated."""
    rows = "time,lat,lon,depth,id\n2019-07-04T17:14:09.{0},35.7{0},-117.5,9,a\n2019-07-04T17:14:10.4,35.69,-117.5,9,b\n"
    rows += "2019-07-04T18:00:00.{0},35.7{0},-117.5,9,c\n"
    paths = written(tmp_path / "routine.csv", rows.format(1)), written(tmp_path / "relocated.csv", rows.format(2))
    for named in [paths] if together else zip(paths):
        imported(blank, *named)
    engine = db.open_database(blank)
    authors = [{each.origin.author for each in db.read_history(engine, e.evid)} for e in db.read_events(engine)]
    assert authors == [{"routine", "relocated"}, {"routine"}, {"routine", "relocated"}]
    assert imported(blank, *paths) == "added 0 events\nalready there: 6 events"


def test_several_exports_of_a_catalogue_add_nothing_to_it(replayed, cli, tmp_path):
    run = RunDir.open(shutil.copytree(replayed[0], tmp_path / "run"))
    paths = [exported(cli, run.root, format, tmp_path / format) for format in ("quakeml", "nordic", "csv", "geojson")]
    assert "added 0 events" in imported(run, *paths)
    assert len(events_of(run.root)) == 4


def test_a_replay_does_not_count_imported_events_as_found(replayed, cli, tmp_path):
    run = RunDir.open(shutil.copytree(replayed[0], tmp_path / "run"))
    first = events_of(run.root)[0].origin
    at_s, station = first.time_ns / 1e9 + 12, first.arrivals[0].pick.channel.split(".")[1]
    felt = written(tmp_path / "felt.csv", f"time,lat,lon,id\n{at_s},{first.latitude},{first.longitude},a")
    imported(run, felt, written(tmp_path / "picks.csv", f"station,phase,time,event_id\n{station},P,{at_s + 1},a"))
    said = cli("replay", run.root, replayed[1] / "waveforms").stderr
    assert "keeps the 5 events" in said and said.endswith(": 4 events\n")


def test_listings_come_back_with_their_picks(replayed, cli, blank, tmp_path):
    paths = [written(tmp_path / name, cli(name, replayed[0], "--format", "csv").stdout) for name in ("picks", "events")]
    with pytest.raises(OrblineError, match="holds picks"):
        imported(blank, paths[0])
    cli("import", blank.root, *paths)
    for ours, theirs in zip(events_of(replayed[0]), events_of(blank.root), strict=True):
        assert [each[:3] for each in picks(theirs)] == [each[:3] for each in picks(ours)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"time,latitude\n2020-01-01,3\n", "has no column longitude"),
        (b"time,lat,lon\n01/02/2020 03:04:05,3,4\n", "bad:2.*either number could be the month"),
        (b"time,lat,lon,depth\n2020-01-02T03:04:05,3,4,5000\n", "in metres, call the column depth_m"),
        (b"some words\n", "no format that import knows"),
    ],
)
def test_one_bad_file_stops_the_whole_import(blank, tmp_path, content, cause):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(OrblineError, match=cause):
        imported(blank, written(tmp_path / "good", COMCAT), tmp_path / "bad")
    assert events_of(blank.root) == []


def test_an_export_keeps_a_file_that_is_not_its_own(replayed, cli, tmp_path):
    path = written(tmp_path / "events.csv", "my notes")
    for _ in range(2):
        exported(cli, replayed[0], "csv", path)
    assert [each.read_text() for each in tmp_path.glob("*.bak*")] == ["my notes"]
