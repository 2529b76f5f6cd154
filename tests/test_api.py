import re
import shutil
from pathlib import Path

import obspy
import pytest
from four_quakes import SCENARIO

from orbline import api, db
from orbline.rundir import RunDir

PROJECT = Path(__file__).parents[1]


def summary(catalog):
    return [(e.preferred_origin().time, e.preferred_origin().latitude, e.preferred_magnitude().mag) for e in catalog]


def test_the_manuals_examples_run_and_give_the_replays_events(replayed, tmp_path, monkeypatch):
    shutil.copytree(replayed[0], tmp_path / "run")
    (tmp_path / "sim").symlink_to(replayed[1])
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"(?s)```python\n(.*?)```", (PROJECT / "docs/python.md").read_text()):
        exec(code, names)
    stored = api.read_events("run")
    assert len(stored) == 4 and summary(names["catalog"]) == summary(stored)
    assert names["stream"] == obspy.read("sim/waveforms/*")
    for staged, own in zip(summary(api.read_events("other")), summary(stored), strict=True):
        assert abs(staged[0] - own[0]) < 0.3 and staged[1:] == pytest.approx(own[1:], abs=0.1)
    assert {trace.stats.channel[-1] for trace in names["waveforms"]} == {"Z"}
    assert 1e-7 < max(abs(trace.data).max() for trace in names["waveforms"]) < 1e-2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda run: api.process([1, 2], run), "must be an ObsPy Stream"),
        (lambda run: api.process(obspy.read(), run), "none of the recorded stations"),
        (lambda run: api.locate([], run), "must be an ObsPy Catalog"),
        (lambda run: api.detect(obspy.read(), obspy.Inventory()), "holds no stations"),
        (lambda run: api.read_waveforms(run, "2020-01-02", "2020-01-01"), "is not after the start"),
    ],
)
def test_bad_input_names_the_cause(replayed, call, cause):
    with pytest.raises(api.OrblineError, match=cause):
        call(replayed[0])


def test_the_example_picker_finds_the_events_in_place_of_the_p_detector(replayed, cli, tmp_path):
    run = RunDir.open(shutil.copytree(replayed[0], tmp_path / "run"))
    shutil.copy(PROJECT / "examples/kurtosis_picker.py", run.root)
    shutil.copy(PROJECT / "examples/kurtosis.pf", run.pf)
    text = (run.pf / "rtexec.pf").read_text()
    for entry, line in re.findall(
        r"\| `(Processes|Run|orbtasks)` \| `(.*)` \|", (PROJECT / "docs/python.md").read_text()
    ):
        text = re.sub(rf"(?m)^{entry} +&.*\n", rf"\g<0>{line}\n", text)
    (run.pf / "rtexec.pf").write_text(re.sub(r"(?m)^( +(?:detectP|archive|magnitude) +)yes$", r"\1no", text))
    cli("replay", run.root, replayed[1] / "waveforms", "--fresh")
    events = db.read_events(db.open_database(run))
    for event, true in zip(events, SCENARIO.events, strict=True):
        assert abs(event.origin.time_ns - true.time_ns) < 1e9
        assert {each.pick.filter for each in event.origin.arrivals if each.phase == "P"} == {"kurtosis"}
