import gzip
import io
import os
import pickle
import random
import subprocess
import sys
import tracemalloc
from collections import defaultdict
from pathlib import Path

import numpy as np
import obspy
import pytest
from pymseed import MS3Record

from orbline import miniseed
from orbline.errors import OrblineError
from orbline.packets import Progress, Waveform
from orbline.recordings import Recordings, ReplayJob
from orbline.rundir import RunDir
from orbline.services.ingest.replay import flat_out, paced
from orbline.times import NS

T0 = 1_600_000_000 * NS


def trace(station="A", start_s=0.0, count=3000, rate_hz=100.0, first=0):
    """Noise that is the same wherever the same sample of the same station is asked for."""
    samples = np.random.default_rng(list(station.encode())).integers(-9999, 9999, first + count, dtype=np.int32)
    header = {"network": "XX", "station": station, "channel": "HHZ", "sampling_rate": rate_hz}
    return obspy.Trace(samples[first:], {**header, "starttime": obspy.UTCDateTime(ns=T0 + round(start_s * NS))})


def encoded(one, format="MSEED"):
    file = io.BytesIO()
    one.write(file, format, **({"reclen": 512, "encoding": "STEIM2"} if format == "MSEED" else {}))
    return file.getvalue()


def records(one):
    content = encoded(one)
    return [content[at : at + 512] for at in range(0, len(content), 512)]


def folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)
    return Recordings([path])


def waveforms(recordings, seconds=1.0):
    return [packet for slot in recordings.packets(seconds) for packet in slot if isinstance(packet, Waveform)]


def samples(packets, station="A"):
    return np.concatenate([packet.samples for packet in packets if packet.channel == f"XX.{station}..HHZ"])


def times_ns(packets):
    return np.concatenate([p.start_ns + np.rint(np.arange(p.count) * NS / p.rate_hz).astype(int) for p in packets])


