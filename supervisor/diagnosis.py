"""Says in words what is wrong. Each function looks at one kind of evidence, and none does any I/O."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from orbline.channels import station_of
from orbline.figures import age, counted, size
from orbline.health import Report
from orbline.times import NS

from .snapshot import Disk, Health, Problem
from .status import Status, is_stuck
from .task import State

STARTING_S = 120.0
"""For this long after the start, data that have not come yet are no alarm."""
_STALE_S, _VERY_STALE_S = 60.0, 600.0
_BEHIND_S = 30.0
_FEW_PACKETS = 1000
_SEISMIC_HZ = 10
_NAMED_STATIONS = 5
_CHANNEL_WORDS = {"dead": "silent", "unheard": "never heard", "flat": "flat", "late": "late", "ahead": "dated ahead"}


def verdict(running: bool, problems: list[Problem]) -> Health:
    problems = sorted(problems, key=lambda problem: problem.level != "error")
    if not running:
        return Health("down", "System is down", problems)
    if not problems:
        return Health("ok", "All is well", [])
    return Health(problems[0].level, counted(len(problems), "problem"), problems)


def of_status(status: Status) -> Iterator[Problem]:
    """A task that is not working is an error. What a working one complains of is a warning, but for a stall."""
    working = tuple(f"{task.name}: " for task in status.tasks if task.state == State.RUNNING and not is_stuck(task))
    mild = (*working, *(f"{job.name}: " for job in status.jobs), "an edit is not in force")
    for text in status.problems:
        yield Problem("warning" if text.startswith(mild) and " stalled: " not in text else "error", text)


def of_deaths(status: Status, deaths: Sequence[tuple[str, str]]) -> Iterator[Problem]:
    """`deaths` has the task and the time of each recent one, oldest first. A task that is still down has a trouble."""
    counts, times = Counter(name for name, _ in deaths), dict(deaths)
    for task in status.tasks:
        if (count := counts[task.name]) and task.state in (State.RUNNING, State.WAITING):
            again = f" ({count} times in a minute)" if count > 1 else ""
            text = f"{task.name} died at {times[task.name][11:19]} UTC and was restarted{again}: it {task.last_ending}"
            yield Problem("error" if count > 2 else "warning", text)


def of_backlog(name: str, backlogs: Sequence[int], packets_in_rate: float, held: int) -> Iterator[Problem]:
    """`backlogs` are the task's of the last half minute, and `held` the packets that the ring has room for."""
    if min(backlogs) < _FEW_PACKETS:  # One that it has just worked off, or has only just got, is a burst.
        return
    now = backlogs[-1]
    growing = now > 1.2 * backlogs[0]
    if now > held / 2 and growing:
        yield Problem("error", f"{name} is {now:,} packets behind and losing ground; it will miss data")
    elif now > packets_in_rate * (_BEHIND_S / 3 if growing else _BEHIND_S):
        yield Problem("warning", f"{name} is {now:,} packets behind" + (" and losing ground" if growing else ""))


def of_missed(missed: Mapping[str, int]) -> Iterator[Problem]:
    for name, count in missed.items():
        if count > 0:
            yield Problem("error", f"{name} missed {counted(count, 'packet')}: overwritten before it read them")


def of_data(data_time_ns: int | None, now_ns: int, up_s: float) -> Iterator[Problem]:
    """For a live system with an ingest. The time is None if no live data have come."""
    if data_time_ns is None:
        if up_s > _STALE_S:
            yield Problem("error", "no data have come since the start; check the servers and folders in ingest.pf")
    elif (behind_s := (now_ns - data_time_ns) / NS) > _STALE_S and up_s > _STALE_S / 2:
        yield Problem("error" if behind_s > _VERY_STALE_S else "warning", f"the newest data are {age(behind_s)} old")


def of_channels(reports: Sequence[Report], up_s: float) -> Iterator[Problem]:
    """A line for each state, which names the stations."""
    heard = {station_of(report.channel) for report in reports if report.state != "unheard"}
    troubled: dict[str, Counter[str]] = defaultdict(Counter)
    for report in reports:
        if _matters(report, heard):
            troubled[report.state][station_of(report.channel)] += 1
    for state, word in _CHANNEL_WORDS.items():
        if (stations := troubled[state]) and (state == "flat" or up_s > STARTING_S):
            names, more = sorted(stations)[:_NAMED_STATIONS], len(stations) - _NAMED_STATIONS
            where = ", ".join(names) + (f" and {counted(more, 'more station')}" if more > 0 else "")
            most = state == "dead" and len(stations) > len(heard) / 2
            yield Problem("error" if most else "warning", f"{counted(stations.total(), 'channel')} {word} at {where}")


def _matters(report: Report, heard: set[str]) -> bool:
    if report.state == "unheard":  # Station files list much that is never sent.
        return bool(heard) and station_of(report.channel) not in heard
    if report.state == "late":
        return (report.latency_s or 0) > _STALE_S / 2
    if report.state == "flat":  # A slow channel may be a voltage or a clock's quality.
        return (report.rate_hz or 0) >= _SEISMIC_HZ
    return report.state in ("dead", "ahead")


def of_disks(disks: Sequence[Disk]) -> Iterator[Problem]:
    """Both the share and the amount count: a twentieth of a large disk lasts for weeks."""
    for disk in disks:
        if disk.free < min(disk.total / 20, 20 << 30):
            urgent = disk.free < min(disk.total / 100, 1 << 30)
            text = f"the disk of the {disk.name} is nearly full: {size(disk.free)} free at {disk.path}"
            yield Problem("error" if urgent else "warning", text)
