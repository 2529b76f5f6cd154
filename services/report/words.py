"""The bulletin's sentences about its selection and its b-value."""

from orbline.db import EventFilter
from orbline.geo import KM_PER_DEGREE
from orbline.times import EARLIEST_NS, LATEST_NS, iso

from .frequency import LEAST_EVENTS, Fit
from .sizes import Sizes

_LEAST_RANGE = 1.5
"""Of magnitudes above completeness. Over less, a curved distribution passes for a straight one."""
_METHODS = {
    "given": "Completeness is as given.",
    "stability": "Completeness is the first magnitude, at least 0.2 above the fullest bin, from which b stops rising.",
    "curvature": "Completeness is the fullest bin plus 0.2: b does not settle higher up, or too few events tell.",
}


def utc(time_ns: int) -> str:
    return iso(time_ns)[:19].replace("T", " ")


def selection(wanted: EventFilter) -> list[str]:
    """One sentence, or none if nothing was chosen."""
    parts = []
    if wanted.start_ns not in (None, EARLIEST_NS):
        parts.append(f"from {utc(wanted.start_ns)} UTC")
    if wanted.end_ns is not None and wanted.end_ns + 1 < LATEST_NS:
        parts.append(f"before {utc(wanted.end_ns + 1)} UTC")
    if wanted.min_magnitude is not None:
        parts.append(f"magnitude at least {wanted.min_magnitude + 0.004:z.2f}")
    if wanted.max_magnitude is not None:
        parts.append(f"magnitude at most {wanted.max_magnitude - 0.004:z.2f}")
    if wanted.min_latitude is not None:
        parts.append(f"latitude {wanted.min_latitude:g} to {wanted.max_latitude:g}")
        parts.append(f"longitude {wanted.min_longitude:g} to {wanted.max_longitude:g}")
    if wanted.max_radius_deg is not None:
        parts.append(
            f"within {wanted.max_radius_deg * KM_PER_DEGREE:g} km of {wanted.latitude:g}, {wanted.longitude:g}"
        )
    if wanted.evids:
        parts.append("events named by their ids")
    elif wanted.distant:
        parts.append("distant events included")
    if "false" in wanted.reviews:
        parts.append("events marked false included")
    return [f"Selection: {'; '.join(parts)}."] if parts else []


def completeness(fit: Fit | None) -> str:
    return "-" if fit is None or fit.completeness is None else f"{round(fit.completeness, 2):z}"


def b_value(fit: Fit | None) -> str:
    return f"{fit.law.b:.2f} ± {fit.law.b_error:.2f}" if fit and fit.law else "-"


def verdict(sizes: Sizes) -> str:
    """The b-value, or why there is none."""
    if (fit := sizes.whole) is None:
        return "No b-value: no earthquake has a magnitude."
    if sizes.capped:
        return "No b-value: --max-magnitude cuts off the large events, which would make it too high."
    if fit.completeness is None and fit.completeness_error:
        return (
            "No completeness or b-value: the magnitudes have no clear peak, so completeness is uncertain by "
            f"{fit.completeness_error:.1f}; --completeness sets it."
        )
    if fit.completeness is None:
        total = fit.bins.counts.sum()
        return f"No completeness or b-value: too few events have a magnitude ({total}; {LEAST_EVENTS} are needed)."
    above = f"at or above the completeness of {completeness(fit)}"
    if fit.law:
        return f"b = {b_value(fit)}, from the {fit.complete_events:,} events {above}."
    if fit.complete_events < LEAST_EVENTS:
        return f"No b-value: too few events are {above} ({fit.complete_events}; {LEAST_EVENTS} are needed)."
    return f"No b-value: the magnitudes {above} are all alike, or too many are only lower bounds."


def cautions(sizes: Sizes) -> list[str]:
    """Reasons to trust the b-value less than its error says."""
    if not (sizes.whole and (law := sizes.whole.law) and sizes.whole.completeness is not None):
        return []
    found = []
    if (reach := sizes.whole.bins.middles[-1] - sizes.whole.completeness) < _LEAST_RANGE:
        found.append(f"The magnitudes reach only {reach:.1f} above completeness, which is little to fit a line to.")
    if sizes.positive and abs(sizes.positive[0] - law.b) > 2 * max(sizes.positive[1], law.b_error):
        found.append(
            f"b-positive differs, at {sizes.positive[0]:.2f} ± {sizes.positive[1]:.2f}. Completeness may vary with "
            "time, as it does after a large event; b-positive suffers less from that."
        )
    if sizes.by_type:
        found.append("Magnitudes of several types are taken together, although their scales may differ.")
    return found


def method(fit: Fit) -> str:
    binned = f"Magnitudes are binned by {fit.bins.step:g}."
    fitted = "b is the maximum-likelihood value, and its error is one standard deviation over resampled catalogues."
    return " ".join(filter(None, (binned, _METHODS.get(fit.method), fitted if fit.law else "")))
