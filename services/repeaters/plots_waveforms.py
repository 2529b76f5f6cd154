"""Waveforms: a family's members at one station, its core and stack at each, its spectrum, and a single trigger."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from orbline.picture_parts import width_in
from orbline.pictures import BLUE, GREY, INK, RED
from orbline.times import iso

from . import plots
from .model import Record, Shape
from .portrait import Portrait
from .reading import spread

MOST_WIGGLES, MOST_STATIONS = 12, 12
_FROM_CORE = "Seconds from the core's trigger"


def members_figure(portrait: Portrait, station: str = "", narrow: bool = False) -> Figure:
    """In time order under their stack, each scaled to its peak. By default at the station that shows them best."""
    if not portrait.views:
        return _nothing("Aligned waveforms", narrow)
    view, shape = portrait.views[station or next(iter(portrait.views))], portrait.shape
    figure, (top, axes) = plots.panels(width_in(narrow), (0.6, 3.4), 0.15, 0.05, 0.85)
    seconds, rows = plots.seconds_of(shape), plots.to_peak(view.rows, shape.window)
    count, total = len(rows), len(portrait.members)
    plots.heading(
        top, f"{view.channel}: " + (f"all {count}" if count == total else f"{count} of {total:,}") + " members"
    )
    top.plot(seconds, plots.to_peak(view.stack) * -0.65, color=BLUE, lw=0.9)
    plots.shade_margins(top, shape)
    plots.label_rows(top, ["Stack"])
    top.set_xticks([])
    top.spines["bottom"].set_visible(False)
    if count <= MOST_WIGGLES:
        colours = [RED if time_ns == portrait.family.core_ns else INK for time_ns in view.times_ns]
        _wiggles(axes, seconds, rows.clip(-1.3, 1.3), colours)
        plots.shade_margins(axes, shape)
        axes.set_ylim(count - 0.3, -0.7)
    else:
        box = seconds[0], seconds[-1], count - 0.5, -0.5
        axes.imshow(rows, cmap="RdBu_r", vmin=-0.6, vmax=0.6, extent=box, aspect="auto", interpolation="nearest")
        core = np.flatnonzero(view.times_ns == portrait.family.core_ns)
        # The window alone, so that a cycle has pixels enough.
        window_s = seconds[shape.window][[0, -1]]
        axes.plot(np.full(len(core), window_s[1]), core, marker=8, ls="", color=RED, ms=7, clip_on=False)
        top.set_xlim(axes.set_xlim(*window_s))
    shown = spread(range(count), count if count <= MOST_WIGGLES else 7)
    first, last = (iso(int(view.times_ns[at])) for at in (0, -1))
    part = slice(11, 19) if first[:10] == last[:10] else slice(0, 10)
    axes.set_yticks(shown, [iso(int(view.times_ns[at]))[part] for at in shown], fontsize=8.5)
    axes.set_xlabel(_FROM_CORE)
    return figure


def stations_figure(portrait: Portrait, narrow: bool = False) -> Figure:
    """The stations that show the family best, with the correlation of core and stack at the right."""
    if not (names := list(portrait.views)[:MOST_STATIONS]):
        return _nothing("Core and stack", narrow)
    height_in, shape = min(1.0 * len(names) + 0.4, 4.05), portrait.shape
    figure, (axes,) = plots.panels(width_in(narrow), [height_in], 0.42, left_in=0.85, tall=narrow)
    seconds, notes = plots.seconds_of(shape), []
    for row, view in enumerate(portrait.views[name] for name in names):
        core = np.flatnonzero(view.times_ns == portrait.family.core_ns)
        # Alike in size within the window, so that where they differ the shapes do.
        stack = plots.to_peak(view.stack)
        for trace in view.rows[core]:
            trace = trace * stack[shape.window].std() / (trace[shape.window].std() or 1)
            axes.plot(seconds, row - 0.5 * trace.clip(-1.5, 1.5), color=RED, lw=0.8)
        axes.plot(seconds, row - 0.5 * stack, color=BLUE, lw=0.8)
        notes.append(f"{view.cc[core[0]]:.2f}" if len(core) else "-")
    for label, colour in (("Core", RED), ("Stack", BLUE)):
        axes.plot([], color=colour, label=label)
    plots.heading(axes, "Core and stack, and their correlation")
    plots.legend(axes, narrow)
    plots.shade_margins(axes, shape)
    plots.label_rows(axes, names, notes)
    axes.set_xlabel(_FROM_CORE)
    return figure


def spectra(portrait: Portrait) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Frequencies, and amplitude spectra of the window by name. Every station counts alike."""
    shape, found = portrait.shape, dict[str, list[np.ndarray]]({"Members' mean": [], "Core": [], "Stack": []})
    for view in portrait.views.values():
        each = _spectra(view.rows, shape)
        found["Members' mean"].append(each.mean(axis=0))
        found["Core"].extend(each[view.times_ns == portrait.family.core_ns])
        found["Stack"].extend(_spectra(view.stack[None], shape))
    frequencies_hz = np.fft.rfftfreq(shape.length, 1 / shape.processing.rate_hz)
    return frequencies_hz, {name: np.mean(rows, axis=0) for name, rows in found.items() if rows}


