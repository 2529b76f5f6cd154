"""The tuner's report: one HTML file that needs no other."""

from collections.abc import Iterable

from orbline import filters, htmlpage, pictures
from orbline.compare import CatalogueEvent
from orbline.htmlpage import embedded, image, table, tag, text
from orbline.times import iso

from . import charts, summary
from .budget import Budget
from .tuner import Tuning

_MOST_MISSED = 50
_STYLE = """
body { color: #2b2b2b; background: #fff; max-width: 70rem } p { max-width: 48rem }
.verdict { font-size: 1.1rem; font-weight: 600 } td:last-child { white-space: normal; min-width: 6rem }
pre { background: #f6f6f6; padding: .75rem; font-size: 13px; line-height: 1.35; overflow-x: auto }
ins { background: #d9f2e0; text-decoration: none } del { background: #fbe0da; text-decoration: none }
"""


def page(tuning: Tuning, budget: Budget, diff: str, name: str) -> str:
    picture = embedded(pictures.render(charts.draw(tuning), "svg"), "svg")
    parts = [
        tag("h1", title := f"Tuning of {name}"),
        text(summary.decision(tuning), "verdict"),
        table(("", "Before", summary.second_name(tuning)), summary.totals(tuning)),
        text(_method(tuning, budget), "note"),
        image(picture, "Events against the false rate, and over time"),
        text(
            "Each dot is a run at another threshold, and the large one is the threshold as set. The false rate is "
            "fitted to time-shifted stations. It errs on the high side, the more so the fewer hours were shifted. "
            "An arrow is a rate below the axis.",
            "note",
        ),
        tag("h2", "Bands"),
        table(("Detector", "Band", "", "Hz", "STA, s", "LTA, s", "Threshold", "On for, s"), _bands(tuning)),
        tag("h2", "Stations"),
        text("Where a figure changes, it is given before and after.", "note"),
        table(*summary.stations(tuning)),
        *_missed(tuning),
        tag("h2", "Changes"),
        tag("pre", *map(_diff_line, diff.splitlines())) if diff else text("None."),
    ]
    return htmlpage.page(title, _STYLE, parts).decode()


def _method(tuning: Tuning, budget: Budget) -> str:
    material, request = tuning.material, tuning.request
    span = " to ".join(iso(t)[:19].replace("T", " ") for t in (material.recorded.spans[0][0], material.end_ns))
    sentences = [
        f"{24 * 60 * material.days:.0f} minutes of {len(material.by_station)} stations, from {span} UTC.",
        f"{tuning.trials} trials in {budget.spent_s:.0f} s with seed {request.seed}.",
        "The time budget ended some stages, so another run may differ." if budget.cut_short else "",
        "Events match within {:g} s and {:g} km; one that the reference lacks is not counted as false.".format(
            *request.match_within
        )
        if tuning.scorer.reference
        else "An event is separate if no more significant one lies within 5 s.",
        "catalogue.csv lists the events that a replay of the same recordings will give."
        if tuning.whole
        else "Only part of the recordings was used, so a replay of them all will differ from catalogue.csv.",
    ]
    return " ".join(filter(None, sentences))


def _bands(tuning: Tuning) -> Iterable[summary.Row]:
    plans = {"before": tuning.verdict.before.plan, summary.second_name(tuning).lower(): tuning.verdict.tried.plan}
    for detector in tuning.verdict.tried.plan.detectors:
        if not any(map(tuning.verdict.tried.plan.detector(detector).bands_of, tuning.material.rates_hz)):
            continue
        for when, plan in plans.items():
            for index, band in plan.local_bands(detector).items():
                low_hz, high_hz = filters.passband(band.filter)
                corners = f"{low_hz:g} to {high_hz:g}" if high_hz < float("inf") else f"above {low_hz:g}"
                figures = (f"{value:g}" for value in (band.sta_twin, band.lta_twin, band.thresh))
                yield detector, f"bands.{index}", when, corners, *figures, f"{band.det_tmin:g} to {band.det_tmax:g}"


def _missed(tuning: Tuning) -> list[str]:
    before, after = (tuning.scorer.compare(o.origins).missed for o in (tuning.verdict.before, tuning.verdict.after))
    if not after:
        return []

    def row(event: CatalogueEvent) -> summary.Row:
        size = "-" if event.magnitude is None else f"{event.magnitude:.1f}"
        return iso(event.time_ns), size, event.event_id, "" if event in before else "found before"

    largest = sorted(after, key=lambda event: -(event.magnitude or 0))[:_MOST_MISSED]
    return [
        tag("h2", "Reference events still missed"),
        text(f"The largest {len(largest)} of {len(after)}. The association inspector says why.", "note"),
        table(("Time", "Magnitude", "Id", ""), map(row, largest)),
    ]


def _diff_line(line: str) -> str:
    name = "b" if line.startswith(("+++", "---")) else {"+": "ins", "-": "del"}.get(line[:1], "span")
    return tag(name, line + "\n")
