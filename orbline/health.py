"""What the live ingest knows of each channel, kept in a file for the status commands."""

import contextlib
from collections.abc import Mapping
from typing import Literal, NamedTuple

import msgspec

from orbline.channels import codes
from orbline.rundir import RunDir
from orbline.stations import Stations
from orbline.times import EARLIEST_NS, NS, iso

_AHEAD_NS = 5 * NS
_OVERDUE_S = 20
"""Beyond two records' time. When all channels stop at once, the data clock leaves none behind."""
DEAD_S = 120
"""A channel is dead after this long without a packet; a slow one, after the time of 2,000 samples."""

FAULTS = {
    "gaps": "A packet starts more than half a sample after the last one ended. It is kept.",
    "disordered": "A packet is older than the newest, and covers a time not yet covered. It is kept.",
    "repeated": "A recent packet came again. It is dropped.",
    "overlaps": "Other samples came for a time already covered. Those are set aside, and the rest is kept.",
    "future": "A packet is dated too far ahead. It is set aside.",
    "drifts": "Small steps in time have added up to half a sample. Packets keep their own times.",
    "rate_changes": "The sample rate changed by more than 0.01%. It is kept.",
    "odd_rates": "A single packet has a lower rate than those round it. It is set aside.",
    "flat": "All samples of a packet are equal. It is kept.",
    "not_finite": "A packet holds NaN or infinity. It is kept.",
    "corrupt": "A record's samples cannot be decoded. It is set aside.",
}


class ChannelHealth(msgspec.Struct, array_like=True):
    rate_hz: float = 0.0
    end_ns: int = EARLIEST_NS
    """Of its newest data."""
    heard_ns: int = 0
    """When its last packet came, by the wall clock."""
    packets: int = 0
    flat: bool = False
    """Whether its last packet was."""
    late: bool = False
    """The data clock does not wait for it."""
    faults: dict[str, int] = {}
    record_s: float = 0.0
    """The length of its last packet."""


State = Literal["ok", "late", "ahead", "flat", "dead", "unheard"]


class Report(NamedTuple):
    channel: str
    state: State
    rate_hz: float | None
    latency_s: float | None
    """How old its newest sample is."""
    last_sample: str | None
    packets: int
    faults: dict[str, int]


def publish(run: RunDir, task: str, channels: dict[str, ChannelHealth]) -> None:
    """Not flushed, and skipped on a full disk: the ingest's checkpoint holds the same."""
    partial = run.state / f".{task}.channels.partial"
    with contextlib.suppress(OSError):
        partial.write_bytes(msgspec.msgpack.encode(channels))
        partial.replace(run.state / f"{task}.channels")


def published(run: RunDir) -> dict[str, ChannelHealth]:
    """From every ingest task. Where several have a channel, the one that heard it last holds."""
    found: list[tuple[str, ChannelHealth]] = []
    for path in run.state.glob("*.channels"):
        with contextlib.suppress(OSError, msgspec.DecodeError):
            found += msgspec.msgpack.decode(path.read_bytes(), type=dict[str, ChannelHealth]).items()
    return dict(sorted(found, key=lambda item: (item[0], item[1].heard_ns)))


def survey(run: RunDir, stations: Stations, now_ns: int, in_ring: Mapping[str, int] | None = None) -> list[Report]:
    """Every channel that was ever heard, and those that the station file says should be there now.

    `in_ring` says where channels' data end in the orb. That is all that is known of those from another host.
    """
    reports = {
        epoch.channel: Report(epoch.channel, "unheard", epoch.rate_hz, None, None, 0, {})
        for epoch in stations.epochs
        if epoch.start_ns <= now_ns < epoch.end_ns and codes(epoch.channel).channel
    }
    heard = published(run)
    others = {name: end_ns for name, end_ns in (in_ring or {}).items() if name not in heard}
    if any(now_ns - end_ns < DEAD_S * NS for end_ns in others.values()):  # Else they may be a replay's.
        for name, end_ns in others.items():
            rate_hz, latency_s = reports[name].rate_hz if name in reports else None, round((now_ns - end_ns) / NS, 1)
            state: State = "dead" if _is_dead(latency_s, rate_hz) else "ahead" if end_ns > now_ns + _AHEAD_NS else "ok"
            reports[name] = Report(name, state, rate_hz, latency_s, iso(end_ns), 0, {})
    reports.update((name, _report(name, each, now_ns)) for name, each in heard.items())
    return sorted(reports.values(), key=lambda report: report.channel)


def _report(name: str, channel: ChannelHealth, now_ns: int) -> Report:
    silent_s, end_ns = (now_ns - channel.heard_ns) / NS, channel.end_ns
    dead = _is_dead(silent_s, channel.rate_hz)
    late = channel.late or silent_s > _OVERDUE_S + 2 * channel.record_s
    latency_s, last = (round((now_ns - end_ns) / NS, 1), iso(end_ns)) if channel.packets else (None, None)
    ahead = end_ns > channel.heard_ns + _AHEAD_NS
    state: State = "dead" if dead else "flat" if channel.flat else "ahead" if ahead else "late" if late else "ok"
    return Report(name, state, channel.rate_hz or None, latency_s, last, channel.packets, channel.faults)


def _is_dead(silent_s: float, rate_hz: float | None) -> bool:
    return silent_s > max(DEAD_S, 2000 / (rate_hz or 100))