def spectrum_figure(portrait: Portrait, narrow: bool = False) -> Figure:
    if not portrait.views:
        return _nothing("Spectrum", narrow)
    figure, (axes,) = plots.panels(width_in(narrow), [1.9], left_in=0.6, tall=narrow)
    frequencies_hz, curves = spectra(portrait)
    highest = max(curve.max() for curve in curves.values()) or 1
    for name, curve in curves.items():
        if colour := {"Core": RED, "Stack": BLUE}.get(name):
            axes.plot(frequencies_hz, curve / highest, color=colour, lw=1, label=name)
        else:
            axes.fill_between(frequencies_hz, curve / highest, color="#d9d9d9", lw=0, label=name)
    plots.heading(axes, "Amplitude spectrum, over all stations")
    plots.legend(axes, narrow)
    axes.set(xlim=(0, _highest_hz(portrait.shape)), ylim=(0, 1.05), xlabel="Frequency (Hz)", yticks=(0, 0.5, 1))
    return figure


def trigger_figure(time_ns: int, record: Record, narrow: bool = False) -> Figure:
    """Each channel scaled to its peak, which stands at the right in counts; and their spectra."""
    shape, stretches = record.shape, record.stretches
    height_in = min(0.5 * len(stretches) + 0.6, max(4.2, 0.2 * len(stretches)))
    figure, (axes, below) = plots.panels(width_in(narrow), (height_in, 1.1), 0.62, 0.85, 0.85, tall=narrow)
    colours = [INK if usable else GREY for usable in record.usable]
    _wiggles(axes, plots.seconds_of(shape), plots.to_peak(stretches), colours)
    axes.axvline(0, color=RED, lw=0.8, zorder=1)
    for label, colour in (("Usable", INK), ("Weak or junk", GREY)):
        axes.plot([], color=colour, label=label)
    plots.heading(axes, f"Trigger at {iso(time_ns)[:22].replace('T', ' ')} UTC")
    plots.legend(axes, narrow)
    plots.shade_margins(axes, shape)
    peaks = np.nanmax(np.abs(stretches), axis=1, initial=0)
    names = [".".join(channel.split(".")[:2]) for channel in record.channels]
    plots.label_rows(axes, names, [f"{peak:,.0f}" if 10 <= peak < 1e6 else f"{peak:.1e}" for peak in peaks])
    axes.set_xlabel("Seconds from the trigger")
    frequencies_hz = np.fft.rfftfreq(shape.length, 1 / shape.processing.rate_hz)
    for spectrum, colour in zip(plots.to_peak(_spectra(np.nan_to_num(stretches), shape)), colours, strict=True):
        below.plot(frequencies_hz, spectrum, color=colour, lw=0.6, alpha=0.6)
    plots.heading(below, "Amplitude spectra")
    below.set(xlim=(0, _highest_hz(shape)), ylim=(0, 1.05), xlabel="Frequency (Hz)", yticks=(0, 1))
    return figure


def _spectra(stretches: np.ndarray, shape: Shape) -> np.ndarray:
    """Of equal power. Only the window's ends are tapered, as the onset lies near its start."""
    windows, steps = stretches[:, shape.window], np.arange(shape.length)
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(steps, steps[::-1]) / (0.05 * shape.length), 1)) ** 2
    sizes = np.abs(np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper))
    norms = np.linalg.norm(sizes, axis=1, keepdims=True)
    return sizes / np.where(norms > 0, norms, 1)


def _highest_hz(shape: Shape) -> float:
    return min(1.5 * shape.processing.high_hz or np.inf, shape.processing.rate_hz / 2)


def _wiggles(axes: Axes, seconds: np.ndarray, rows: np.ndarray, colours: list[str]) -> None:
    lines = [np.column_stack([seconds, at - 0.52 * row]) for at, row in enumerate(rows)]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7))


def _nothing(title: str, narrow: bool) -> Figure:
    figure, (axes,) = plots.panels(width_in(narrow), [0.8])
    plots.heading(axes, title)
    plots.say_empty(axes, "No station recorded two of these members well")
    axes.set_axis_off()
    return figure
