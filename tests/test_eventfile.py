import pickle
import subprocess
import sys

import pytest

from orbline import eventfile
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent, known_event, read_known_events
from orbline.packets import Arrival, Detection, Magnitude, Origin
from orbline.stations import Epoch, Stations
from orbline.textfile import parse_time
from orbline.times import to_ns

STATIONS = Stations(Epoch(f"{name}..HHZ", 60, 5, 0) for name in ("XX.ONE", "XX.TWO", "XX.BOTH", "YY.BOTH"))
T0 = parse_time("2020-12-31T23:59:58.5")
PICKS = {("XX.ONE", "P"): T0 + to_ns(1.25), ("XX.ONE", "S"): T0 + to_ns(3.5), ("XX.TWO", "P"): T0 + to_ns(4.625)}
HYPOCENTRE = " 2020 1231 2359 58.5 L  60.125   5.250 12.5  TES  3 0.1 1.5LTES".ljust(79) + "1\n"
OLD = """\
 ONE  HZ IP       2359 59.75
 ONE  HE ESg      24 0  2.00
 ONE  HN ESn       0 0  2.50
 ONE  HZ  IAML     0 0  2.70
 TWO  HZ EPn      235963.125
 TWO  HE ES   4    0 0  6.00
 BOTH HZ IP        0 0  1.00
 GONE HZ IP        0 0  1.00
"""
NEW = """\
 ONE  HHZ XX   IP         2359 59.750
 ONE  HHE XX00 ESg        0000  2.000
 TWO  HHZ      EPn      1 0000  3.125
"""


def pick(name, station, hint, clock):
    return (
        f'<pick publicID="{name}"><time><value>2021-01-01T00:00:{clock}Z</value></time>'
        f'<waveformID networkCode="" stationCode="{station}"/><phaseHint>{hint}</phaseHint></pick>'
    )


def origin(name, latitude, arrivals=""):
    values = {"time": "2020-12-31T23:59:58.5Z", "latitude": latitude, "longitude": 5.25, "depth": 12500}
    inner = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())
    return f'<origin publicID="{name}">{inner}{arrivals}</origin>'


def quakeml(*events):
    inner = "".join(f'<event publicID="smi:test/event/{n}">{event}</event>' for n, event in enumerate(events))
    opening = '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">'
    return f"{opening}<eventParameters>{inner}</eventParameters></q:quakeml>"


def read(tmp_path, content, name="events", picks=None):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    if picks:
        (tmp_path / "picks.csv").write_text("event_id,station,phase,time\n" + picks)
    return read_known_events([tmp_path / name], STATIONS, picks and tmp_path / "picks.csv")


def test_importing_loads_neither_obspy_nor_sqlalchemy():
    code = "import sys, orbline.eventfile; sys.exit('obspy' in sys.modules or 'sqlalchemy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_own_origin_gives_its_defining_picks():
    def arrival(phase, time_ns, defining):
        return Arrival(Detection("XX.ONE..HHZ", time_ns, time_ns, "P"), phase, 0, 1, 0, 0, 0.1, 1, defining)

    solution = Origin("a", 1, 0, 5, 60, 5, 8, (arrival("P", 7, True), arrival("S", 9, False)), "test")
    event = known_event(solution, Magnitude("a", 1, 0, "ml", "test", None), "12")
    assert event == KnownEvent("12", 5, 60, 5, 8, None, "", {("XX.ONE", "P"): 7})


@pytest.mark.parametrize("lines", [OLD, NEW])
def test_nordic_across_midnight(tmp_path, caplog, lines):
    name = "31-2359-58L.S202012"
    content = (HYPOCENTRE + " Tur\xf8y".ljust(79) + "3\n" + lines).replace("\n", "\r\n").encode("latin-1")
    assert read(tmp_path, content, name) == [KnownEvent(name, T0, 60.125, 5.25, 12.5, 1.5, "ML", PICKS)]
    assert all((word in caplog.text) == (lines == OLD) for word in ("BOTH", "GONE", "no weight"))


def test_rea_tree_leaves_out_repeats_deleted_events_and_bad_files(tmp_path, caplog):
    other = HYPOCENTRE.replace("2020", "2019")
    files = {
        "TEST_/2020/12/31-2359-58L.S202012": HYPOCENTRE + OLD,
        "TEST_/2020/12/broken": HYPOCENTRE.replace("60.125", "6o.125"),
        "TEST_/CAT/all.CAT": f"{HYPOCENTRE}{OLD}\n{other}",
        "TEST_/LOG/notes": "updated",
        "DELET/2018/12/31-2359-58L.S201812": HYPOCENTRE.replace("2020", "2018"),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    events = read_known_events([tmp_path], STATIONS)
    assert [event.event_id for event in events] == ["2019-12-31T23:59:58.500Z", "31-2359-58L.S202012"]
    assert all(word in caplog.text for word in ("broken:1", "notes", "DELET", "repeats"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_quakeml_takes_the_preferred_origin_and_its_picks(tmp_path, caplog, encoding):
    located = (
        "<preferredOriginID>b</preferredOriginID>"
        + origin("a", 10)
        + origin("b", 60.125, "<arrival><pickID>used</pickID><phase>Sg</phase></arrival>")
        + "<magnitude><mag><value>1.5</value></mag><type>ML</type></magnitude>"
        + pick("used", "ONE", "", "02.0")
        + pick("spare", "ONE", "S", "01.0")
        + pick("replaced", "TWO", "P", "09.0")
        + pick("later", "TWO", "PmP", "01.0")
    )
    content = quakeml(located, "", origin("c", 20) + "<type>not existing</type>").encode(encoding)
    added = "0,ONE,P,2020-12-31T23:59:59.75\nsmi:test/event/0,TWO,P,2021-01-01T00:00:03.125\n"
    expected = KnownEvent("smi:test/event/0", T0, 60.125, 5.25, 12.5, 1.5, "ML", PICKS)
    assert read(tmp_path, content, picks=added) == [expected]
    assert "without a location" in caplog.text and "not existing" in caplog.text


def test_csv_with_picks(tmp_path):
    table = "time,lat,lon,id\n2020-12-31T23:59:58.5,60,5,e1\n"
    events = read(tmp_path, table, "events.xml", "e1,ONE,P,2020-12-31T23:59:59.75\n")
    assert events == [KnownEvent("e1", T0, 60, 5, None, None, "", {("XX.ONE", "P"): PICKS["XX.ONE", "P"]})]
    with pytest.raises(OrblineError, match="theirs are like e1"):
        read(tmp_path, table, picks="e2,ONE,P,2020-12-31T23:59:59.75\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("some words", "nor is it QuakeML or Nordic"),
        (pickle.dumps([1]), "not a text file"),
        ('<!DOCTYPE q [<!ENTITY a "60">]>' + quakeml(origin("a", "&a;")), "entities are not expanded"),
        ("<seiscomp/>", "<seiscomp>"),
        (quakeml(origin("a", 60))[:-9], "cut short"),
        (quakeml(origin("a", 91)), "event/0.*latitude 91"),
        (quakeml(""), "no usable events.*without a location"),
        (HYPOCENTRE + OLD.replace("59.75", "59,75"), "events:2: '59,75' is not a number"),
        (" " * 5000, "larger than the limit"),
    ],
    ids=range(10),
)
def test_bad_files_get_one_line(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(eventfile, "MAX_BYTES", 4999)
    with pytest.raises(OrblineError, match=message) as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)
