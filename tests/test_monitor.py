"""What the monitor calls a problem, and what it does not."""

import os
import signal
import time

import msgspec
import pytest
from orb_support import until, waves
from supervisor_support import TOY, configure, entries, toy_run

from orbline import drops, health
from orbline.health import ChannelHealth, Report
from orbline.orb import OrbClient
from orbline.packets import Progress
from orbline.supervisor import control, diagnosis
from orbline.supervisor.monitor import Disk, Monitor, Problem
from orbline.supervisor.status import Status, TaskStatus
from orbline.times import NS

GIB = 1 << 30


def said(problems):
    return [f"{each.level}: {each.text}" for each in problems]


def channel(name, state, latency_s=2.0, rate_hz=100.0):
    return Report(name, state, rate_hz, latency_s, None, 1, {})


def test_the_verdict_puts_errors_first():
    found = diagnosis.verdict(True, [Problem("warning", "a"), Problem("error", "b")])
    assert (found.level, found.summary, said(found.problems)) == ("error", "2 problems", ["error: b", "warning: a"])
    assert diagnosis.verdict(True, []).summary == "All is well"


def test_a_complaint_is_milder_than_a_task_that_is_not_working():
    tasks = [
        TaskStatus("ingest", 1, "running", trouble="main: cannot connect"),
        TaskStatus("assoc", 2, "running", trouble="no heartbeat for 40 s"),
        TaskStatus("catalog", None, "failed", trouble="cannot run"),
        TaskStatus("archive", 3, "running", trouble="stalled: the disk is full"),
    ]
    status = Status(True, 9, None, tasks, problems=[f"{task.name}: {task.trouble}" for task in tasks])
    assert [each.level for each in diagnosis.of_status(status)] == ["warning", "error", "error", "error"]


@pytest.mark.parametrize(
    ("backlogs", "expected"),
    [
        ([0, 0, 90_000], []),
        ([2000, 2000, 2000], []),
        ([1000, 1500, 2000], ["warning: assoc is 2,000 packets behind and losing ground"]),
        ([9000, 8000, 7000], ["warning: assoc is 7,000 packets behind"]),
        ([9000, 60_000], ["error: assoc is 60,000 packets behind and losing ground; it will miss data"]),
    ],
)
def test_backlogs(backlogs, expected):
    assert said(diagnosis.of_backlog("assoc", backlogs, 100.0, 100_000)) == expected


@pytest.mark.parametrize(
    ("old_s", "up_s", "levels"),
    [(None, 20, []), (None, 90, ["error"]), (5, 90, []), (900, 5, []), (90, 90, ["warning"]), (900, 90, ["error"])],
)
def test_stale_data_are_no_alarm_just_after_the_start(old_s, up_s, levels):
    problems = diagnosis.of_data(old_s and (1000 - old_s) * NS, 1000 * NS, up_s)
    assert [each.level for each in problems] == levels


def test_channels_are_summed_up_by_station():
    reports = [channel(f"XX.S{n}..HH{c}", "dead" if n < 7 else "ok") for n in range(20) for c in "ZNE"]
    reports += [channel("XX.S9..BHZ", "unheard"), channel("XX.NEW..HHZ", "unheard")]
    reports += [channel("XX.S9..HNZ", "flat"), channel("XX.S9..VEP", "flat", rate_hz=0.1)]
    reports += [channel("XX.S10..HNZ", "late", 8.0), channel("XX.S11..HNZ", "late", 200.0)]
    assert said(diagnosis.of_channels(reports, 1000)) == [
        "warning: 21 channels silent at XX.S0, XX.S1, XX.S2, XX.S3, XX.S4 and 2 more stations",
        "warning: 1 channel never heard at XX.NEW",
        "warning: 1 channel flat at XX.S9",
        "warning: 1 channel late at XX.S11",
    ]
    assert said(diagnosis.of_channels(reports, 10)) == ["warning: 1 channel flat at XX.S9"]
    assert not said(diagnosis.of_channels([channel("XX.A..HHZ", "unheard")], 1000))


@pytest.mark.parametrize(
    ("free", "total", "levels"), [(100, 4000, []), (1, 8, []), (3, 100, ["warning"]), (0.5, 100, ["error"])]
)
def test_disks(free, total, levels):
    problems = diagnosis.of_disks([Disk("archive", "/data", int(free * GIB), total * GIB)])
    assert [each.level for each in problems] == levels


def test_a_folder_with_broken_settings_that_never_ran(tmp_path):
    run = toy_run(tmp_path)
    for name in ("network", "archive", "orb2dbt"):
        (run.pf / f"{name}.pf").write_text("a &Arr{\n")
    health.publish(run, "ingest", {"XX.A..HHZ": ChannelHealth(100.0)})
    found = msgspec.json.decode(msgspec.json.encode(Monitor(run).sample()))
    assert (found["health"]["level"], found["ring"], found["channel_states"]) == ("down", None, {"dead": 1})
    assert [disk["name"] for disk in found["machine"]["disks"]] == ["run folder"]


def test_a_running_system(tmp_path, request):
    run = toy_run(tmp_path)
    configure(run, {"orb": "$PYTHON -m orbline.services.orb", "summer": f"{TOY} engine", "idle": "sleep 600"})
    request.addfinalizer(lambda: control.stop(run))
    control.start(run)
    monitor = Monitor(run)

    def problems(monitor=monitor):
        return "\n".join(each.text for each in monitor.sample().health.problems if "nearly full" not in each.text)

    until(lambda: (found := monitor.sample()).ring and found.status.tasks[1].backlog == 0)
    now_ns = time.time_ns()
    with OrbClient(run, "feeder") as client:
        client.put([Progress("in", "data", now_ns - 20 * NS), *waves(0, 9), Progress("in", "data", now_ns)])
    found = until(lambda: (found := monitor.sample()).status.tasks[1].to_orb_rate and found)
    assert (found.data_time_ns, found.replay, found.ring.span_s) == (now_ns, False, 20)
    assert found.ring.packets_in_rate > 0 and found.ring.packets_out_rate > 0 and not problems()

    control.restart_task(run, "idle")
    assert not problems()
    os.kill(entries(run)["idle"].pid, signal.SIGKILL)
    until(lambda: "and was restarted: it was killed by SIGKILL" in problems())
    assert "idle died at" in problems(Monitor(run))

    drops.publish(run, "idle", {"missed packets": 7})
    assert "idle missed 7 packets" in problems()

    os.kill(entries(run)["orb"].pid, signal.SIGSTOP)
    found = monitor.sample()
    assert found.ring is None and found.health.level == "error"
