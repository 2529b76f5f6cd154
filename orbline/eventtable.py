"""Events from a CSV: Orbline's own, ComCat's, FDSN text, or one that someone typed."""

from collections.abc import Iterator
from pathlib import Path

from orbline.bulletin import FLAGS, Details, Entry, type_flags, uncertainty
from orbline.errors import OrblineError
from orbline.textfile import Row, read_table

COLUMNS = {
    "time": ("origin_time", "datetime", "date_time", "time_utc", "event_time", "epoch", "otime", "ot"),
    "latitude": ("lat", "evla", "event_latitude"),
    "longitude": ("lon", "evlo", "event_longitude"),
    "depth_km": ("depth", "z_km", "evdp", "event_depth"),
    "magnitude": ("mag", "preferred_magnitude", "event_magnitude", "m"),
    "magtype": ("magnitude_type",),
    **dict.fromkeys(("Mw", "ML", "mb", "Ms", "Md"), ()),
    "event_id": ("id", "evid", "public_id", "event", "event_index", "event_idx", "cuspid"),
    "author": ("location_source", "agency", "auth", "net"),
    "magnitude_author": ("mag_source", "mag_author"),
    "magnitude_error": ("mag_error",),
    "rms_s": ("rms",),
    "gap_deg": ("gap", "azimuthal_gap"),
    "nearest_km": (),
    "major_km": (),
    "minor_km": (),
    "strike_deg": (),
    "horizontal_error": ("horizontal_error_km", "eh_km", "erh"),
    "depth_error_km": ("depth_error", "ez_km", "erz"),
    "significance": (),
    "flags": (),
    "review": (),
    "status": (),
    "event_type": ("type", "etype"),
}
REQUIRED = ("time", "latitude", "longitude")
_NO_DEPTH = (-999, -9999, -99.9, -999.9)


def read_event_table(path: Path) -> Iterator[Entry]:
    """A magnitude such as -999 means none."""
    return map(_entry, read_table(path, COLUMNS, REQUIRED))


def _entry(row: Row) -> Entry:
    latitude, longitude = row.optional_number("latitude"), row.optional_number("longitude")
    for name, value, lowest, highest, hint in (
        ("latitude", latitude, -90, 90, "are latitude and longitude swapped?"),
        ("longitude", longitude, -180, 360, "give degrees"),
    ):
        if value is not None and not lowest <= value <= highest:
            raise OrblineError(f"{row.where}: {name} {value:g} is not between {lowest} and {highest}; {hint}")
    magnitude, magtype = row.optional_number("magnitude"), row.plain_text("magtype")
    for name in ("Mw", "ML", "mb", "Ms", "Md") if magnitude is None else ():
        if (magnitude := row.loose_number(name, -8)) is not None:
            magtype = magtype or name
            break
    place = latitude, longitude, _depth_km(row)
    withdrawn = row.text("review") == "false" or row.text("status") == "deleted"
    return Entry(
        row.plain_text("event_id"),
        row.time_ns("time"),
        *place,
        magnitude,
        magtype,
        withdrawn=withdrawn or row.text("event_type").replace("_", " ") == "not existing",
        details=_details(row),
    ).checked()


def _depth_km(row: Row) -> float | None:
    if (depth_km := row.optional_number("depth_km")) is None or depth_km in _NO_DEPTH:
        return None
    if not -10 <= depth_km <= 800:
        hint = "depths are positive downwards, and " * (-800 < depth_km < 0)
        hint += "if they are in metres, call the column depth_m"
        raise OrblineError(f"{row.where}: a depth of {depth_km:g} km is not between -10 and 800; {hint}")
    return depth_km


def _details(row: Row) -> Details:
    flags, round_km = row.text("flags").split(), row.loose_number("horizontal_error")
    axes_km = (round_km if (each := row.loose_number(name)) is None else each for name in ("major_km", "minor_km"))
    strike_deg, vertical_km = row.loose_number("strike_deg"), row.loose_number("depth_error_km")
    kinds = (kind for name in (row.text("event_type"), *flags) for kind in type_flags(name))
    return Details(
        author=row.plain_text("author"),
        rms_s=row.loose_number("rms_s"),
        gap_deg=row.loose_number("gap_deg"),
        nearest_km=row.loose_number("nearest_km"),
        uncertainty=uncertainty(*axes_km, strike_deg, vertical_km, None, None),
        significance=row.loose_number("significance", -1000),
        flags=(*(flag for flag in flags if flag in FLAGS), *kinds),
        manual=row.text("status").lower() in ("reviewed", "manual"),
        confirmed=row.text("review") == "confirmed",
        magnitude_author=row.plain_text("magnitude_author"),
        magnitude_uncertainty=row.loose_number("magnitude_error"),
        lower_bound="lower_bound" in flags,
    )