def test_slots_hold_sorted_waveforms_then_progress_and_skip_silence(tmp_path):
    late = trace("A", 86400 * 300, 50)
    recordings = folder(
        tmp_path, {"a": encoded(trace("A", 0.255, 100)) + encoded(late), "b": encoded(trace("B", 0, 150))}
    )
    first, second, last = recordings.packets(source="tape")
    assert [(p.channel, p.start_ns - T0, p.count) for p in first[:-1] + second[:-1]] == [
        ("XX.B..HHZ", 0, 100),
        ("XX.A..HHZ", 255_000_000, 75),
        ("XX.B..HHZ", NS, 50),
        ("XX.A..HHZ", 1_005_000_000, 25),
    ]
    assert first[-1] == Progress("tape", "data", T0 + NS, replay=True)
    end_ns = late.stats.starttime.ns + NS
    assert last[1:] == [Progress("tape", "data", end_ns, True), Progress("tape", "data", end_ns, True, end=True)]
    assert (recordings.start_ns, recordings.end_ns) == (T0, end_ns - NS // 2)
    assert (recordings.channels, recordings.problems) == ({"XX.A..HHZ", "XX.B..HHZ"}, [])


@pytest.mark.parametrize("rate_hz", [100.0, 49.9986, 3.0, 0.1])
def test_sample_times_do_not_depend_on_packet_size(tmp_path, rate_hz):
    recordings = folder(tmp_path, {"a": encoded(trace("A", 0.0123, 2000, rate_hz))})
    reference = times_ns(waveforms(recordings))
    for seconds in (0.3, 10.0):
        packets = waveforms(recordings, seconds)
        assert np.abs(times_ns(packets) - reference).max() <= 1
        assert np.array_equal(samples(packets), trace(count=2000).data)
        slots = [set(times_ns([packet]) // round(seconds * NS)) for packet in packets]
        assert all(len(slot) == 1 for slot in slots) and len(set.union(*slots)) == len(packets)


def test_packets_do_not_depend_on_how_the_data_are_filed(tmp_path):
    a, b = trace("A", count=80000), trace("B", 0.004, 80000)
    expected = waveforms(folder(tmp_path / "plain", {"a": encoded(a), "b": encoded(b)}))
    both = records(a) + records(b)
    layouts = {
        "sequential": {"all": b"".join(both)},
        "multiplexed": {"all": b"".join(sorted(both, key=lambda record: MS3Record.parse(record).starttime))},
        "reversed": {"all": b"".join(reversed(both))},
        "shuffled": {"all": b"".join(random.Random(1).sample(both, len(both)))},
        "version3": {"all": b"".join(map(as_version_3, both))},
        "compressed": {"[a]*.gz": gzip.compress(encoded(a)), "b": encoded(b) + bytes(1024)},
        "overlapping": {
            "2020/XX/A/HHZ.D/late": encoded(trace("A", 300.37, 80000 - 30037, first=30037)),
            "2020/XX/A/HHZ.D/early": encoded(trace("A", count=41234)),
            "b": encoded(b),
            "b-again": encoded(b),
        },
    }
    for name, files in layouts.items():
        recordings = folder(tmp_path / name, files)
        assert waveforms(recordings) == expected, name
        assert recordings.problems == [], name
    assert recordings.dropped == {"samples that repeat or overlap earlier ones": 80000 + 41234 - 30037}


def as_version_3(content):
    record = MS3Record.parse(content, unpack_data=True)
    record.formatversion = 3
    return b"".join(record.generate())


@pytest.mark.parametrize("drift_s", [0.002, -0.002])
def test_small_errors_in_record_times_do_not_add_up(tmp_path, drift_s):
    starts_s = [n * (1 + drift_s) for n in range(200)]
    content = b"".join(encoded(trace("A", start_s, 100, first=100 * n)) for n, start_s in enumerate(starts_s))
    packets = waveforms(folder(tmp_path, {"a": content}))
    assert np.array_equal(samples(packets), trace(count=20000).data)
    assert np.abs((times_ns(packets)[::100] - T0) / NS - starts_s).max() <= 0.005


def test_gaps_and_rate_changes_start_new_packets(tmp_path):
    content = encoded(trace("A", 0, 30)) + encoded(trace("A", 0.5, 20)) + encoded(trace("A", 0.7, 10, 50.0))
    packets = waveforms(folder(tmp_path, {"a": content}))
    assert [(p.start_ns - T0, p.count, p.rate_hz) for p in packets] == [(0, 30, 100), (5e8, 20, 100), (7e8, 10, 50)]


def test_other_formats_and_their_duplicates(tmp_path):
    a, b = trace("A", count=9000), trace("B")
    b.write(str(tmp_path / ".text"), "SLIST")
    text = (tmp_path / ".text").read_bytes()
    files = {"a[1].sac": encoded(a, "SAC"), "a.mseed": encoded(a), "b.gz": gzip.compress(text)}
    recordings = folder(tmp_path, files)
    packets = waveforms(recordings)
    assert np.array_equal(samples(packets), a.data) and np.array_equal(samples(packets, "B"), b.data)
    assert len(packets) == 120 and recordings.problems == []


def test_each_bad_input_gets_a_line_and_the_rest_is_used(tmp_path):
    spoilt = records(trace("D"))
    spoilt[3] = spoilt[3][:200] + bytes(range(100)) + spoilt[3][300:]
    c = records(trace("C"))
    files = {
        "good": encoded(trace("A")),
        "truncated": encoded(trace("B"))[:-100],
        "holed": b"".join([*c[:2], b"\xff" * 700, *c[3:]]),
        "headless": b"junk" + encoded(trace("E")),
        "spoilt": b"".join(spoilt),
        "short.sac": encoded(trace("F"), "SAC")[:-400],
        "short.gz": gzip.compress(encoded(trace("G")))[:-900],
        "noise": random.Random(0).randbytes(5000),
        "pickled": pickle.dumps(obspy.Stream([trace("P")])),
        "nothing": b"",
        ".hidden": b"passed over",
    }
    folder(tmp_path / "data", files)
    (tmp_path / "data/loop").symlink_to(tmp_path / "data")
    (tmp_path / "bare").mkdir()
    recordings = Recordings([tmp_path / name for name in ("data", "data/good", "bare", "absent")])
    for _ in range(2):
        packets = waveforms(recordings)
    expected = {
        "truncated": "cut short",
        "holed": "700 corrupt bytes",
        "headless": "4 corrupt bytes",
        "spoilt": "record at byte 1536 is corrupt",
        "short.sac": "cut short by 100 samples",
        "short.gz": "cut short",
        "noise": "not a waveform file",
        "pickled": "not a waveform file",
        "nothing": "empty",
        "bare": "holds no files",
        "absent": "no such file",
    }
    said = {os.path.basename(line.split(": ")[0]): line for line in recordings.problems}
    assert len(recordings.problems) == len(expected)
    assert all(cause in said[name] for name, cause in expected.items()), said
    assert np.array_equal(samples(packets, "E"), trace("E").data)
    assert np.array_equal(samples(packets, "F"), trace("F").data[:-100])
    for station in "BCDG":
        kept = [packet for packet in packets if packet.channel == f"XX.{station}..HHZ"]
        at = (times_ns(kept) - T0) // 10**7
        assert 2300 < len(at) < 3000 and np.array_equal(samples(kept, station), trace(station).data[at])


def test_no_data_at_all_says_why(tmp_path):
    with pytest.raises(OrblineError, match=r"no waveforms.*holds no files"):
        Recordings([tmp_path])
    with pytest.raises(OrblineError, match=r"notes\.txt: not a waveform file"):
        folder(tmp_path, {"notes.txt": b"some words"})


def test_log_channels_are_counted(tmp_path):
    log = obspy.Trace(np.frombuffer(b"GPS locked", "S1"), {"station": "A", "channel": "LOG"})
    log.write(str(tmp_path / "log"), "MSEED")
    with pytest.raises(OrblineError, match="only text or log"):
        Recordings([tmp_path])
    recordings = folder(tmp_path, {"a": encoded(trace())})
    assert len(waveforms(recordings)) == 30
    assert (recordings.channels, list(recordings.dropped.values()), recordings.problems) == ({"XX.A..HHZ"}, [1], [])


def test_file_that_vanishes_after_the_scan(tmp_path):
    recordings = folder(tmp_path, {"a": encoded(trace("A")), "b": encoded(trace("B"))})
    (tmp_path / "b").unlink()
    assert len(waveforms(recordings)) == 30
    assert "cannot be read any more" in recordings.problems[0]


def test_fingerprint_follows_the_files(tmp_path):
    before = folder(tmp_path, {"a": encoded(trace("A")), "b": encoded(trace("B"))}).fingerprint
    assert Recordings([tmp_path / "b", tmp_path / "a"]).fingerprint == before
    os.utime(tmp_path / "a", (1, 1))
    assert Recordings([tmp_path]).fingerprint != before


def test_memory_does_not_grow_with_the_length_of_a_file(tmp_path):
    peaks = []
    for count in (50_000, 200_000):
        (tmp_path / "all").write_bytes(encoded(trace("A", count=count)) + encoded(trace("B", count=count)))
        tracemalloc.start()
        assert sum(len(slot) for slot in Recordings([tmp_path]).packets(10.0)) == 3 * count // 1000 + 1
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 60_000


def test_more_channels_than_file_descriptors(tmp_path):
    folder(tmp_path, {f"{n}": encoded(trace(f"S{n}", count=1000)) for n in range(80)})
    script = (
        "import resource, sys; from orbline.recordings import Recordings;"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (20, 20));"
        "assert sum(map(len, Recordings(sys.argv[1:]).packets())) == 811"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)


@pytest.mark.parametrize("name", ["nz_alpine_2013", "swiss_sanetsch_2019"])
def test_real_recordings_give_the_samples_that_obspy_reads(shared, name):
    paths = sorted((shared / "data/waveforms" / name / "waveforms").iterdir())[:9]
    found = defaultdict(list)
    for packet in waveforms(Recordings(paths), 10.0):
        found[packet.channel].append(packet)
    for path in paths:
        stream = obspy.read(path).merge(-1).sort()
        packets = found[stream[0].id]
        assert packets[0].start_ns == stream[0].stats.starttime.ns
        assert np.array_equal(np.concatenate([p.samples for p in packets]), np.concatenate([t.data for t in stream]))


def test_job_is_saved_loaded_and_cleared(tmp_path):
    run = RunDir.create(tmp_path)
    assert ReplayJob.load(run) is None
    ReplayJob("j", ["data"], 2.0, 10.0).save(run)
    job = ReplayJob.load(run)
    assert (job.id, list(job.paths), job.speed, job.packet_seconds) == ("j", [os.path.abspath("data")], 2.0, 10.0)
    ReplayJob.clear(run)
    assert ReplayJob.load(run) is None


def ticks(*seconds):
    return [[Progress("ingest", "data", T0 + second * NS, replay=True)] for second in seconds]


def sending_times(slots, already_sent=0, stop_at=np.inf):
    now = 0.0

    def wait(seconds):
        nonlocal now
        now += seconds
        return now >= stop_at

    return [now for _ in paced(slots, 2.0, NS, already_sent, wait, lambda: now)]


def test_pacing_waits_for_each_slot_but_not_through_long_silence_or_what_was_sent():
    slots = ticks(1, 2, 32, 5000, 5001)
    assert sending_times(slots) == [0.5, 1.0, 16.0, 16.5, 17.0]
    assert sending_times(slots, already_sent=3) == [0, 0, 0, 0.5, 1.0]
    assert sending_times(slots, stop_at=10) == [0.5, 1.0]


def test_flat_out_merges_slots_and_loses_none():
    slots = ticks(*range(2500))
    batches = list(flat_out(slots))
    assert list(map(len, batches)) == [1000, 1000, 500]
    assert [packet for batch in batches for packet in batch] == [slot[0] for slot in slots]


def fetched(recordings, first_s, end_s, station="A"):
    """Times and samples within the span."""
    start_ns, end_ns = T0 + round(first_s * NS), T0 + round(end_s * NS)
    packets = recordings.fetch([f"XX.{each}..HHZ" for each in "AB"], start_ns, end_ns)
    assert all(p.start_ns < end_ns and p.end_ns > start_ns for p in packets)
    return inside(packets, start_ns, end_ns, station)


def inside(packets, start_ns, end_ns, station):
    own = [packet for packet in packets if packet.channel == f"XX.{station}..HHZ"]
    times = times_ns(own)
    kept = (start_ns <= times) & (times < end_ns)
    return times[kept].tolist(), samples(own, station)[kept].tolist()


@pytest.mark.parametrize("layout", ["apart", "joined", "multiplexed", "shuffled", "compressed", "sac"])
def test_fetch_gives_what_a_replay_sends_and_decodes_no_more(tmp_path, monkeypatch, layout):
    traces = [trace("A", 0, 70_000), trace("A", 750, 5000), trace("B", 0.003, 80_000)]
    a, b = records(traces[0]) + records(traces[1]), records(traces[2])
    files = {
        "apart": lambda: [a, b],
        "joined": lambda: [b + a],
        "multiplexed": lambda: [sorted(a + b, key=lambda record: record[20:30])],
        "shuffled": lambda: [random.Random(1).sample(a + b, len(a + b))],
        "compressed": lambda: [[gzip.compress(b"".join(a + b), 1)]],
        "sac": lambda: [[encoded(each, "SAC")] for each in traces],
    }[layout]()
    recordings = folder(tmp_path, {str(number): b"".join(parts) for number, parts in enumerate(files)})
    sent, decoded, unpack = waveforms(recordings, 60.0), [], miniseed.unpack
    monkeypatch.setattr(miniseed, "unpack", lambda record: decoded.append(1) or unpack(record))
    for first_s, end_s in ((-5, 3), (100.5, 101), (500, 560), (690, 760), (795, 900)):
        for station in "AB":
            decoded.clear()
            expected = inside(sent, T0 + round(first_s * NS), T0 + end_s * NS, station)
            assert fetched(recordings, first_s, end_s, station) == expected
            assert len(decoded) <= 4 + end_s - first_s
    assert recordings.fetch(["XX.A..HHZ"], T0 + 710 * NS, T0 + 740 * NS) == []


def test_fetch_counts_samples_through_records_with_unsteady_times(tmp_path):
    parts = [trace("A", 2 * n + 0.002 * (n % 3), 200, first=200 * n) for n in range(5)]
    recordings = folder(tmp_path, {"a": b"".join(map(encoded, parts))})
    for first_s in (0, 3, 5):
        assert fetched(recordings, first_s, 10)[0] == list(range(T0 + first_s * NS, T0 + 10 * NS, NS // 100))


def test_view_holds_the_files_that_overlap_and_works_from_elsewhere(tmp_path, monkeypatch):
    hours = {f"data/{hour}": encoded(trace("A", 3600 * hour)) for hour in range(4)}
    folder(tmp_path, {**hours, "data/long": encoded(trace("B", -10, 8000, 1.0))})
    monkeypatch.chdir(tmp_path)
    recordings, span = Recordings([Path("data")]), (T0 + 30 * NS, T0 + 7200 * NS)
    view = pickle.loads(pickle.dumps(recordings.within(*span)))
    assert view.spans() == [(T0 - 10 * NS, T0 + 7990 * NS), (T0 + 3600 * NS, T0 + 3630 * NS)]
    assert recordings.within(T0 + 9000 * NS, T0 + 20_000 * NS).channels == {"XX.A..HHZ"}
    empty = view.within(0, NS)
    assert (empty.spans(), empty.channels, empty.fetch(["XX.A..HHZ"], *span)) == ([], set(), [])
    for name, same in (("3", True), ("1", False)):
        os.utime(f"data/{name}", ns=(1, 1))
        assert (Recordings([Path("data")]).within(*span).fingerprint == view.fingerprint) == same
    monkeypatch.chdir("data")
    assert fetched(view, 3600, 3700)[1] == trace().data.tolist()


def test_fetch_counts_a_corrupt_record_once(tmp_path):
    parts = records(trace())
    parts[3] = parts[3][:100] + bytes(200) + parts[3][300:]
    recordings = folder(tmp_path, {"a": b"".join(parts)})
    assert fetched(recordings, 0, 1)[0] and not recordings.dropped
    for _ in range(2):
        times, values = fetched(recordings, 0, 30)
    assert len(times) < 3000 and values == [trace().data[(time - T0) * 100 // NS] for time in times]
    assert (recordings.dropped, len(recordings.problems)) == ({miniseed.UNDECODABLE: 1}, 1)


@pytest.mark.parametrize(
    ("format", "content"),
    [("MSEED", None), ("SAC", None), ("MSEED", b""), ("MSEED", trace(start_s=5)), ("MSEED", trace("C"))],
)
def test_fetch_refuses_a_file_that_has_vanished_or_changed(tmp_path, format, content):
    recordings = folder(tmp_path, {"a": encoded(trace(), format)})
    fetched(recordings, 0, 30)
    (tmp_path / "a").unlink()
    if content is not None:
        (tmp_path / "a").write_bytes(content and encoded(content))
    with pytest.raises(OrblineError, match="a cannot be read any more"):
        fetched(recordings, 0, 30)


@pytest.mark.parametrize(("written", "read"), [("EZ", "EZ"), ("E Z", "EZ"), ("", "")])
def test_short_channel_codes_are_kept_as_letters(tmp_path, written, read):
    one = trace()
    one.stats.channel = written
    assert folder(tmp_path, {"a": encoded(one)}).channels == {f"XX.A..{read}"}
