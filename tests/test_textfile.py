import gzip

import pytest

from orbline.errors import OrblineError
from orbline.textfile import parse_time, read_table, read_text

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
        ("33:49.2", "write it like"),
    ],
)
def test_unusable_times(table, text, cause):
    with pytest.raises(OrblineError, match=f"t.csv:2: column time: .*{cause}"):
        table(f"sta,depth,time\nA,1,{text}")[0].time_ns("time")
