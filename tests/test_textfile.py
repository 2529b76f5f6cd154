import gzip
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbline.errors import OrblineError
from orbline.textfile import has_columns, parse_time, peek, read_table, read_text

COLUMNS = {"station": ["sta"], "depth_km": ["depth"], "time": [], "note": []}
MOMENT_NS = 1_562_261_629_250_000_000


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text)
        return list(read_table(tmp_path / "t.csv", COLUMNS, ["station", "depth_km"]))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ending(tmp_path, encoding, ending):
    (tmp_path / "f").write_bytes(f"Piñon{ending}Flat{ending}".encode(encoding))
    assert read_text(tmp_path / "f") == "Piñon\nFlat\n"


def test_a_stray_byte_spoils_nothing_and_is_reported(tmp_path, caplog):
    (tmp_path / "f").write_bytes("Piñon ".encode() + "Cañon".encode("cp1252"))
    assert read_text(tmp_path / "f") == "Piñon Cañon"
    assert "Windows-1252" in caplog.text


def test_times_may_count_seconds_from_zero(table):
    rows = table("sta,depth,time\nA,1,12.5\nA,1,43650")
    assert [row.time_ns("time") / 1e9 for row in rows] == [12.5, 43650]


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#¡VALOR!"])
def test_a_row_that_starts_with_a_spreadsheets_error_is_no_comment(table, error):
    rows = table(f"depth,sta\n#1,A\n#NOTE! B is new\n{error},B")
    assert [row.text("station") for row in rows] == ["B"]
    with pytest.raises(OrblineError, match=":4: column depth"):
        rows[0].number("depth_km")


def test_missing_binary_and_huge_files_are_refused(tmp_path):
    path = tmp_path / "f"
    with pytest.raises(OrblineError, match="No such file"):
        read_text(path)
    path.write_bytes(gzip.compress(b"station,depth\n", mtime=0))
    with pytest.raises(OrblineError, match="not a text file"):
        read_text(path)
    path.write_text("x" * 101)
    with pytest.raises(OrblineError, match="larger than the limit"):
        read_text(path, max_bytes=100)


@pytest.mark.parametrize(
    "text",
    [
        "station,depth_km\nPFO,-1.5\n",
        "Depth (km);STA\n-1,5;PFO\n;\n",
        "sep=;\nsta;depth\nPFO;\N{MINUS SIGN}1,5",
        "Stations, of 2013\n\n sta \t depth [km] \n# it's \"open\n PFO \t -1.5 \n\n",
        '"sta", "depth"\n"PFO", "-1,5",,\nsta,depth\n',
        "#Station|Depth\nPFO|-1.5\n",
        'sta,"Depth\n(m)"\nPFO,-1500\n',
        "sta,depth\n,[m]\nPFO,-1500\n",
        "Station depth survey\nsta;depth\nPFO;-1.5\n",
        "#  sta   depth (km)\n  PFO \t -1.5 \n",
        "```\n| sta | depth |\n|---|--:|\n| PFO | -1.5 |\n```\n",
        "# station,depth\ndepth,station\n-1.5,PFO\n",
    ],
)
def test_tables_as_people_save_them(table, text):
    (row,) = table(text)
    assert (row.text("station"), row.number("depth_km")) == ("PFO", -1.5)
    assert (row.text("note"), row.optional_number("note")) == ("", None)


def test_rows_know_their_line(table):
    rows = table('title\nsta,depth,note\n\nA,1,"two\nlines"\n# no\nB,2\n')
    assert [row.where.rpartition("/")[2] for row in rows] == ["t.csv:4", "t.csv:7"]


def test_a_comma_before_three_digits_needs_evidence(table):
    assert table("sta\tdepth\nA\t1,234\nB\t2,5\n")[0].number("depth_km") == 1.234
    with pytest.raises(OrblineError, match="decimals or thousands"):
        table('sta,depth\nA,"1,234"\n')[0].number("depth_km")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("sta,height\nA,1", "no column depth_km"),
        ("sta,depth,depth\nA,1,2", "two columns called depth"),
        ("sta,depth\nA,1,5", "t.csv:2: 3 values under 2"),
        ('sta,depth\n"A,1\nB,2\n', "t.csv:2: a quote is not closed"),
        ("sta,Depth\nA,1\nB,deep", "t.csv:3: column Depth: 'deep' is not a number"),
        ("sta,depth (fathoms)\nA,1", "t.csv:1: the unit of the column depth .fathoms. is not known; give km"),
        ("sta,depth (m),depth (ft)\nA,1,3", "both depth .m. and depth .ft. could be depth_km"),
        ("sta;depth\nA;2,5\nB;1.234", "t.csv:3: .* the point in '1.234' may mark decimals or thousands"),
        ("sta depth note\nA 1", "t.csv:2: 2 values under 3"),
        pytest.param("x\n" * 200 + "sta,depth\nA,1", "within the first 200 lines", id="long title"),
        pytest.param("sta,depth" + ",x" * 999, "limit of 1000 columns", id="wide"),
        pytest.param("sta,depth\nA," + "1" * 200_000, "t.csv:2: field larger than field limit", id="long value"),
        ("sta,depth\nA,nan", "not a finite number"),
        ("sta,depth\nA,", "t.csv:2: column depth: is empty"),
    ],
)
def test_mistakes_are_located(table, text, message):
    with pytest.raises(OrblineError, match=message):
        [row.number("depth_km") for row in table(text)]


