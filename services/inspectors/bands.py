"""What a detector's bands did on one channel. The detector itself runs, and its state is read after every sample."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from orbline import sds
from orbline.channels import sensor_of
from orbline.errors import OrblineError
from orbline.packets import Detection, Waveform
from orbline.segment import Fetch, Segment
from orbline.stations import Stations
from orbline.times import NS, iso

from ..detect import align, state
from ..detect.bank import Bank
from ..detect.settings import Band, DetectSettings

MOST_SAMPLES = 300_000
_WARM_UP_S = (30, 3600)
"""The least and the most."""
_RECURSIVE_WINDOWS = 8
"""After this many windows, a recursive average has forgotten how it started."""
_WATCHED = ("last", "sta_sum", "lta_sum", "filled", "since_gap", "opened", "picked", "armed", "held_lta")


class NoData(OrblineError):
    """The channel has no sample in the span."""


class Dropped(NamedTuple):
    """A trigger that opened, and gave no pick."""

    time_ns: int
    label: str
    """One word: glitch, direction, gap or short."""
    reason: str
    """Reads on from "dropped: ", and names the setting that decided."""


@dataclass(frozen=True)
class BandTrace:
    band: Band
    channels: tuple[str, ...]
    """Whose energy is averaged: the channel, or both horizontals. Picks may be on either."""
    start_ns: int
    rate_hz: float
    filtered: np.ndarray
    """The channel's own, in counts. NaN in gaps, and where the detector takes samples as flat or bad."""
    sta: np.ndarray
    lta: np.ndarray
    """Root mean squares, NaN until they have enough data. The LTA is held while a trigger is open."""
    ratio: np.ndarray
    ready: np.ndarray
    """Whether a rise through thresh would open a trigger."""
    on_times: list[tuple[int, int]]
    picks: list[Detection]
    dropped: list[Dropped]
    corner_scale: float
    sta_s: float
    lta_s: float
    """As adapt_to_rate left them."""

    def span(self, start_ns: int, end_ns: int) -> slice:
        return Segment(self.start_ns, self.rate_hz, self.ratio).span(start_ns, end_ns)


