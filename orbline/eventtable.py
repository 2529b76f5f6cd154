"""Events from a CSV: Orbline's own, ComCat's, FDSN text, or one that someone typed."""

from collections.abc import Iterator
from pathlib import Path

from orbline.bulletin import FLAGS, Details, Entry, type_flags, uncertainty
from orbline.errors import OrblineError
from orbline.textfile import Row, parse_time, read_table
from orbline.times import to_ns

COLUMNS = {
    "time": (
        *("origin_time", "datetime", "date_time", "time_utc", "origin_time_utc", "datetime_utc", "date_time_utc"),
        *("utc", "event_time", "timestamp", "epoch", "otime", "ot"),
    ),
    "date": ("origin_date", "date_utc", "event_date"),
    "year": ("yr", "yyyy"),
    "month": ("mo", "mon"),
    "day": ("dy", "dd"),
    "hour": ("hr", "hh"),
    "minute": ("min", "mi", "mn"),
    "second": ("sec", "ss", "seconds"),
    "latitude": ("lat", "latitude_deg", "lat_deg", "latitude_°", "latitude_°n", "lat_°", "evla", "event_latitude"),
    "longitude": (
        *("lon", "long", "lng", "longitude_deg", "lon_deg", "longitude_°", "longitude_°e", "lon_°"),
        *("evlo", "event_longitude"),
    ),
    "depth_km": ("depth", "dep", "dep_km", "z_km", "evdp", "event_depth"),
    "depth_m": ("depth_metres", "depth_meters", "dep_m", "z_m"),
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
REQUIRED = ("latitude", "longitude")
"""And the time, in one of its three forms."""
_NONE = ("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none")
_NO_DEPTH = (-999, -9999, -99.9, -999.9)


def read_event_table(path: Path) -> Iterator[Entry]:
    """A magnitude such as -999 means none."""
    return map(_entry, read_table(path, COLUMNS, REQUIRED))


def is_timed(row: Row) -> bool:
    return bool(row.text("time") or row.text("date") or row.text("year"))


def _entry(row: Row) -> Entry:
    latitude, longitude = _number(row, "latitude"), _number(row, "longitude")
    for name, value, lowest, highest, hint in (
        ("latitude", latitude, -90, 90, "are latitude and longitude swapped?"),
        ("longitude", longitude, -180, 360, "give degrees"),
    ):
        if value is not None and not lowest <= value <= highest:
            raise OrblineError(f"{row.where}: {name} {value:g} is not between {lowest} and {highest}; {hint}")
    magnitude, magtype = _number(row, "magnitude"), plain_text(row, "magtype")
    for name in ("Mw", "ML", "mb", "Ms", "Md") if magnitude is None else ():
        if (magnitude := detail(row, name, -8)) is not None:
            magtype = magtype or name
            break
    place = latitude, longitude, _depth_km(row)
    withdrawn = row.text("review") == "false" or row.text("status") == "deleted"
    return Entry(
        plain_text(row, "event_id"),
        _time_ns(row),
        *place,
        magnitude,
        magtype,
        withdrawn=withdrawn or row.text("event_type").replace("_", " ") == "not existing",
        details=_details(row),
    ).checked()


def _time_ns(row: Row) -> int:
    time = row.text("time")
    if not is_timed(row):
        raise OrblineError(f"{row.where}: there is no time; give a column time, or date and time, or year to second")
    # A time of day has its colon early, or is hhmmss.
    of_day = ":" in time[:3] or len(time.partition(".")[0]) == 6 or not time
    if not (of_day and (row.text("date") or row.text("year"))):
        return row.time_ns("time")
    date = row.text("date") or "-".join(f"{row.number(name):02.0f}" for name in ("year", "month", "day"))
    try:
        day_ns = row.time_ns("date") if row.text("date") else parse_time(date)
        clock_ns = parse_time(f"1970-01-01 {time}") if time else 0
    except OrblineError as error:
        raise OrblineError(str(error) if row.where in str(error) else f"{row.where}: {error}") from None
    if not time:
        hour, minute, second = (_number(row, name) or 0 for name in ("hour", "minute", "second"))
        if not (0 <= hour <= 24 and 0 <= minute <= 60 and -1 < second < 61):
            raise OrblineError(f"{row.where}: there is no time of day {hour:g}:{minute:g}:{second:g}")
        clock_ns = to_ns(hour * 3600 + minute * 60 + second)
    return day_ns + clock_ns


def _depth_km(row: Row) -> float | None:
    depth_km, hint = _number(row, "depth_km"), "if the depths are in metres, call the column depth_m"
    if depth_km is None and (depth_m := _number(row, "depth_m")) is not None:
        depth_km, hint = depth_m / 1000, "depth_m is in metres below sea level"
    if depth_km is None or depth_km in _NO_DEPTH:
        return None
    if not -10 <= depth_km <= 800:
        hint = hint if not -800 < depth_km < 0 else f"depths are positive downwards, and {hint}"
        raise OrblineError(f"{row.where}: a depth of {depth_km:g} km is not between -10 and 800; {hint}")
    return depth_km


def _details(row: Row) -> Details:
    flags, round_km = row.text("flags").split(), detail(row, "horizontal_error")
    axes_km = (round_km if (each := detail(row, name)) is None else each for name in ("major_km", "minor_km"))
    kinds = (kind for name in (row.text("event_type"), *flags) for kind in type_flags(name))
    return Details(
        author=plain_text(row, "author"),
        rms_s=detail(row, "rms_s"),
        gap_deg=detail(row, "gap_deg"),
        nearest_km=detail(row, "nearest_km"),
        uncertainty=uncertainty(*axes_km, detail(row, "strike_deg"), detail(row, "depth_error_km"), None, None),
        significance=detail(row, "significance", -1000),
        flags=(*(flag for flag in flags if flag in FLAGS), *kinds),
        manual=row.text("status").lower() in ("reviewed", "manual"),
        confirmed=row.text("review") == "confirmed",
        magnitude_author=plain_text(row, "magnitude_author"),
        magnitude_uncertainty=detail(row, "magnitude_error"),
        lower_bound="lower_bound" in flags,
    )


def plain_text(row: Row, name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    text = row.text(name)
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def _number(row: Row, name: str) -> float | None:
    return None if row.text(name).lower() in _NONE else row.optional_number(name)


def detail(row: Row, name: str, lowest: float = 0) -> float | None:
    """What cannot be read here must not cost the file."""
    try:
        value = row.optional_number(name)
    except OrblineError:
        return None
    return value if value is not None and value >= lowest else None