@pytest.mark.parametrize(
    "text",
    [
        "2019-07-04T17:33:49.25Z",
        "2019-07-04 17:33:49,250 UTC",
        "2019-07-04T10:03:49.25-07:30",
        "2019/7/4 5:33:49.25 PM",
        "20190704T173349.25",
        "20190704173349.25",
        "2019:185:17:33:49.25",
        "04.07.2019 17:33:49.25",
        "4 Jul 2019 17:33:49.25",
        "July 4, 2019 17:33:49.25",
        "1562261629.25",
        "Thursday, July 4th, 2019 at 5:33:49.25 p.m.",
        "Thu, 04 Jul 2019 17:33:49.25 GMT",
        "Thu Jul  4 17:33:49.25 UTC 2019",
        "04JUL2019:17:33:49.25",
        "2019-Jul-04 17h33m49.25s",
        "4. Juli 2019 19.33.49,25 UTC+2",
        "4 de julio de 2019 17:33:49.25",
        "2019  7  4 17 33 49.25",
        "2019,185,17:33:49.25",
        "7/04/2019 (185) 17:33:49.250",
        "2019年7月4日 17:33:49.25",
    ],
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == MOMENT_NS


def test_times_are_exact_and_may_precede_1970():
    assert parse_time("1970-01-01T00:00:01.000000001") == 1_000_000_001
    assert parse_time("1969-12-31T23:59:58.5") == parse_time("-1.5") == -1_500_000_000
    assert parse_time("8/15/2003") == parse_time("15/08/2003") == parse_time("20030815")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("04/07/2019 17:33", "could be the month"),
        ("2019-02-30", "day"),
        ("2019-07-04T25:00", "time of day"),
        ("1562261629250", "epochs are in seconds"),
        ("43650.7318", "count of days"),
        ("33:49.2", "date and hour are lost"),
        ("17:33:49", "no date"),
        ("7/14/19 17:33", "year of two digits"),
        ("2019-07-04 10:33:49 PDT", "names of time zones"),
        ("1.56226E+09", "rounded"),
        ("4 Jui 2019", "not the name of a month"),
        ("yesterday", "write it like"),
    ],
)
def test_unusable_times(table, text, cause):
    with pytest.raises(OrblineError, match=f"t.csv:2: column time: .*{cause}"):
        table(f"sta,depth,time\nA,1,{text}")[0].time_ns("time")


def test_files_of_other_kinds_are_named(tmp_path):
    for content, cause in [
        (b"PK\x03\x04\x14\0", "workbook"),
        (b"{\\rtf1 sta,depth}", "rich text"),
        ("sta,depth\n".encode("utf-16")[:-1], "UTF-16-LE, but is cut short"),
        (b"a\n" * 5000 + b"\0", "f:5001: a zero byte"),
    ]:
        (tmp_path / "f").write_bytes(content)
        with pytest.raises(OrblineError, match=cause):
            read_text(tmp_path / "f")


def test_the_start_of_a_file_tells_its_kind(tmp_path):
    (tmp_path / "f").write_bytes("台站\r\nSta;Depth (m)\r\nA;1\r\n".encode("utf-16-le"))
    assert peek(tmp_path / "f", 15) == "台站\nSta\ufffd"
    assert has_columns(tmp_path / "f", COLUMNS, ["station", "depth_km"])
    assert not has_columns(tmp_path / "f", COLUMNS, ["station", "time"])
    assert peek(tmp_path) == peek(tmp_path / "absent") == ""


