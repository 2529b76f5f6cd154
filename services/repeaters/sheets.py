"""The rows of `orbline families`, as the pages and the report need them."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from orbline.errors import OrblineError
from orbline.listing import write_rows
from orbline.network import Network
from orbline.rundir import RunDir
from orbline.stations import Stations
from orbline.times import EARLIEST_NS, LATEST_NS, NS

from .lists import Rows, columns_of, rows_of

Row = dict[str, Any]


def read_rows(show: str, database: sa.Engine, run: RunDir | None = None, family_id: int | None = None) -> Rows:
    """Triggers are linked to the catalogue only with `run`, and if it has a station file. Families need none."""
    try:
        stations = Network.load(run, responses=False).stations if run else Stations(())
    except OrblineError:
        stations = Stations(())
    return rows_of(show, database, stations, (EARLIEST_NS, LATEST_NS), family_id)


def as_csv(show: str, rows: Iterable[Row]) -> bytes:
    write_rows(rows, columns_of(show, "csv"), "csv", text := io.StringIO())
    return text.getvalue().encode()


def longevity_s(family: Row) -> float:
    return (family["last_ns"] - family["first_ns"]) / NS


def median_interval_s(members: Sequence[Row]) -> float | None:
    return float(np.median(np.diff([row["time_ns"] for row in members]))) / NS if len(members) > 1 else None
