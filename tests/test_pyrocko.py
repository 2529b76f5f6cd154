"""Pyrocko's station, event and marker files, laid out as it writes them."""

import pytest

from orbline import geo
from orbline.compare import read_catalogue
from orbline.errors import OrblineError
from orbline.eventfile import read_known_events
from orbline.inventory import read_stations
from orbline.pickfile import read_picks
from orbline.stations import Epoch, Stations
from orbline.textfile import parse_time
from orbline.times import NS

T = parse_time("2021-03-04 05:06:07.26")
STATIONS = Stations([Epoch("XX.A..", 10, 20, 0), Epoch("XX.B..", 10, 21, 0)])
STATION_TEXT = """# lat lon
XX.A.00                10.50000      -20.25000          775.0           10.0 Long Flat Lake
  HH3              0            -90              1
  HH1            NaN            NaN              1
.B.                    11.00000      -20.00000            0.0            0.0
"""
STATION_YAML = """%YAML 1.1
--- !pf.Station
lat: 10.5
lon: -20.25
elevation: 775.0
depth: 10.0
network: XX
station: A
location: '00'
channels:
- !pf.Channel
  name: HH3
  azimuth: 0.0
  dip: -90.0
- !pf.Channel
  name: HH1
--- !pf.Station
lat: 11.0
lon: -20.0
network: ''
station: B
channels: []
"""
EVENT_TEXT = """name = it's one
time = 2021-03-04 05:06:07.260
latitude = 10.2
longitude = 20.3
north_shift = 2000
magnitude = 1.2
magnitude_type = ML
depth = 11130
--------------------------------------------
name =
time = 2021-03-04 05:08:07.260
latitude = 10.2
longitude = 20.3
--------------------------------------------
"""
EVENT_YAML = """%YAML 1.1
--- !pf.Event
lat: 10.2
lon: 20.3
north_shift: 2000.0
time: '2021-03-04 05:06:07.25999999'
depth: 11130.0
name: 'it''s one'
magnitude: 1.2
magnitude_type: 'ML'
--- !pf.Event
lat: 10.2
lon: 20.3
time: 2021-03-04 05:08:07.26
"""
MARKERS = r"""# Snuffler Markers File Version 0.3
event: 2021-03-04 05:06:07.260  0 ka2v=  10.2  20.3  11130.0  1.2 None  'it\'s one' 'Far "away" x'
event: 2021-03-04 05:08:07.260  0 g3uy=  10.2  20.3 None      None None  None None
phase: 2021-03-04 05:06:09.260  0 XX.A..HHZ  ka2v= 2021-03-04   05:06:07.260 Pg       None None  None
phase: 2021-03-04 05:06:11.260 2021-03-04 05:06:11.760 0.5 0 XX.A..*,*.B.*.Z ka2v= 2021-03-04 05:06:07.260 S 1 True None
phase: 2021-03-04 05:06:17.260  0 XX.A..HHZ  ka2v= 2021-03-04   05:06:07.260 R        None False
phase: 2021-03-04 05:08:10.260  0 XX.B..HHZ  stale 2021-03-04   05:08:07.260 P        None False
phase: 2021-03-04 05:20:00.000  0 XX.B..HHZ  None  None         None         P        None False
phase: 2021-03-04 05:06:10.260  0 None       None  None         None         None     None False
2021-03-04 05:06:13.9964  0 XX.A..HHE
"""
PICKS = [
    {("XX.A", "P"): T + 2 * NS, ("XX.A", "S"): T + 4 * NS, ("XX.B", "S"): T + 4 * NS},
    {("XX.B", "P"): T + 123 * NS},
]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.txt", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding, newline="\r\n" if encoding == "utf-16" else "\n")
        return tmp_path / name

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", [STATION_TEXT, STATION_YAML], ids=["text", "yaml"])
def test_stations(saved, text, encoding):
    assert read_stations(saved(text, encoding=encoding)).epochs == [
        Epoch(".B..", 11, -20, 0),
        Epoch("XX.A.00.HH1", 10.5, -20.25, 0.775, 0.01),
        Epoch("XX.A.00.HH3", 10.5, -20.25, 0.775, 0.01, azimuth_deg=0, dip_deg=-90),
    ]


@pytest.mark.parametrize("text", [EVENT_TEXT, EVENT_YAML], ids=["text", "yaml"])
def test_events(saved, text):
    first, second = read_known_events([saved(text)], STATIONS)
    assert (first.event_id, first.time_ns, *first[4:7]) == ("it's one", T, 11.13, 1.2, "ML")
    assert geo.offset_km(10.2, 20.3, first.latitude, first.longitude) == pytest.approx((0, 2), abs=0.001)
    assert second[1:6] == (T + 120 * NS, 10.2, 20.3, None, None)
    assert [event.time_ns for event in read_catalogue(saved(text))] == [T, T + 120 * NS]


def test_markers_are_a_catalogue_with_picks(saved):
    events = read_known_events([saved(MARKERS)], STATIONS)
    assert (events[0].event_id, events[0].depth_km, [event.picks for event in events]) == ("it's one", 11.13, PICKS)
    assert read_known_events([saved(MARKERS)], STATIONS, surface_waves=True)[0].picks["XX.A", "R"] == T + 10 * NS
    picks = read_picks(saved(MARKERS), STATIONS)
    assert [each.event for each in picks] == [*["it's one"] * 3, "2021-03-04T05:08:07.260Z", ""]


def test_markers_join_a_relocated_catalogue_by_name_or_time(saved, tmp_path, caplog):
    moved = saved(EVENT_TEXT.replace("05:06:07", "05:06:02").replace("05:08:07", "05:08:08"))
    (tmp_path / "picks").mkdir()
    phases_only = "\n".join(line for line in MARKERS.splitlines() if "g3uy" not in line and "05:20" not in line)
    for path in saved(MARKERS, "markers"), saved(phases_only, "picks/one").parent:
        assert [event.picks for event in read_known_events([moved], STATIONS, path)] == PICKS
    assert "picks that belong to no event (1," in caplog.text
    with pytest.raises(OrblineError, match="no pick in"):
        read_known_events([saved(EVENT_TEXT.replace("2021", "2020"))], STATIONS, tmp_path / "markers")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STATION_TEXT + "XX.C. 1 2\n", r"file.txt:6: expected"),
        (STATION_TEXT.replace("10.50000", "110.5"), r"file.txt:2: .* latitude 110.5"),
        (STATION_YAML.replace("lat: 11.0", "lat: [1]"), r"file.txt:17: a value"),
        (STATION_YAML + "  : ]", "not valid YAML"),
        (EVENT_TEXT.replace("11130", "deep"), r"file.txt:1: 'deep' is not a number"),
        (EVENT_TEXT.replace("-" * 44, ""), r"file.txt:10: expected"),
        (MARKERS + "phase: 2021-03-04 05:06:09.260  0 XX", r"file.txt:11: the marker is cut short"),
    ],
    ids=range(7),
)
def test_a_fault_is_named_with_its_line(saved, text, message):
    with pytest.raises(OrblineError, match=message):
        read_stations(saved(text)) if "775" in text else read_known_events([saved(text)], STATIONS)
