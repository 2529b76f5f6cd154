"""The tables for what CSS3.0 lacks. Columns carry the names of the packet fields that they hold."""

from typing import Any

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, Table, Text

from orbline.db.css import identifier, metadata
from orbline.packets import Detection

PICK_KEY = ("time_ns", "channel", "state", "filter")
PICK_FIELDS = (
    *("channel", "time_ns", "known_ns", "state", "filter", "snr", "uncertainty_s"),
    *("polarity", "amplitude", "phase", "horizontal_share", "source"),
)


def pick_identity(pick: Detection) -> tuple[int, str, str, str]:
    """Picks that agree in these are one pick."""
    return pick.time_ns, pick.channel, pick.state, pick.filter


def _columns(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=kind is Double) for name in names]


def _pick_columns(key: bool) -> list[Column[Any]]:
    return [
        Column("time_ns", BigInteger, primary_key=key, nullable=False, autoincrement=False),
        *(Column(name, Text, primary_key=key, nullable=False) for name in PICK_KEY[1:]),
        *_columns(BigInteger, "known_ns"),
        *_columns(Double, "snr", "uncertainty_s", "amplitude", "horizontal_share"),
        *_columns(Integer, "polarity"),
        *_columns(Text, "phase", "source"),
    ]


detection_detail = Table("detection_detail", metadata, *_pick_columns(key=True))
arrival_detail = Table(
    "arrival_detail",
    metadata,
    identifier("arid", "arrival.arid", key=True),
    *_pick_columns(key=False),
    Index("ix_arrival_detail_pick", *PICK_KEY, unique=True),
)
assoc_detail = Table(
    "assoc_detail",
    metadata,
    identifier("orid", "origin.orid", key=True),
    identifier("position", key=True),
    *_columns(Integer, "arid"),
    *_columns(Double, "distance_km", "uncertainty_s"),
)
origin_detail = Table(
    "origin_detail",
    metadata,
    identifier("orid", "origin.orid", key=True),
    *_columns(Text, "event_key"),
    *_columns(BigInteger, "version", "known_ns", "time_ns"),
    *_columns(Text, "model", "grid"),
    *_columns(Double, "rms_s", "gap_deg", "nearest_km", "significance"),
    *_columns(JSON, "silent", "flags"),
    *_columns(Boolean, "final"),
    *_columns(Text, "digest"),
    Index("ix_origin_detail_version", "event_key", "version", unique=True),
    Index("ix_origin_detail_time_ns", "time_ns"),
)
event_key = Table(
    "event_key",
    metadata,
    Column("event_key", Text, primary_key=True),
    identifier("evid", "event.evid"),
    identifier("orid"),  # of its highest version
    Column("retracted_ns", BigInteger),
    Column("reason", Text),
    Index("ix_event_key_evid", "evid"),
    Index("ix_event_key_orid", "orid"),
)
magnitude_detail = Table(
    "magnitude_detail",
    metadata,
    identifier("orid", "origin.orid", key=True),
    identifier("magid"),
    *_columns(BigInteger, "known_ns"),
    *_columns(Text, "magtype", "author", "reason"),
    *_columns(Boolean, "lower_bound", "store_stamag", "store_wfmeas"),
    *_columns(Text, "digest"),
)
stamag_detail = Table(
    "stamag_detail",
    metadata,
    identifier("orid", "origin.orid", key=True),
    identifier("position", key=True),
    *_columns(Text, "channel", "units", "filter"),
    *_columns(Double, "value", "measured", "snr", "correction"),
    *_columns(BigInteger, "start_ns", "end_ns", "peak_ns"),
    *_columns(Boolean, "clipped", "in_wfmeas"),
    Index("ix_stamag_detail_start_ns", "start_ns"),
)
rejection = Table(
    "rejection",
    metadata,
    Column("time_ns", BigInteger, primary_key=True, autoincrement=False),
    Column("digest", Text, primary_key=True),
    *_columns(BigInteger, "known_ns"),
    *_columns(Double, "latitude", "longitude", "depth_km", "significance"),
    *_columns(Integer, "picks"),
    *_columns(Text, "grid", "reason"),
)
match_peak = Table(
    "match_peak",
    metadata,
    Column("time_ns", BigInteger, primary_key=True, autoincrement=False),
    Column("template", Text, primary_key=True),
    *_columns(BigInteger, "known_ns"),
    *_columns(Double, "total", "mad"),
    *_columns(Integer, "channels", "traces"),
    *_columns(Text, "event_key"),
    Index("ix_match_peak_template", "template", "time_ns"),
)
match_done = Table(
    "match_done",
    metadata,
    Column("start_ns", BigInteger, primary_key=True, autoincrement=False),
    *_columns(LargeBinary, "digests"),
)
orb_position = Table(
    "orb_position", metadata, Column("reader", Text, primary_key=True), *_columns(LargeBinary, "position")
)
event_change = Table(
    "event_change",
    metadata,
    identifier("evid", key=True),
    *_columns(BigInteger, "created_ns", "changed_ns"),
    identifier("merged_into"),
    Index("ix_event_change_changed_ns", "changed_ns", unique=True),
)
event_review = Table(
    "event_review",
    metadata,
    identifier("evid", "event.evid", key=True),
    identifier("position", key=True),
    *_columns(Text, "verdict", "comment"),
    *_columns(BigInteger, "time_ns"),
)
event_summary = Table(
    "event_summary",
    metadata,
    identifier("evid", key=True),
    *_columns(Integer, "orid", "picks", "stations"),
    *_columns(BigInteger, "time_ns", "updated_ns"),
    *_columns(Double, "latitude", "longitude", "depth_km", "x", "y", "z", "magnitude"),
    *_columns(Double, "rms_s", "gap_deg", "nearest_km", "major_km", "significance"),
    *_columns(Text, "magtype", "magnitude_author", "author", "flags", "review"),
    *_columns(Boolean, "lower_bound", "final", "distant"),
    Index("ix_event_summary_time_ns", "time_ns", "evid"),
)
imported_row = Table(
    "imported_row",
    metadata,
    Column("table_name", Text, primary_key=True),
    identifier("position", key=True),
    *_columns(Text, "kind", "row_key"),
    *_columns(JSON, "fields"),
)
station_digest = Table("station_digest", metadata, Column("digest", Text, primary_key=True))
cluster_member = Table(
    "cluster_member",
    metadata,
    Column("name", Text, primary_key=True),
    identifier("position", key=True),
    *_columns(Text, "event_id", "magtype"),
    *_columns(BigInteger, "time_ns"),
    *_columns(Double, "latitude", "longitude", "depth_km", "magnitude", "silhouette", "relative_moment"),
    Column("cluster_id", Integer),
)
repeater_trigger = Table(
    "repeater_trigger",
    metadata,
    Column("time_ns", BigInteger, primary_key=True, autoincrement=False),
    *_columns(Text, "state", "reason", "stations"),
    *_columns(Double, "snr", "frequency_index", "amplitude", "offset_s", "cc"),
    Column("expires_ns", BigInteger),
    Column("family_id", Integer),
    Index("ix_repeater_trigger_family_id", "family_id", "time_ns"),
    Index("ix_repeater_trigger_state", "state", "time_ns"),
)
repeater_waveform = Table(
    "repeater_waveform",
    metadata,
    Column("time_ns", BigInteger, primary_key=True, autoincrement=False),
    *_columns(LargeBinary, "data"),
)
repeater_pair = Table(
    "repeater_pair",
    metadata,
    *(Column(name, BigInteger, primary_key=True, autoincrement=False) for name in ("second_ns", "first_ns")),
    *_columns(Double, "cc", "lag_s"),
    sqlite_with_rowid=False,
)
repeater_family = Table(
    "repeater_family",
    metadata,
    identifier("family_id", key=True),
    *_columns(BigInteger, "core_ns"),
    *_columns(Integer, "members", "members_at_core"),
    *_columns(Boolean, "removed"),
    identifier("merged_into"),
    identifier("follows"),
    *_columns(Double, "lag_s"),
)
repeater_seed = Table(
    "repeater_seed",
    metadata,
    Column("time_ns", BigInteger, primary_key=True, autoincrement=False),
    *_columns(Text, "event_id", "magtype"),
    *_columns(BigInteger, "origin_ns"),
    *_columns(Double, "latitude", "longitude", "depth_km", "magnitude"),
)
