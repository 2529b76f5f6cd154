"""Time is an integer count of nanoseconds since 1970 (UTC); these convert it at the edges."""

from datetime import UTC, datetime, timedelta

NS = 1_000_000_000
HOUR_NS = 3600 * NS
DAY_NS = 24 * HOUR_NS
EARLIEST_NS = -(2**62)
LATEST_NS = 2**62
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    """Seconds as nanoseconds, rounded to the microsecond that a float epoch can hold."""
    return round(seconds * 1e6) * 1000


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def from_datetime(moment: datetime) -> int:
    """A moment without a zone is taken as UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000


def milliseconds(time_ns: int) -> int:
    return (time_ns + 500_000) // 1_000_000


def iso(time_ns: int) -> str:
    """ISO 8601 to the nearest millisecond, such as 2019-07-04T17:33:49.000Z."""
    return to_datetime(time_ns + 500_000).isoformat(timespec="milliseconds").replace("+00:00", "Z")
