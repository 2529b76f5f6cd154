import io
import os
import pickle
import subprocess
import tarfile

import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from orbline.cli import build
from orbline.errors import OrblineError
from orbline.packets import Waveform
from orbline.packing import pack_for_obspy
from orbline.processing import Processing
from orbline.rundir import RunDir
from orbline.services.match import tribe_archive
from orbline.services.match.tribe import read_tribe
from orbline.services.match.tribe_archive import CATALOGUE, PARAMETERS, read_files, write_files
from orbline.services.match.tribe_export import write_tribe
from orbline.stations import Epoch, Stations
from orbline.templates import Template, Trace, own_store
from orbline.times import NS, to_ns

T0 = 1_600_000_000 * NS
PROCESSING = Processing(50.0, 2.0, 15.0, 3)
STATIONS = Stations(
    Epoch(channel, latitude, 7.0, 1.0)
    for channel, latitude in (("XX.A..HHZ", 46.0), ("XX.A..HHE", 46.0), ("XX.B.00.EHZ", 47.0))
)
RAW = {
    epoch.channel: Waveform.of(epoch.channel, T0 - 30 * NS, 50.0, np.random.default_rng(seed).normal(size=6000))
    for seed, epoch in enumerate(STATIONS.epochs)
}


def trace(channel, phase, after_s):
    pick_ns, start_ns = T0 + to_ns(after_s), T0 + to_ns(after_s - 0.2)
    first = PROCESSING.index(start_ns) - PROCESSING.index(RAW[channel].start_ns)
    filtered = np.fft.irfft(np.fft.rfft(RAW[channel].samples) * PROCESSING.gain(np.fft.rfftfreq(6000, 1 / 50)))
    samples = filtered[first : first + 100].astype("<f4")
    return Trace(channel, phase, pick_ns, start_ns, samples.tobytes(), predicted=channel == "XX.B.00.EHZ")


@pytest.fixture(scope="module")
def template():
    """Its S window on XX.A..HHZ starts just where the P window ends."""
    windows = (("XX.A..HHZ", "P", 2), ("XX.B.00.EHZ", "P", 3), ("XX.A..HHE", "S", 4), ("XX.A..HHZ", "S", 4))
    traces = tuple(trace(*window) for window in windows)
    return Template("one", T0, 46.1, 7.1, 4.5, PROCESSING, traces, 1.25, "ML", "imported from t.tgz")


@pytest.fixture
def files(tmp_path, template):
    write_tribe(tmp_path / "t.tgz", [template], 120.0)
    return read_files(tmp_path / "t.tgz")


def imported(tmp_path, files):
    write_files(tmp_path / "t.tgz", files.items())
    return list(read_tribe(tmp_path / "t.tgz", STATIONS))


def records(traces, renamed=None):
    names = ((renamed or {}).get(each.channel, each.channel) for each in traces)
    waveforms = (Waveform(name, t.start_ns, 50.0, "f4", t.data) for name, t in zip(names, traces, strict=True))
    return b"".join(map(pack_for_obspy, waveforms))


def test_round_trip_as_an_archive_and_as_a_folder(tmp_path, files, template):
    assert imported(tmp_path, files) == [template]
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    assert [each.traces for each in read_tribe(tmp_path, STATIONS)] == [template.traces]


def test_short_codes_are_completed_and_adjoining_traces_parted(tmp_path, files, template):
    short = {"XX.A..HHZ": ".A..HZ", "XX.A..HHE": "XX.A..E", "XX.B.00.EHZ": ".B.."}
    files["one.ms"] = records(sorted(template.traces, key=lambda each: each.channel), short)
    assert imported(tmp_path, files) == [template]


def test_without_an_event_it_is_placed_under_the_first_station(tmp_path, files, template):
    del files[CATALOGUE]
    [found] = imported(tmp_path, files)
    assert found.traces == tuple(replace(each, predicted=False) for each in template.traces)
    assert (found.latitude, found.magnitude) == (46.0, None) and "placed under XX.A" in found.source
    assert T0 - NS < found.time_ns < found.traces[0].pick_ns
    files["one.ms"] = records(template.traces[:1], {"XX.A..HHZ": "XX.C..HHZ"})
    assert "none of its stations" in imported(tmp_path, files)[0].reason