@pytest.mark.parametrize(
    ("name", "heading", "cell", "value"),
    [
        ("depth_km", "Depth (m)", "10600", 10.6),
        ("depth_km", "DEPTH_M", "10.600,0", 10.6),
        ("depth_km", "Depth/Km", "10,6", 10.6),
        ("depth_km", "depth in metres", "10 600", 10.6),
        ("depth_km", "Tiefe [km b.s.l.]", "10.6", 10.6),
        ("depth_km", "depth", "10,600.0 m", 10.6),
        ("elevation_m", "ElevationKm", "1.28", 1280),
        ("elevation_m", "Altitude (ft)", "1000", 304.8),
        ("vp", "Vp (m/s)", "5500", 5.5),
        ("vp", "vp_km_s", "5.5", 5.5),
        ("uncertainty_s", "uncertainty [ms]", "20", 0.02),
        ("latitude", "Lat. (°N)", "35,708", 35.708),
        ("latitude", "lat", "35°45'36\"S", -35.76),
        ("latitude", "lat", "-0 30.0", -0.5),
        ("longitude", "Longitude (deg W)", "117.5", -117.5),
        ("longitude", "lon", "W 117.5°", -117.5),
        ("magnitude", "Magnitude (ML)", "2.5", 2.5),
        ("magnitude", "mag", "NaN", None),
    ],
)
def test_numbers_come_in_the_unit_of_their_name(tmp_path, name, heading, cell, value):
    (tmp_path / "f").write_text(f"x;{heading}\nx;{cell}\n")
    (row,) = read_table(tmp_path / "f", {}, [name])
    assert row.optional_number(name) == value


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [("lon (W)", "-117", "a sign as well"), ("lon", "35.7N", "swapped"), ("lon", "117 75", "minutes and seconds")],
)
def test_doubtful_angles_are_refused(tmp_path, heading, cell, cause):
    (tmp_path / "f").write_text(f"x,{heading}\nx,{cell}\n")
    with pytest.raises(OrblineError, match=cause):
        next(read_table(tmp_path / "f", {}, ["longitude"])).number("longitude")


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Date;Time", "04.07.2019;17:33:49,25"),
        ("Time (UTC);Origin date", "5:33:49.25 PM;2019-07-04 00:00:00"),
        ("date;time", "20190704;173349.25"),
        ("date;time", "2019-07-04;2019-07-04T17:33:49.25Z"),
        ("Date", "2019-07-04 17:33:49.25"),
        ("date;hr;min;sec", "4-Jul-2019;17;33;49.25"),
        ("YYYY;MM;DD;HH;MM;SS", "2019;7;4;17;33;49,25"),
        ("year;jday;time;sec", "2019;185;17:33;49.25"),
        ("Date (dd/mm/yyyy);Time", "04/07/2019;17:33:49.25"),
        ("time [m/d/y]", "7/4/2019 17:33:49.25"),
        ("Time (UTC-7)", "2019-07-04 10:33:49.25"),
        ("Time (local);Time (UTC)", "2019-07-04 10:33:49.25;2019-07-04 17:33:49.25"),
        ("Time (PDT)", "2019-07-04 10:33:49.25-07:00"),
        ("time (ms)", "1562261629250"),
    ],
)
def test_a_time_may_be_spread_over_columns_and_explained_by_its_heading(table, headings, cells):
    assert table(f"sta;depth;{headings}\nA;1;{cells}")[0].time_ns("time") == MOMENT_NS


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("time (local)\n2019-07-04 10:33:49", "local time"),
        ("date\n2019-07-04", "no time of day"),
        ("date,time\n2019-07-04,3349.25", "seconds or hhmmss"),
        ("time\n4/7/2019\n13/7/2019\n7/14/2019", "line 3 puts the day first and line 4 the month"),
    ],
)
def test_doubtful_columns_of_times_are_refused(tmp_path, rows, cause):
    (tmp_path / "f").write_text(rows)
    with pytest.raises(OrblineError, match=f"f:2: .*{cause}"):
        next(read_table(tmp_path / "f", {}, ["time"])).time_ns("time")


@pytest.mark.parametrize(("first", "later"), [("04/07/2019", "13/07/2019"), ("7/4/2019", "7/13/2019")])
def test_a_later_row_settles_day_and_month(table, first, later):
    rows = table(f"sta,depth,date,time\nA,1,{first},17:33:49.25\nB,1,{later},17:33:49.25")
    assert [row.time_ns("time") - MOMENT_NS for row in rows] == [0, 9 * 86400 * 10**9]


def test_what_may_be_lost_is_said(table, caplog):
    table("sta,depth,time,Notes\nA,1,2019-07-04 17:33")[0].time_ns("time")
    assert "t.csv:2: 2019-07-04 17:33 has no seconds" in caplog.text
    assert "not read" not in caplog.text
    table("sta,depth,Timestmap\nA,1,0")
    assert "'Timestmap' is not read; if it is time" in caplog.text


@given(
    st.text('sta,;dephim"\n\t #(|)-/:.1209', max_size=60), st.sampled_from(["", "sta,depth,time\n", "sta depth time\n"])
)
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, body, header):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(header + body)
    try:
        for row in read_table(path, COLUMNS, ["station", "depth_km"]):
            assert math.isfinite(row.number("depth_km") + row.time_ns("time"))
    except OrblineError as error:
        assert str(error).startswith(str(path))
