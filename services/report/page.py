"""The bulletin's HTML. It has no script, and its pictures are inside it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from orbline import htmlpage, pictures
from orbline.db import Summary
from orbline.figures import age, counted
from orbline.htmlpage import Markup, embedded, image, table, tag, text
from orbline.spans import Span
from orbline.stations import Stations
from orbline.times import NS, iso

from . import charts, maps, noise_charts, psd, words
from .frequency import Fit
from .noise import ChannelNoise, Survey
from .quakes import POSSIBLE, Quakes
from .sizes import Sizes

GENERATOR = "orbline report"
MOST_LISTED, LARGEST_LISTED = 2000, 10
_DPI = 170
_CHANNELS_A_PICTURE = 4 * noise_charts.COLUMNS
_NOISE_PERIODS_S = (0.125, 1.0, 8.0)
_STYLE = """
body { color: #2b2b2b; background: #fff; max-width: 62rem } p { margin: .4rem 0; max-width: 52rem } a { color: #0072b2 }
h1 { font-size: 1.8rem } h2 { font-size: 1.25rem; margin-top: 2.2rem; padding-top: .8rem; border-top: 1px solid #ddd }
h3 { font-size: 1rem; margin: 1rem 0 .2rem } h2, h3 { break-after: avoid }
img { display: block; width: 100%; margin: .6rem 0 } table { font-size: 14px; margin: .5rem 0 }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: .6rem; margin: 1rem 0 }
dl div { background: #f3f6f8; border-radius: 6px; padding: .5rem .8rem }
.note { font-size: 14px } dt { font-size: 13px; color: #555 } dd { margin: 0; font-size: 1.3rem; font-weight: 600 }
.verdict { font-weight: 600 } .caution { border-left: 3px solid #e6b800; padding-left: .6rem }
summary { cursor: pointer; color: #0072b2; margin: .6rem 0 } @media print { nav { display: none } }
"""


class Bulletin(NamedTuple):
    title: str
    remarks: Sequence[str]
    quakes: Quakes
    span: Span
    sizes: Sizes
    stations: Stations
    positions: maps.Positions
    noise: Survey


def render(bulletin: Bulletin) -> bytes:
    quakes, scene = bulletin.quakes, maps.Scene(bulletin.quakes, bulletin.positions)
    chapters = {"Map": _map(scene)}
    if len(quakes):
        chapters["Depth sections"] = _sections(scene)
        chapters["Rates and magnitudes"] = _history(quakes, bulletin.span)
        chapters["Inter-event times"] = _intervals(quakes, bulletin.span)
        chapters["Frequency-magnitude"] = _frequency(quakes, bulletin.sizes)
        chapters["Events"] = _events(quakes)
    chapters["Station noise"] = _noise(bulletin.noise, bulletin.stations)
    anchors = {heading: heading.lower().replace(" ", "-") for heading in chapters}
    parts = [tag("h1", bulletin.title), *_summary(bulletin)]
    parts.append(tag("nav", *(tag("a", heading, href=f"#{anchor}") for heading, anchor in anchors.items())))
    parts += [tag("section", tag("h2", heading), *own, id=anchors[heading]) for heading, own in chapters.items()]
    return htmlpage.page(bulletin.title, _STYLE, parts, GENERATOR)


def _picture(figure: Figure, about: str) -> Markup:
    figure.set_dpi(_DPI)
    return image(embedded(pictures.render(figure), "png"), about)


def _note(*sentences: str) -> Markup:
    return text(" ".join(filter(None, sentences)), "note")


def _summary(bulletin: Bulletin) -> Iterator[Markup]:
    quakes, fit = bulletin.quakes, bulletin.sizes.whole
    if not len(quakes):
        yield text("There are no events" + " in this selection" * bool(bulletin.remarks) + ".", "verdict")
    else:
        first, last = (words.utc(int(time_ns)) for time_ns in quakes.time_ns[[0, -1]])
        yield text(f"Events from {first} to {last} UTC." if len(quakes) > 1 else f"One event, at {first} UTC.")
    if bulletin.remarks:
        yield _note(*bulletin.remarks)
    if len(quakes):
        facts = {
            "Events": f"{len(quakes):,}",
            "Largest": next(map(_magnitude, quakes.largest(1)), "-"),
            "Median depth": f"{np.median(quakes.depth_km):z.1f} km",
            "Completeness": words.completeness(fit),
            "b-value": words.b_value(fit),
            "Stations": f"{len(bulletin.positions):,}",
        }
        yield tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in facts.items()))


def _map(scene: maps.Scene) -> Iterator[Markup]:
    yield _picture(maps.draw_map(scene), "Map of epicentres and stations")
    yield _note(
        "The right map enlarges the box on the left." * bool(scene.close),
        "The dashed lines are the depth sections." * bool(scene.sections),
        "Coasts and borders are Natural Earth's at 1:50 million, and may be kilometres off.",
    )


def _sections(scene: maps.Scene) -> Iterator[Markup]:
    yield _picture(maps.draw_sections(scene), "Depths of the events along two lines")
    outside, unmeasured = int((~scene.shown).sum()), int((scene.shown & ~scene.quakes.depth_measured).sum())
    yield _note(
        "Events are projected on the direction in which they spread most, and across it. The axes differ in scale.",
        f"Far from the others, and left out: {counted(outside, 'event')}." * bool(outside),
        f"The depth of {counted(unmeasured, 'event')} is fixed or not constrained." * bool(unmeasured),
    )


def _history(quakes: Quakes, span: Span) -> Iterator[Markup]:
    yield _picture(charts.draw_history(quakes, span), "Rate of events, and their magnitudes against time")
    unsized, bounded = int((~quakes.sized).sum()), int(quakes.lower_bound.sum())
    yield _note(
        "The first and the last bar may cover less time than the others.",
        f"Without a magnitude: {counted(unsized, 'event')}." * bool(unsized),
        f"With only a lower bound, as when records clip: {counted(bounded, 'event')}." * bool(bounded),
    )


def _intervals(quakes: Quakes, span: Span) -> Iterator[Markup]:
    intervals_s = np.diff(quakes.time_ns) / NS
    if not intervals_s.any():
        yield text("This needs two events at different times.")
        return
    yield _picture(charts.draw_intervals(quakes, span), "Times between successive events")
    variation, together = intervals_s.std() / intervals_s.mean(), int((intervals_s == 0).sum())
    yield _note(
        f"The median is {age(float(np.median(intervals_s)))} and the mean {age(float(intervals_s.mean()))}.",
        "The red curve is that of independent events at the same mean rate.",
        f"The coefficient of variation is {variation:.2f}: 1 for those, and more for clusters." * (len(quakes) > 10),
        f"Not drawn: {counted(together, 'interval')} of zero." * bool(together),
    )


def _frequency(quakes: Quakes, sizes: Sizes) -> Iterator[Markup]:
    yield text(words.verdict(sizes), "verdict")
    yield from (text(caution, "caution") for caution in words.cautions(sizes))
    if (whole := sizes.whole) is None:
        return
    yield _picture(charts.draw_frequency(whole), "Numbers of events by magnitude")

    def row(name: str, fit: Fit) -> list[str]:
        doubt = f" ± {fit.completeness_error:.2f}" if fit.method not in ("", "given") else ""
        complete, a = f"{fit.complete_events:,}" if fit.method else "-", f"{fit.law.a:.2f}" if fit.law else "-"
        return [name, f"{fit.bins.counts.sum():,}", words.completeness(fit) + doubt, complete, words.b_value(fit), a]

    if whole.method:
        rows = [row(name, fit) for name, fit in (("All", whole), *sizes.by_type)]
        if sizes.positive:
            b, error, count = sizes.positive
            rows.append(["b-positive", f"{count:,} rises", "-", "-", f"{b:.2f} ± {error:.2f}", "-"])
        yield table(("Magnitudes", "Events", "Completeness", "At or above it", "b", "a"), rows)
    others = int((~quakes.natural).sum())
    yield _note(
        words.method(whole),
        "b-positive uses only the rises in magnitude from one complete event to the next." * bool(sizes.positive),
        f"Left out as blasts or other kinds than earthquakes: {counted(others, 'event')}." * bool(others),
    )


def _events(quakes: Quakes) -> Iterator[Markup]:
    if len(quakes) <= 2 * LARGEST_LISTED:
        yield _event_table(quakes.events)
        return
    if largest := quakes.largest(LARGEST_LISTED):
        yield from (tag("h3", "The largest"), _event_table(largest))
    if len(quakes) <= MOST_LISTED:
        yield tag("details", tag("summary", f"All {len(quakes):,} in time order"), _event_table(quakes.events))
    else:
        yield _note(f"Only up to {MOST_LISTED:,} events are listed here; orbline export writes any number.")


def _event_table(events: Sequence[Summary]) -> Markup:
    def row(event: Summary) -> list[str]:
        place = f"{event.latitude:z.4f}", f"{event.longitude:z.4f}", f"{event.depth_km:z.1f}"
        remarks = ", ".join(each.replace("_", " ") for each in (*event.flags, event.review) if each)
        rms = "-" if event.rms_s is None else f"{event.rms_s:.2f}"
        time = iso(event.time_ns)[:22].replace("T", " ")
        return [str(event.evid), time, *place, _magnitude(event), str(event.picks or "-"), rms, event.author, remarks]

    headings = "Id", "Time (UTC)", "Latitude", "Longitude", "Depth, km", "Magnitude", "Picks", "RMS, s", "Author", ""
    return table(headings, map(row, events))


def _magnitude(event: Summary) -> str:
    if event.magnitude is None or not POSSIBLE[0] <= event.magnitude <= POSSIBLE[1]:
        return "-"
    return f"{event.magtype or 'M'} {'≥ ' * event.lower_bound}{event.magnitude:z.1f}"


def _noise(survey: Survey, stations: Stations) -> Iterator[Markup]:
    if (channels := survey.channels) and survey.span:
        limits = noise_charts.common_limits(channels, 10, 90)
        yield _picture(noise_charts.draw_medians(channels, stations), "Median noise of every channel")
        yield _note(
            f"Probabilistic power spectral densities (PPSD) of ground acceleration, from {words.utc(survey.span[0])}",
            f"to {words.utc(survey.span[1])} UTC, of at most {survey.most_hours} hours a channel. Windows overlap by",
            "half, and those with earthquakes are kept. Below, the black line is the channel's median.",
            "Where only the gain is known, levels hold in the sensor's flat band alone."
            * any(each.gain_only for each in channels),
        )
        for at in range(0, len(channels), _CHANNELS_A_PICTURE):
            own = channels[at : at + _CHANNELS_A_PICTURE]
            yield _picture(noise_charts.draw_densities(own, limits), f"PPSD of {own[0].channel} to {own[-1].channel}")
        levels = (f"Median at {period_s:g} s, dB" for period_s in _NOISE_PERIODS_S)
        listed = table(("Channel", "Windows", "Window, s", *levels, "Windows left out"), map(_noise_row, channels))
        yield tag("details", tag("summary", "The medians as a table"), listed)
    else:
        yield text(survey.absent)
    for reason, names in survey.unmeasured.items():
        yield tag("details", tag("summary", f"Not measured, {counted(len(names), 'channel')}: {reason}"), _note(*names))


def _noise_row(noise: ChannelNoise) -> list[str]:
    medians = noise.percentiles(50)[0, np.searchsorted(psd.PERIODS_S, _NOISE_PERIODS_S)]
    left_out = ", ".join(f"{count} with {reason}" for reason, count in noise.left_out.items())
    levels = ("-" if math.isnan(level) else f"{level:.0f}" for level in medians)
    return [noise.channel, str(len(noise.rows)), str(noise.window_s), *levels, left_out]
