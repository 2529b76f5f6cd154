"""The options that choose events by time, region and magnitude."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orbline.cli.listing import parse_span
from orbline.errors import OrblineError
from orbline.geo import KM_PER_DEGREE

if TYPE_CHECKING:
    from orbline.db import EventFilter

_LISTED = 0.005
"""Magnitudes are listed to two decimals, and a bound takes what is listed at it."""


def _choice(metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel="Choosing events")


Start = Annotated[str | None, _choice("TIME", "Only from this time on (UTC).")]
End = Annotated[str | None, _choice("TIME", "Only before this time (UTC).")]
MinMagnitude = Annotated[float | None, _choice("M", "Leave out smaller events, and those with none.")]
MaxMagnitude = Annotated[float | None, _choice("M", "Leave out larger events, and those with none.")]
Box = Annotated[str | None, _choice("S,N,W,E", "As in 35,36.5,-118.5,-117. With W above E it crosses 180 degrees.")]
Latitude = Annotated[float | None, _choice("DEGREES", "Of the centre of a circle.")]
Longitude = Annotated[float | None, _choice("DEGREES", "Of the centre of a circle.")]
RadiusKm = Annotated[float | None, _choice("KM", "Of the circle.")]
Events = Annotated[list[int] | None, _choice("ID", "Only this event. May be repeated.", "--event")]
Distant = Annotated[bool, _choice(None, "Include earthquakes far outside the network.", "--distant")]
MarkedFalse = Annotated[bool, _choice(None, "Include events that the operator has marked false.", "--false")]


def parse_region(
    latitude: float | None, longitude: float | None, radius_km: float | None, box: str | None
) -> dict[str, float]:
    """In degrees, under the names of EventFilter. Without `_deg` and underscores they are FDSN's."""
    circle = latitude, longitude, radius_km
    if box is not None:
        if circle != (None, None, None):
            raise OrblineError("give either --box or a circle, not both")
        try:
            south, north, west, east = map(float, box.split(","))
        except ValueError:
            raise OrblineError(f"--box {box!r} is not four numbers; write it like 35,36.5,-118.5,-117") from None
        if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180):
            raise OrblineError(f"--box {box} is not south,north,west,east within 90 and 180 degrees")
        return {"min_latitude": south, "max_latitude": north, "min_longitude": west, "max_longitude": east}
    if circle == (None, None, None):
        return {}
    if latitude is None or longitude is None or radius_km is None:
        raise OrblineError("a circle needs all of --latitude, --longitude and --radius-km")
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and 0 < radius_km <= 20000):
        raise OrblineError("a circle has a latitude within 90, a longitude within 180 and a radius up to 20,000 km")
    return {"latitude": latitude, "longitude": longitude, "max_radius_deg": radius_km / KM_PER_DEGREE}


def event_filter(
    span: tuple[str | None, str | None],
    magnitudes: tuple[float | None, float | None],
    region: dict[str, Any],
    evids: list[int] | None = None,
    distant: bool = False,
    false: bool = False,
) -> "EventFilter":
    from orbline.db import EventFilter

    (start_ns, end_ns), (least, most) = parse_span(*span), magnitudes
    if any(bound is not None and math.isnan(bound) for bound in magnitudes):
        raise OrblineError("a bound on magnitude must be a number")
    if least is not None and most is not None and most < least:
        raise OrblineError(f"--max-magnitude {most:g} is below --min-magnitude {least:g}")
    return EventFilter(
        start_ns=start_ns,
        end_ns=end_ns - 1,
        min_magnitude=None if least is None else least - _LISTED,
        max_magnitude=None if most is None else most + _LISTED,
        evids=tuple(evids) if evids else None,
        distant=distant or bool(evids),
        reviews=("", "confirmed", *["false"] * false),
        **region,
    )
