"""Rebuilds packets from the rows that the catalog service stored."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from orbline.db.connect import reading
from orbline.db.css import COVARIANCE, assoc, event, netmag, origerr, origin
from orbline.db.extensions import (
    PICK_FIELDS,
    PICK_KEY,
    arrival_detail,
    assoc_detail,
    detection_detail,
    magnitude_detail,
    origin_detail,
    stamag_detail,
)
from orbline.packets import Arrival, Detection, Magnitude, Origin, StationMagnitude, Uncertainty
from orbline.times import EARLIEST_NS, LATEST_NS


class StoredEvent(NamedTuple):
    evid: int
    origin: Origin
    magnitude: Magnitude | None
    """The preferred origin's, or until that has one, that of the event's latest origin that does."""


def read_events(engine: sa.Engine, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS) -> list[StoredEvent]:
    """The events that stand, in time order."""
    listed = (
        sa.select(event.c.evid, event.c.prefor)
        .join(origin_detail, origin_detail.c.orid == event.c.prefor)
        .where(origin_detail.c.time_ns >= start_ns, origin_detail.c.time_ns < end_ns)
        .subquery()
    )
    query = (
        sa.select(origin, *(c for table in (origin_detail, origerr) for c in table.c if c.name not in origin.c))
        .select_from(listed)
        .join(origin, origin.c.orid == listed.c.prefor)
        .join(origin_detail, origin_detail.c.orid == origin.c.orid)
        .outerjoin(origerr, origerr.c.orid == origin.c.orid)
        .order_by(origin_detail.c.time_ns, origin.c.evid)
    )
    with reading(engine) as connection:
        arrivals, magnitudes = _arrivals(connection, listed), _magnitudes(connection, listed)
        return [
            StoredEvent(row.evid, _origin(row, arrivals[row.orid]), magnitudes.get(row.evid))
            for row in connection.execute(query)
        ]


def read_detections(engine: sa.Engine, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS) -> list[Detection]:
    """Associated or not, with the ON and OFF of triggers, in time order."""
    columns = detection_detail.c
    query = (
        sa.select(*(columns[name] for name in PICK_FIELDS))
        .where(columns.time_ns >= start_ns, columns.time_ns < end_ns)
        .order_by(*(columns[name] for name in PICK_KEY))
    )
    with reading(engine) as connection:
        return [Detection(*row) for row in connection.execute(query)]


def _reals(*values: float | None) -> list[float]:
    """SQLite stores NaN as NULL."""
    return [math.nan if value is None else value for value in values]


def _arrivals(connection: sa.Connection, listed: sa.Subquery) -> dict[int, list[Arrival]]:
    numbers = assoc.c.timeres, assoc_detail.c.distance_km, assoc.c.esaz, assoc.c.seaz, assoc_detail.c.uncertainty_s
    query = (
        sa.select(assoc.c.orid, assoc.c.phase, assoc.c.timedef, *numbers, assoc.c.wgt)
        .add_columns(*(arrival_detail.c[name] for name in PICK_FIELDS))
        .select_from(listed)
        .join(assoc_detail, assoc_detail.c.orid == listed.c.prefor)
        .join(assoc, sa.and_(assoc.c.orid == assoc_detail.c.orid, assoc.c.arid == assoc_detail.c.arid))
        .join(arrival_detail, arrival_detail.c.arid == assoc.c.arid)
        .order_by(assoc_detail.c.orid, assoc_detail.c.position)
    )
    found = defaultdict(list)
    for orid, phase, timedef, *rest in connection.execute(query):
        residual, distance, azimuth, back_azimuth, uncertainty, weight = _reals(*rest[:6])
        pick, defining = Detection(*rest[6:]), timedef == "d"
        found[orid].append(
            Arrival(pick, phase or "", residual, distance, azimuth, back_azimuth, uncertainty, weight, defining)
        )
    return found


def _origin(row: Any, arrivals: Sequence[Arrival]) -> Origin:
    return Origin(
        event=row.event_key,
        latitude=row.lat,
        longitude=row.lon,
        depth_km=row.depth,
        arrivals=tuple(arrivals),
        author=row.auth or "",
        algorithm=row.algorithm or "",
        uncertainty=_uncertainty(row),
        silent=tuple(row.silent),
        flags=tuple(row.flags),
        **_fields(row, "version known_ns time_ns model grid rms_s gap_deg nearest_km significance final"),
    )


def _fields(row: Any, names: str) -> dict[str, Any]:
    return {name: getattr(row, name) for name in names.split()}


def _uncertainty(row: Any) -> Uncertainty | None:
    sizes = row.smajax, row.sminax, row.strike, row.sdepth, row.stime, row.conf
    if all(size is None for size in sizes):
        return None
    matrix: list[float | None] = [None] * 16
    for name, (i, j) in COVARIANCE.items():
        matrix[4 * i + j] = matrix[4 * j + i] = getattr(row, name)
    return Uncertainty(() if matrix == [None] * 16 else tuple(_reals(*matrix)), *_reals(*sizes))


def _magnitudes(connection: sa.Connection, listed: sa.Subquery) -> dict[int, Magnitude]:
    own = sa.func.max(sa.case((origin.c.orid == listed.c.prefor, origin.c.orid)))
    chosen = (
        sa.select(listed.c.evid, sa.func.coalesce(own, sa.func.max(origin.c.orid)).label("orid"))
        .join(origin, origin.c.evid == listed.c.evid)
        .join(magnitude_detail, magnitude_detail.c.orid == origin.c.orid)
        .group_by(listed.c.evid)
        .subquery()
    )
    stations = defaultdict(list)
    measurements = sa.select(stamag_detail).join(chosen, chosen.c.orid == stamag_detail.c.orid)
    for row in connection.execute(measurements.order_by(stamag_detail.c.orid, stamag_detail.c.position)):
        value, measured = _reals(row.value, row.measured)
        rest = _fields(row, "units filter start_ns end_ns peak_ns snr clipped correction")
        stations[row.orid].append(StationMagnitude(row.channel, value, measured, **rest))
    query = (
        sa.select(chosen.c.evid, magnitude_detail, origin_detail.c.event_key, origin_detail.c.version)
        .add_columns(netmag.c.magnitude, netmag.c.uncertainty)
        .select_from(chosen)
        .join(magnitude_detail, magnitude_detail.c.orid == chosen.c.orid)
        .join(origin_detail, origin_detail.c.orid == chosen.c.orid)
        .outerjoin(netmag, netmag.c.magid == magnitude_detail.c.magid)
    )
    return {
        row.evid: Magnitude(
            event=row.event_key,
            value=row.magnitude,
            stations=tuple(stations[row.orid]),
            **_fields(row, "version known_ns magtype author uncertainty lower_bound reason store_stamag store_wfmeas"),
        )
        for row in connection.execute(query)
    }
