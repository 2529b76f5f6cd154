"""Gathers what each picture needs from the database, for the web console and the report alike.

The pictures' modules are imported on demand, as they bring Matplotlib, and some of them Numba.
"""

from typing import TYPE_CHECKING

import sqlalchemy as sa

from orbline.errors import OrblineError, Unavailable
from orbline.spans import Span
from orbline.times import EARLIEST_NS, LATEST_NS

from .history import read_history
from .reading import Family, read_families, read_records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .portrait import Portrait

FAMILY_PICTURES = {
    "members": "The members' aligned waveforms under their stack",
    "stations": "The core against the stack at each station",
    "course": "Amplitude, inter-event time and correlation with the stack, over time",
    "matrix": "The members' correlations, in time order and in OPTICS order",
    "spectrum": "Amplitude spectra of the core, the stack and the members",
}
"""What each shows, for those who cannot see it."""


class FamilyChanged(Unavailable):
    """The live task merged it away between two reads."""


def timeline(database: sa.Engine, span: Span | None = None, narrow: bool = False) -> "Figure":
    """Of all time, without a span."""
    from .plots import padded
    from .plots_time import timeline_figure

    history = read_history(database, span or (EARLIEST_NS, LATEST_NS))
    if not (span or len(history.times_ns)):
        raise OrblineError("there are no triggers to draw; `orbline repeaters` finds them")
    span = span or padded(int(history.times_ns[0]), int(history.times_ns[-1]))
    return timeline_figure(history, read_families(database), span, narrow)


def portrait_of(database: sa.Engine, family: Family) -> "Portrait":
    from .portrait import portray

    try:
        return portray(database, family)
    except KeyError:
        raise FamilyChanged(f"family {family.family_id} changed while it was drawn; try again") from None


def family_picture(
    portrait: "Portrait", kind: str, min_stations: int, narrow: bool = False, station: str = ""
) -> "Figure":
    """`kind` is one of FAMILY_PICTURES. Only "members" takes a station."""
    from .plots_family import course_figure, matrix_figure
    from .plots_waveforms import members_figure, spectrum_figure, stations_figure

    if station and station not in portrait.views:
        known = ", ".join(portrait.views) or "none"
        raise OrblineError(f"{station} did not record two of these members well; the stations that did: {known}")
    if kind == "members":
        return members_figure(portrait, station, narrow)
    if kind == "matrix":
        return matrix_figure(portrait, min_stations, narrow)
    return {"stations": stations_figure, "course": course_figure, "spectrum": spectrum_figure}[kind](portrait, narrow)


def trigger_picture(database: sa.Engine, time_ns: int, narrow: bool = False) -> "Figure | None":
    """None if its waveforms are not kept."""
    from .plots_waveforms import trigger_figure

    record = read_records(database, [time_ns]).get(time_ns)
    return trigger_figure(time_ns, record, narrow) if record else None