def follow_bands(
    settings: DetectSettings, stations: Stations, fetch: Fetch, channel: str, start_ns: int, end_ns: int
) -> list[BandTrace]:
    """A trace for each band that listens to the channel, which may be none. Raises NoData."""
    if not (bands := settings.bands_of(channel)):
        return []
    own = [packet for packet in fetch([channel], start_ns, end_ns) if packet.count]
    if not own or (grid := Segment.of(own, start_ns, end_ns)).missing(slice(None)) == 1:
        raise NoData(f"there are no data of {channel} from {iso(start_ns)} to {iso(end_ns)}")
    count, rate = len(grid.samples), grid.rate_hz
    if count > MOST_SAMPLES:
        raise OrblineError(f"{channel} has {rate:g} samples a second, so the span may be {MOST_SAMPLES // rate:g} s")
    before, after = np.max([_margins(band, rate) for band in bands], axis=0).tolist()
    after = min(after, MOST_SAMPLES // 10)
    wider = start_ns - round(np.clip(before / rate, *_WARM_UP_S) * NS), grid.time_ns(count + after + 1)
    sensor = sensor_of(channel)
    sisters = {channel, *(sensor + letter for letter in "ZNE123")}
    sisters |= {epoch.channel for epoch in stations.epochs if sensor_of(epoch.channel) == sensor}
    probe = _Probe(settings, stations, "inspect", Counter())
    for packet in fetch(sorted(sisters), *wider):
        probe.add(packet.part(*(sds.index_at(packet, time_ns) for time_ns in wider)))
    return probe.follow(own[-1], grid, after)


def _margins(band: Band, rate_hz: float) -> tuple[int, int]:
    """The samples before a span that bear on it, and those after it in which a pick inside it may still be made."""
    t = state.new_trigger(band, rate_hz)[0]
    averages = (t["sta"] + t["lta"]) * (_RECURSIVE_WINDOWS if t["recursive"] else 1)
    return t["warm_up"] + averages + t["on_max"], t["before"] + max(t["after"], t["nodet"]) + 1


class _Probe(Bank):
    """A bank that can be advanced one sample at a time. Its output does not depend on the steps."""

    def follow(self, packet: Waveform, grid: Segment, after: int) -> list[BandTrace]:
        number, component = divmod(self._find_slot(packet), 3)
        uses = self._triggers["uses"][:, component]
        mine = {self._all_bands[b]: at for at, (s, b) in enumerate(self._owners) if s == number and uses[at]}
        triggers = [mine[band] for band in self._settings.bands_of(packet.channel)]
        # A sample is due half a period after its time, so the first step ends just before the span.
        times_ns = [grid.time_ns(index) for index in range(len(grid.samples) + after + 1)]
        logs, levels, rows = self._step(times_ns, triggers, number, component)
        return [
            self._trace(trigger, component, grid, log, levels, [row for row in rows if row[1]["trigger"] == trigger])
            for trigger, log in zip(triggers, logs, strict=True)
        ]

    def _step(
        self, times_ns: list[int], triggers: list[int], number: int, component: int
    ) -> tuple[list[dict[str, np.ndarray]], np.ndarray, list[tuple[int, Any]]]:
        """Each trigger's state and the conditioned sample after each step, and the output rows with their steps."""
        packets, samples, _ = self._laid_out()
        sensors, counts = self._sensors[: len(self._channels)], np.zeros(state.AHEAD + 1, np.int64)
        out = np.empty((len(samples) + 8) * int(sensors["trigger_count"].sum() + 1), state.OUTPUT)
        # Every field is 8 bytes wide, so one `take` of words copies all that is watched.
        words = self._triggers.view(np.int64)
        places = np.arange(len(words)).view(state.TRIGGER)[triggers]
        fields = {name: places[name] for name in _WATCHED}
        fields["memory"] = places["memory"][:, component, : self._triggers["section_count"].max(), 0]
        columns = {name: each.view(np.int64).reshape(len(triggers), -1) for name, each in fields.items()}
        wanted, level = np.hstack(list(columns.values())), sensors["level"][number]
        log, levels = np.empty((len(times_ns), *wanted.shape), np.int64), np.empty(len(times_ns))
        given, rows = (sensors, self._triggers, self._arena, packets, samples), []
        for step, until_ns in enumerate(times_ns):
            if made := align.advance(*given, until_ns, until_ns, True, math.inf, counts, out, 0)[1]:
                rows += [(step, row) for row in out[:made].copy()]
            words.take(wanted, out=log[step], mode="clip")
            levels[step] = level[component]
        parts = np.split(log, np.cumsum([each.shape[1] for each in columns.values()])[:-1], axis=2)
        typed = {name: part.view(fields[name].dtype) for name, part in zip(fields, parts, strict=True)}
        return (
            [{name: each[:, at].squeeze() for name, each in typed.items()} for at in range(len(triggers))],
            levels,
            rows,
        )

    def _trace(
        self,
        trigger: int,
        component: int,
        grid: Segment,
        log: dict[str, np.ndarray],
        levels: np.ndarray,
        rows: list[tuple[int, Any]],
    ) -> BandTrace:
        (sensor, band_number), t, count = self._owners[trigger], self._triggers[trigger], len(grid.samples)
        band, now = self._all_bands[band_number], {name: each[1 : count + 1] for name, each in log.items()}
        moved = np.diff(log["last"], axis=0)[:count] != 0
        # A section's output is its input times b0, plus what it remembered of earlier samples.
        filtered = levels[1 : count + 1]
        for section in range(t["section_count"]):
            filtered = t["sections"][section, 0] * filtered + log["memory"][:count, section]
        is_open, in_lta = now["opened"] != state.NEVER, np.minimum(now["filled"] - t["sta"], t["lta"])
        has_sta = moved.any(axis=1) & (now["since_gap"] >= t["sta_min"])
        has_lta = moved.any(axis=1) & (in_lta >= t["lta_min"])
        sta = np.sqrt(np.where(has_sta, now["sta_sum"].clip(0) / t["sta"], np.nan))
        lta = np.where(is_open, now["held_lta"], now["lta_sum"].clip(0) / in_lta.clip(1))
        lta = np.sqrt(np.where(has_lta & (lta > 0), lta, np.nan))

        first_ns, end_ns = grid.start_ns, grid.time_ns(count)
        opened, closed = ([int(r["time_ns"]) for _, r in rows if r["kind"] == kind] for kind in (state.ON, state.OFF))
        on_times = zip(opened, [*closed, end_ns], strict=False)
        picks = [self._packet(*row.tolist()) for _, row in rows if row["kind"] == state.PICK]
        return BandTrace(
            band,
            tuple(name for name, used in zip(self._channels[sensor], t["uses"], strict=True) if used),
            grid.start_ns,
            grid.rate_hz,
            np.where(moved[:, component], filtered, np.nan),
            sta,
            lta,
            sta / lta,
            has_sta & has_lta & ~is_open & (now["armed"] != 0),
            [(on_ns, off_ns) for on_ns, off_ns in on_times if off_ns > first_ns and on_ns < end_ns],
            [pick for pick in picks if isinstance(pick, Detection) and first_ns <= pick.time_ns < end_ns],
            sorted(each for each in _dropped(band, grid, log, rows) if first_ns <= each.time_ns < end_ns),
            state.corner_scale(band, grid.rate_hz),
            float(t["sta"] / grid.rate_hz),
            float(t["lta"] / grid.rate_hz),
        )


def _dropped(band: Band, grid: Segment, log: dict[str, np.ndarray], rows: list[tuple[int, Any]]) -> list[Dropped]:
    found = [Dropped(int(row["time_ns"]), *why) for _, row in rows if (why := _why(band, row))]
    # The kernel writes no row for a trigger that ends within nodet_twin.
    opened, told = log["opened"], {step for step, _ in rows}
    for last in np.flatnonzero((opened[:-1] != state.NEVER) & (opened[1:] == state.NEVER)).tolist():
        if last + 1 not in told:
            first = last + 1 - np.count_nonzero(opened[: last + 1] == opened[last])
            reason = f"it lasted {(last + 1 - first) / grid.rate_hz:.2f} s, under nodet_twin {band.nodet_twin:g}"
            found.append(Dropped(grid.time_ns(int(first) - 1), "short", reason))
    return found


def _why(band: Band, row: Any) -> tuple[str, str] | None:
    match row["kind"]:
        case state.GLITCH:
            return "glitch", f"a spike or step, by glitch_ratio {band.glitch_ratio:g}"
        case state.WRONG_SHARE:
            limit = f"above max_horizontal_share {band.max_horizontal_share:g}"
            if row["share"] < band.min_horizontal_share:
                limit = f"below min_horizontal_share {band.min_horizontal_share:g}"
            return "direction", f"the motion is {row['share']:.2f} horizontal, {limit}"
        case state.CUT_SHORT:
            return "gap", "a gap cut the trigger short"
        case state.GAP_EDGE:
            return "gap", "the onset is at the edge of a gap"
    return None
