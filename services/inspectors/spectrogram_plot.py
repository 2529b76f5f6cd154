"""The spectrogram inspector's two pictures: one record, and the spectra of many."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from orbline import filters
from orbline.channels import station_of
from orbline.pictures import FAINT, GREEN, GREY, INK, PHASE_COLOURS, new_figure
from orbline.segment import Segment
from orbline.times import NS

from .spectral_records import FREQUENCIES_HZ, USABLE, Record
from .spectrogram import TITLES, BandScore, Finding, heading, why_unmeasured

_LOWEST_HZ = 0.8
_FRAME_S, _FRAMES = 0.8, 500
_NARROW_IN = 4.2


def record_figure(record: Record, findings: Mapping[str, Finding], narrow: bool = False) -> Figure:
    """`narrow` puts everything in one column, for a phone."""
    shown = [
        (phase, *each) for phase, group in (("P", record.vertical), ("S", record.horizontal)) for each in group.items()
    ]
    height_in = 1.2 + 2.3 * len(shown)
    if narrow:
        figure = new_figure(_NARROW_IN, height_in + 6.4)
        left, right = figure.subfigures(2, 1, squeeze=False, height_ratios=(height_in, 6.4)).flat
    else:
        figure = new_figure(12, max(height_in, 6.4))
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(2, 1), wspace=0.03).flat
    left.suptitle(heading(record), x=0.01, ha="left", fontsize=9.5 if narrow else 11)
    rows = left.subplots(2 * len(shown), 2, sharex="col", width_ratios=(24, 1), height_ratios=(1, 2) * len(shown))
    scale = Normalize(0, 25)
    for (phase, channel, segment), (trace, corner), (image, side) in zip(shown, rows[::2], rows[1::2], strict=True):
        _trace(trace, record, phase, channel, segment)
        mesh = _spectrogram(image, record, segment, scale)
        for axes in (trace, image):
            _onsets(axes, record, named=axes is rows[0, 0])
        side.set(yscale="log", ylim=image.get_ylim())
        for place, band in enumerate(findings[phase].bands):
            side.plot((place, place), _corners(band, 1e4), color=GREY, linewidth=2.5, solid_capstyle="butt")
        corner.set_axis_off()
        side.set_axis_off()
    rows[0, 1].set_xlim(-0.6, max(len(findings["P"].bands), len(findings["S"].bands), 1) - 0.4)
    rows[1, 1].set_title("Bands", loc="right", fontsize=8, fontweight="normal", color=GREY)
    rows[-1, 0].set_xlabel("Seconds after the origin time")
    left.colorbar(
        mesh, ax=rows[:, 0], location="bottom", shrink=0.5, aspect=35, pad=0.01, label="dB above the noise before P"
    )
    top_hz = USABLE * max(segment.rate_hz for *_, segment in shown)
    notes = why_unmeasured(findings)
    for phase, axes in _panels(right.subfigures(2, 1), findings, top_hz, notes).items():
        axes.plot(FREQUENCIES_HZ, findings[phase].spectrum.ratios()[0], color=PHASE_COLOURS[phase], linewidth=2)
        _ratio_axis(axes)
    return figure


def survey_figure(findings: Mapping[str, Finding], narrow: bool = False) -> Figure:
    figure = new_figure(_NARROW_IN, 9.4) if narrow else new_figure(12, 5.6)
    parts = figure.subfigures(2, 1) if narrow else figure.subfigures(1, 2, wspace=0.04)
    top_hz = USABLE * max((power.rate_hz for each in findings.values() for power in each.spectrum.powers), default=100)
    notes = {phase: "No records could be measured." for phase, each in findings.items() if not each.spectrum.powers}
    for phase, axes in _panels(parts, findings, top_hz, notes).items():
        spectrum, _, weak = findings[phase]
        ratios, colour = spectrum.ratios(), PHASE_COLOURS[phase]
        stations = np.array([station_of(each.channel) for each in spectrum.powers])
        low, middle, high = _quartiles(ratios)
        axes.plot(FREQUENCIES_HZ, middle, color=colour, linewidth=2.2, label="Median", zorder=3)
        axes.fill_between(FREQUENCIES_HZ, low, high, color=colour, alpha=0.15, linewidth=0, label="Quartiles")
        if weak.any():
            axes.plot(FREQUENCIES_HZ, _quartiles(ratios[weak])[1], "--", color=INK, label="Weak records", zorder=3)
        for number, station in enumerate(np.unique(stations)):
            line, label = _quartiles(ratios[stations == station])[1], None if number else "Each station"
            axes.plot(FREQUENCIES_HZ, line, color=GREY, linewidth=0.6, alpha=0.6, label=label)
        _ratio_axis(axes, headroom=0.2)
        axes.legend(loc="upper left", ncols=2 if narrow else 4, fontsize=8.5, columnspacing=1.2, borderaxespad=0.2)
    return figure


def _trace(axes: Axes, record: Record, phase: str, channel: str, segment: Segment) -> None:
    values = segment.filtered(lambda hz: hz**2 / np.hypot(hz**2, _LOWEST_HZ**2), 0.3)
    seconds = _seconds(record, segment, np.arange(len(values)))
    axes.plot(seconds, np.where(np.isnan(segment.samples), np.nan, values), color=INK, linewidth=0.5)
    if windows := record.windows(phase):
        before_s, start_s, end_s = ((each - record.event.time_ns) / NS for each in windows)
        axes.axvspan(before_s, start_s, color=FAINT, alpha=0.5, linewidth=0, zorder=0)
        axes.axvspan(start_s, end_s, color=PHASE_COLOURS[phase], alpha=0.15, linewidth=0, zorder=0)
    axes.set_title(channel, fontsize=9.5, pad=13 if channel == next(iter(record.vertical or record.horizontal)) else 3)
    axes.set_ylabel("Counts")
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value / 1e3:g}k" if abs(value) >= 1e3 else f"{value:g}")
    )
    axes.spines["bottom"].set_visible(False)
    axes.tick_params(bottom=False)
    axes.set_xlim(seconds[0], seconds[0] + len(seconds) / segment.rate_hz)


def _spectrogram(axes: Axes, record: Record, segment: Segment, scale: Normalize) -> Any:
    """Each frequency is set against its own noise, as in a detector's band. The shared scale is widened to fit."""
    steps = np.diff(segment.samples, prepend=np.nan)
    steps = np.pad(steps, (0, max(32 - len(steps), 0)), constant_values=np.nan)
    length = max(round(_FRAME_S * segment.rate_hz), len(steps) // 100, 16)
    starts = np.arange(0, len(steps) - length, max(len(steps) // _FRAMES, 1))
    frames = steps[starts[:, None] + np.arange(length)]
    power = np.abs(np.fft.rfft(frames * np.hanning(length), 4 * length)) ** 2
    whole = power.sum(axis=1) > 0
    quiet = whole & (starts + length <= segment.span(record.onsets["P"].time_ns, segment.start_ns).start)
    noise = np.median(power[quiet if quiet.any() else whole], axis=0) if whole.any() else np.nan
    decibels = 10 * np.log10(np.maximum(power / np.maximum(noise, 1e-300), 1e-3))[:, 1:].T
    frequencies_hz = np.fft.rfftfreq(4 * length, 1 / segment.rate_hz)[1:]
    mesh = axes.pcolormesh(
        _seconds(record, segment, starts + length / 2),
        frequencies_hz,
        decibels,
        cmap="Greys",
        norm=scale,
        rasterized=True,
    )
    if whole.any():
        scale.vmax = max(scale.vmax or 0, np.percentile(decibels[:, whole], 99.5))
    axes.set(yscale="log", ylim=(min(1.0, segment.rate_hz / 20), segment.rate_hz / 2), ylabel="Hz")
    _plain(axes.yaxis, (1, 3))
    return mesh


def _seconds(record: Record, segment: Segment, indexes: np.ndarray) -> np.ndarray:
    return (segment.start_ns - record.event.time_ns) / NS + indexes / segment.rate_hz


def _onsets(axes: Axes, record: Record, named: bool) -> None:
    for phase, (time_ns, picked) in record.onsets.items():
        at_s, colour = (time_ns - record.event.time_ns) / NS, PHASE_COLOURS[phase]
        axes.axvline(at_s, color=colour, linewidth=1.1, linestyle="-" if picked else "--")
        if named:
            text, side = f"{phase} {'picked' if picked else 'predicted'}", "right" if phase == "P" else "left"
            axes.text(at_s, 1.02, text, transform=axes.get_xaxis_transform(), color=colour, ha=side, fontsize=8.5)


def _panels(parts: Any, findings: Mapping[str, Finding], top_hz: float, notes: Mapping[str, str]) -> dict[str, Axes]:
    """Empty axes over the bands for each phase, or else its note."""
    found, rows = {}, max(len(each.bands) for each in findings.values())
    for part, (phase, finding) in zip(parts, findings.items(), strict=True):
        axes, strip = part.subplots(2, sharex=True, height_ratios=(9, 0.3 + 0.9 * min(rows, 8)))
        axes.set_title(TITLES[phase])
        if phase in notes:
            axes.text(0.5, 0.5, notes[phase], transform=axes.transAxes, ha="center", color=GREY)
            axes.set_axis_off()
            strip.set_axis_off()
            continue
        strip.set(
            xscale="log", xlim=(_LOWEST_HZ, max(top_hz, 2.0)), ylim=(max(rows, 1) - 0.4, -1), yticks=[], xlabel="Hz"
        )
        _bands(strip, finding.bands)
        _plain(strip.xaxis, (1, 2, 5))
        axes.grid(True)
        axes.tick_params(which="both", bottom=False)
        axes.axhline(1, color=GREY, linewidth=0.8)
        found[phase] = axes
    return found


def _bands(strip: Axes, bands: Sequence[BandScore]) -> None:
    left_hz, right_hz = strip.get_xlim()
    for row, band in enumerate(bands):
        low_hz, high_hz = np.clip(_corners(band, right_hz), left_hz, right_hz)
        colour = GREEN if band.suggested else GREY
        strip.plot((low_hz, high_hz), (row, row), color=colour, linewidth=3, solid_capstyle="butt")
        text = f"{'suggested' if band.suggested else 'present'}  {band.filter}"
        at_hz, side = (low_hz, "left") if low_hz * high_hz < left_hz * right_hz else (high_hz, "right")
        strip.annotate(
            text, (at_hz, row), (0, 3.5), textcoords="offset points", ha=side, fontsize=8, color=INK, in_layout=False
        )
    strip.spines["left"].set_visible(False)


def _corners(band: BandScore, top_hz: float) -> tuple[float, float]:
    low_hz, high_hz = filters.passband(band.filter)
    return max(low_hz, 0.01), min(high_hz, top_hz)


def _ratio_axis(axes: Axes, headroom: float = 0.0) -> None:
    axes.set(yscale="log", ylabel="Ratio of amplitudes")
    low, high = min(axes.get_ylim()[0], 0.7), max(axes.get_ylim()[1], 5.0)
    axes.set_ylim(low, high * (high / low) ** headroom)
    _plain(axes.yaxis, (1, 2, 5) if high / low < 200 else (1,))


def _plain(axis: Any, steps: tuple[int, ...]) -> None:
    axis.set_major_locator(LogLocator(subs=steps, numticks=20))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _quartiles(ratios: np.ndarray) -> np.ndarray:
    """NaN at frequencies that under a third of the records have, where the curve would be another set's."""
    enough, found = 3 * np.isfinite(ratios).sum(axis=0) >= len(ratios), np.full((3, ratios.shape[1]), np.nan)
    found[:, enough] = np.nanpercentile(ratios[:, enough], (25, 50, 75), axis=0)
    return found
