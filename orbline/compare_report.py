"""A Comparison as text for people, or as JSON."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from orbline.compare import BIN_WIDTH, CatalogueEvent, Comparison
from orbline.times import iso

_SHORT_LIST = 10
_EVENT = ("time", "latitude", "longitude", "depth", "mag")


def as_json(comparison: Comparison, every_event: bool) -> str:
    report: dict[str, Any] = {
        **comparison.summary(),
        "by_magnitude": [row._asdict() for row in comparison.recall_by_magnitude()],
        "missed_events": list(map(_fields, comparison.missed)),
        "extra_events": list(map(_fields, comparison.extra)),
    }
    if every_event:
        report["matches"] = [
            {"found": _fields(m.found), "reference": _fields(m.reference), "epicentre_km": round(m.epicentre_km, 3)}
            for m in comparison.matches
        ]
    return json.dumps(report, indent=2)


def as_text(comparison: Comparison, every_event: bool) -> str:
    """The totals come last, where they stay on the screen."""
    sections = [
        _matched(comparison) if every_event else (),
        _unmatched("Missed: in the reference, but not found", comparison.missed, every_event),
        _unmatched(
            "Extra: found, but not in the reference, which does not make them false", comparison.extra, every_event
        ),
        _twins(comparison),
        _recall(comparison),
        _totals(comparison),
    ]
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in sections)))


def _matched(comparison: Comparison) -> Iterator[str]:
    if comparison.matches:
        yield f"Matched ({len(comparison.matches)}): found | reference | found minus reference"
        yield from _columns(
            (*_EVENT, "|", *_EVENT[1:], "|", "s", "km"),
            [
                (*_cells(m.found), "|", *_cells(m.reference)[1:], "|", f"{m.time_s:+.2f}", f"{m.epicentre_km:.1f}")
                for m in comparison.matches
            ],
        )


def _unmatched(title: str, events: Sequence[CatalogueEvent], every_event: bool) -> Iterator[str]:
    if not events:
        return
    count = str(len(events))
    if not every_event and len(events) > _SHORT_LIST:
        count = f"the {_SHORT_LIST} largest of {count}; --list shows all"
        by_size = sorted(events, key=lambda event: (event.magnitude is None, -(event.magnitude or 0)))
        events = sorted(by_size[:_SHORT_LIST], key=lambda event: event.time_ns)
    yield f"{title} ({count})"
    yield from _columns((*_EVENT, "id"), [(*_cells(event), event.event_id) for event in events])


def _twins(comparison: Comparison) -> Iterator[str]:
    if twins := comparison.twins():
        yield f"Twins: found less than 1 s and {comparison.km:g} km apart ({len(twins)})"
        yield from (f"  {iso(first.time_ns)} and {iso(second.time_ns)}" for first, second in twins)


def _recall(comparison: Comparison) -> Iterator[str]:
    rows = [
        (
            "none" if lowest is None else f"{lowest:.1f} to {lowest + BIN_WIDTH:.1f}",
            *(str(total), str(matched), f"{matched / total:.0%}"),
        )
        for lowest, total, matched in comparison.recall_by_magnitude()
    ]
    if rows:
        yield "Recall by reference magnitude"
        yield from _columns(("magnitude", "reference", "matched", "recall"), rows)


def _totals(comparison: Comparison) -> Iterator[str]:
    total = comparison.summary()
    share = "" if total["recall"] is None else f" ({total['recall']:.0%})"
    yield (
        f"Matched {total['matched']} of {total['reference']} reference events{share} "
        f"within {comparison.seconds:g} s and {comparison.km:g} km"
    )
    yield "Found {found}; missed {missed}, extra {extra}, twins {twins}".format_map(total)
    if comparison.matches:
        yield from _columns(
            ("", "median error", "bias"),
            [
                (name, _number(total[error], ".2f"), _number(total.get(bias), "+.2f"))
                for name, error, bias in (
                    ("epicentre, km", "epicentre_km", ""),
                    ("depth, km", "depth_km", "depth_bias_km"),
                    ("origin time, s", "time_s", "time_bias_s"),
                    (f"magnitude ({total['with_magnitude']} events)", "magnitude_error", "magnitude_bias"),
                )
            ],
        )


def _fields(event: CatalogueEvent) -> dict[str, Any]:
    fields = event._asdict()
    return {"time": iso(fields.pop("time_ns")), **fields}


def _cells(event: CatalogueEvent) -> tuple[str, ...]:
    position = f"{event.latitude:.4f}", f"{event.longitude:.4f}", _number(event.depth_km, ".1f")
    return iso(event.time_ns), *position, _number(event.magnitude, ".2f")


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *rest in (header, *rows):
        yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
