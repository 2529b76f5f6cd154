"""The CSS3.0 database. docs/database.md describes its tables."""

from orbline.db.connect import open_database
from orbline.db.css import metadata
from orbline.db.extensions import pick_identity
from orbline.db.read import StoredEvent, read_detections, read_events
from orbline.db.sites import store_stations
from orbline.db.transaction import clear_results

__all__ = [
    "StoredEvent",
    "clear_results",
    "metadata",
    "open_database",
    "pick_identity",
    "read_detections",
    "read_events",
    "store_stations",
]
