"""Rows, descriptors and the samples that wfdisc points at."""

import csv
import gzip
from collections import Counter

import numpy as np
import pytest
from flatfile_support import write_table
from hypothesis import given
from hypothesis import strategies as st

from orbline.errors import OrblineError
from orbline.flatfile import samples
from orbline.flatfile.descriptor import MOST_DATABASES, find_database
from orbline.flatfile.reader import read_rows
from orbline.flatfile.schema import MEANINGFUL_NULLS, TABLES, row_length
from orbline.flatfile.writer import format_row
from orbline.packets import Waveform
from orbline.recordings import Recordings
from orbline.times import NS

ORIGIN = {"lat": 33.5, "lon": -116.5, "depth": 8.0, "time": 1.3e9, "orid": 7, "auth": "née", "lddate": 1.4e9}
SAMPLES = np.arange(-300, 300) * 53


def values_of(field):
    if field.kind == "s":
        return (
            st.text("ab_'%; é", min_size=1, max_size=max(field.width // 2, 1))
            .map(str.strip)
            .filter(lambda text: 0 < len(text.encode()) <= field.width)
        )
    digits = min(field.width - 2, 14) if field.kind != "g" else min(field.digits, 5)
    has_room_for_sign = field.kind != "f" or field.digits + 2 < field.width
    return st.integers((1 - 10**digits) * has_room_for_sign, 10**digits - 1).map(
        lambda whole: whole if field.kind == "d" else whole / 10 ** (field.digits if field.kind == "f" else 2)
    )


@st.composite
def rows(draw):
    table = draw(st.sampled_from(sorted(TABLES)))
    return table, {field.name: draw(st.none() | values_of(field)) for field in TABLES[table]}


def read(path):
    return [row for _, row in read_rows(path, path.suffix[1:])]


def test_the_layouts_are_antelopes(shared):
    with (shared / "reference/css30-fields.csv").open() as file:
        stated = [(row["table"], row["field"], int(row["width"])) for row in csv.DictReader(file)]
    ours = [(table, field.name, field.width) for table, fields in TABLES.items() for field in fields]
    assert sorted(stated, key=lambda each: each[0]) == sorted(ours, key=lambda each: each[0])


@given(rows(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.sampled_from(["\n", "\r\n"]))
def test_a_row_has_its_exact_width_and_reads_back(tmp_path_factory, table_and_row, encoding, ending):
    table, row = table_and_row
    line, path = format_row(table, row, 1, Counter()), tmp_path_factory.getbasetemp() / f"any.{table}"
    assert len(line.encode()) == row_length(TABLES[table])
    path.write_bytes((line + ending).encode(encoding))
    for field in TABLES[table]:
        if row[field.name] in (None, field.null):
            row[field.name] = field.null if field.name in MEANINGFUL_NULLS else None
    assert read(path) == [row]


@given(st.integers(0, 236), st.integers(0, 9), st.text(" x-.1é\t", max_size=9))
def test_a_damaged_row_is_read_or_refused_with_its_line(tmp_path_factory, at, lost, added):
    line, path = format_row("origin", ORIGIN, 1, Counter()), tmp_path_factory.getbasetemp() / "damaged.origin"
    path.write_text(f"{line}\n{line[:at]}{added}{line[at + lost :]}\n")
    try:
        first, second = read(path)
    except OrblineError as error:
        assert "damaged.origin, line 2: " in str(error)
    else:
        assert first.items() >= ORIGIN.items() and (at < 47 or second["time"] == ORIGIN["time"])


def test_a_shifted_or_cut_row_names_the_field(tmp_path):
    line = format_row("origin", ORIGIN, 1, Counter())
    for text, cause in (("1" + line + "\n", "lat overruns"), (line[:40] + "\n", "ends at time"), (line[:-4], "ends")):
        (tmp_path / "db.origin").write_text(text)
        with pytest.raises(OrblineError, match=cause):
            read(tmp_path / "db.origin")


@pytest.mark.parametrize("change", [{"orid": 10**8}, {"auth": "a name of sixteen"}, {"depth": -1e9}])
def test_a_value_that_does_not_fit_is_an_error(change):
    with pytest.raises(OrblineError, match=f"origin, row 3 .*{next(iter(change))} .* does not fit"):
        format_row("origin", ORIGIN | change, 3, Counter())


def test_dbpath_is_followed_and_a_circle_or_an_endless_chain_is_refused(tmp_path):
    for number in range(MOST_DATABASES + 1):
        (tmp_path / f"d{number}").write_text(f"schema css3.0\ndbpath ./{{d{number + 1}}}\n")
    write_table(tmp_path / f"d{MOST_DATABASES}", "origin", ORIGIN)
    near = find_database(tmp_path / f"d{MOST_DATABASES - 2}")
    assert near.table("origin").name == f"d{MOST_DATABASES}.origin" and len(near.absent) == 1
    with pytest.raises(OrblineError, match="more than the limit"):
        find_database(tmp_path / "d0")
    (tmp_path / "d2").write_text("schema css3.0\ndbpath ./{d0}\n")
    with pytest.raises(OrblineError, match="runs in a circle"):
        find_database(tmp_path / "d0")


def encoded(datatype):
    if datatype in samples.TEXT_WIDTHS:
        return "".join(f"{value:{samples.TEXT_WIDTHS[datatype]}}\n" for value in SAMPLES).encode()
    if datatype in ("s3", "i3"):
        order = "big" if datatype == "s3" else "little"
        return b"".join(int(value).to_bytes(3, order, signed=True) for value in SAMPLES)
    kind = {"s": ">i", "i": "<i", "t": ">f", "f": "<f", "u": "<f"}[datatype[0]]
    return SAMPLES.astype(kind + datatype[1]).tobytes()


def wfdisc_row(datatype, **changes):
    place = {"dir": ".", "dfile": "data", "foff": 5, "datatype": datatype}
    return {"sta": "PFO", "chan": "HHZ_10", "time": 1.3e9, "nsamp": len(SAMPLES), "samprate": 100.0} | place | changes


def played(recordings):
    return [each for slot in recordings.packets(1.0) for each in slot if isinstance(each, Waveform)]


@pytest.mark.parametrize("datatype", [*samples.BINARY, *samples.TEXT_WIDTHS])
def test_every_plain_datatype_gives_its_samples(tmp_path, datatype):
    (tmp_path / "data").write_bytes(b"skip\n" + encoded(datatype))
    write_table(tmp_path / "db", "wfdisc", wfdisc_row(datatype))
    write_table(tmp_path / "db", "snetsta", {"snet": "AZ", "fsta": "PFO", "sta": "PFO"})
    packets = played(recordings := Recordings([tmp_path]))
    assert (packets[0].channel, packets[0].start_ns, recordings.problems) == ("AZ.PFO.10.HHZ", 13 * 10**8 * NS, [])
    assert np.array_equal(np.concatenate([each.samples for each in packets]), SAMPLES)


def test_absent_short_and_unknown_files_are_named_and_the_rest_is_used(tmp_path):
    (tmp_path / "data.gz").write_bytes(gzip.compress(b"skip\n" + encoded("s4")[:-40]))
    rows = wfdisc_row("s4"), wfdisc_row("s4", dfile="gone"), wfdisc_row("ca", chan="HHE")
    write_table(tmp_path / "db", "wfdisc", *rows)
    recordings = Recordings([tmp_path / "db"])
    assert sum(each.count for each in played(recordings)) == len(SAMPLES) - 10
    for problem, cause in zip(recordings.problems, ("short by 10", "datatype ca", "gone: absent"), strict=True):
        assert cause in problem


@pytest.mark.parametrize(
    ("database", "files"),
    [("anza_2013", "EGFdata/*"), ("sac_bigendian", "sac/*"), ("tcs_miniseed", "testdata.w")],
)
@pytest.mark.filterwarnings("ignore:readMSEEDBuffer")
def test_real_waveforms_have_the_samples_that_obspy_reads(shared, database, files):
    import obspy

    folder = shared / "data/css" / database
    theirs = np.concatenate([trace.data for trace in obspy.read(folder / files)])
    ours = np.concatenate([each.samples for each in played(Recordings([next(folder.glob("*.wfdisc"))]))])
    assert np.array_equal(np.sort(ours), np.sort(theirs))