@pytest.mark.parametrize(
    ("name", "old", "new", "reason"),
    [
        (PARAMETERS, b"lowcut: 2.0", b"lowcut: None", "no lowcut"),
        (PARAMETERS, b"samp_rate: 50.0", b"samp_rate: 40.0", "not all at its samp_rate"),
        (PARAMETERS, b"highcut: 15.0", b"highcut: high", "not a number"),
        (PARAMETERS, b"name: one", b"name: two", "lacks its waveforms"),
        ("one.ms", b"D B  ", b"? B  ", "damaged"),
    ],
)
def test_a_bad_template_is_refused_with_its_reason(tmp_path, files, name, old, new, reason):
    files[name] = files[name].replace(old, new)
    assert reason in imported(tmp_path, files)[0].reason


def test_nothing_is_extracted_and_links_are_not_followed(tmp_path, files):
    (tmp_path / "outside.ms").write_bytes(files.pop("one.ms"))
    with tarfile.open(tmp_path / "t.tar", "w") as archive:
        link = tarfile.TarInfo("one.ms")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "outside.ms")
        archive.addfile(link)
        for name, content in files.items():
            member = tarfile.TarInfo(str(tmp_path / name))
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    assert list(read_tribe(tmp_path / "t.tar", STATIONS)) == [("one", "the archive lacks its waveforms")]
    assert sorted(os.listdir(tmp_path)) == ["outside.ms", "t.tar", "t.tgz"]


def test_bad_archives_get_one_line(tmp_path, files, monkeypatch):
    path, whole = tmp_path / "bad", (tmp_path / "t.tgz").read_bytes()
    for content, message in ((pickle.dumps([1]), "is a pickle"), (whole[:-400], "damaged"), (b"", "damaged")):
        path.write_bytes(content)
        with pytest.raises(OrblineError, match=message):
            read_files(path)
    monkeypatch.setattr(tribe_archive, "MOST_BYTES", 50_000)
    for name, size, message in (("a", 1, "no Tribe"), ("a", 60_000, "limit"), ("a" * 90_000, 0, "limit")):
        write_files(path, [(name, bytes(size))])
        with pytest.raises(OrblineError, match=message):
            read_files(path)


def test_commands_rename_and_never_overwrite_unasked(tmp_path, template):
    app, run, path = build(), RunDir(tmp_path / "run"), str(tmp_path / "t.tgz")
    (tmp_path / "s.csv").write_text("network,station,latitude,longitude,elevation\nXX,A,46,7,0\nXX,B,46.1,7,0\n")
    (run.root / "pf").mkdir(parents=True)
    (run.root / "pf" / "network.pf").write_text("inventory ../s.csv\n")

    def command(name, *arguments):
        result = CliRunner().invoke(app, ["templates", name, str(run.root), *arguments])
        return str(result.exception or result.output)

    assert "no templates" in command("export", path)
    for name in ("A/b", "a:b"):
        own_store(run).save(replace(template, name=name))
    assert "must end in .tgz" in command("export", "A/b")
    assert "A/b is a_b" in command("export", path)
    assert "Imported 2 of 2" in command("import", path)
    assert own_store(run).names() == ["A/b", "a:b", "a_b", "a_b_2"]
    assert "nothing was imported" in command("import", path)
    assert "Imported 2 of 2" in command("import", path, "--replace")


PEER = """
import obspy
from eqcorrscan import Tribe

tribe = Tribe().read("t.tgz")
party = tribe.detect(obspy.read("data.ms"), 0.9, "av_chan_corr", 2.0, parallel_process=False, cores=1)
print(*[each.event.origins[0].time.ns for each in party[0]])
tribe.write("theirs.tgz")
"""


def test_eqcorrscan_detects_with_ours_and_we_read_its(tmp_path, files, template):
    if not (python := os.environ.get("EQCORRSCAN_PYTHON")):
        pytest.skip("EQCORRSCAN_PYTHON does not name an interpreter that has EQcorrscan")
    (tmp_path / "data.ms").write_bytes(b"".join(map(pack_for_obspy, RAW.values())))
    result = subprocess.run([python, "-c", PEER], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.stdout.split() == [str(T0)], result.stderr
    assert list(read_tribe(tmp_path / "theirs.tgz", STATIONS)) == [replace(template, source="imported from theirs.tgz")]
