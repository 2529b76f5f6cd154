"""Writes packets to the database, with no orb in sight."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Sequence

import msgspec
import sqlalchemy as sa
from msgspec.structs import replace

from orbline.db.connect import reading
from orbline.db.extensions import orb_position, pick_identity, rejection
from orbline.db.matches import store_matches
from orbline.db.names import Names
from orbline.db.transaction import Transaction, digest, transaction
from orbline.packets import Detection, Magnitude, Match, Origin, Packet, Rejection, Retraction
from orbline.times import EARLIEST_NS, LATEST_NS

from .magnitudes import store_magnitude
from .origins import store_origin, store_retraction
from .picks import store_detections
from .settings import CatalogSettings

log = logging.getLogger(__name__)

SELECT = "/(detection|origin|retraction|rejection|magnitude|match)"
_encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode
_decode = msgspec.msgpack.Decoder(Packet).decode
_READER = "catalog"
_REJECTIONS = sa.select(rejection.c.digest).where(rejection.c.time_ns.in_(sa.bindparam("values", expanding=True)))


class Catalog:
    """What is stored depends on the order of the packets alone, however they are cut into calls."""

    def __init__(self, engine: sa.Engine, settings: CatalogSettings) -> None:
        self._engine = engine
        self._settings = settings
        self._names = Names()
        self.dropped: Counter[str] = Counter()
        """What could not be stored, counted by reason."""

    def position(self) -> bytes | None:
        """The one that was last stored."""
        with reading(self._engine) as connection:
            position = connection.scalar(sa.select(orb_position.c.position).where(orb_position.c.reader == _READER))
        return None if position is None else bytes(position)

    def store(self, packets: Iterable[Packet], position: bytes | None = None) -> None:
        """Commits the packets and the position together, or raises OrblineError and commits nothing."""
        dropped: Counter[str] = Counter()
        usable = [each for packet in packets if (each := _usable(packet, dropped))]
        try:
            with transaction(self._engine) as write:
                self._write(write, usable, dropped)
                if position is not None:
                    write.delete(orb_position, "reader", [_READER])
                    write.insert(orb_position, [{"reader": _READER, "position": position}])
        except BaseException:
            self._names.clear()
            raise
        for reason, count in dropped.items():
            log.warning("not stored: %s (%d)", reason, count)
        self.dropped += dropped

    def _write(self, write: Transaction, packets: Sequence[Packet], dropped: Counter[str]) -> None:
        names = self._names
        names.learn(write, (channel for packet in packets for channel in _channels(packet)))
        store_detections(write, names, (packet for packet in packets if isinstance(packet, Detection)))
        _store_rejections(write, [packet for packet in packets if isinstance(packet, Rejection)])
        store_matches(write, [packet for packet in packets if isinstance(packet, Match)])
        for packet in packets:
            if isinstance(packet, Origin):
                store_origin(write, names, packet, self._settings)
            elif isinstance(packet, Retraction) and not store_retraction(write, packet, self._settings):
                dropped["retraction of an event that is not stored"] += 1
            elif isinstance(packet, Magnitude) and not store_magnitude(write, names, packet):
                dropped["magnitude of an origin that is not stored"] += 1


def _store_rejections(write: Transaction, rejections: Sequence[Rejection]) -> None:
    stored = {row.digest for row in write.rows_among(_REJECTIONS, [each.time_ns for each in rejections])}
    fields = [name for name in rejection.c.keys() if name != "digest"]  # noqa: SIM118
    rows = [
        {name: getattr(each, name) for name in fields} | {"digest": key}
        for key, each in {digest(each): each for each in rejections}.items()
        if key not in stored
    ]
    write.insert(rejection, rows)


def _channels(packet: Packet) -> list[str]:
    if isinstance(packet, Origin):
        return [arrival.pick.channel for arrival in packet.arrivals]
    if isinstance(packet, Magnitude):
        return [station.channel for station in packet.stations]
    return [packet.channel] if isinstance(packet, Detection) else []


def _usable(packet: Packet, dropped: Counter[str]) -> Packet | None:
    """Sets aside what no database could hold: it would stop the service again at every restart."""
    # Packets that have not crossed the orb may hold NumPy numbers, which a driver would store as bytes.
    packet = _decode(_encode(packet))
    if not isinstance(packet, Detection | Origin | Retraction | Rejection | Magnitude | Match):
        return None
    times = [packet.known_ns, getattr(packet, "time_ns", 0), getattr(packet, "version", 0)]
    if isinstance(packet, Origin):
        times += [time_ns for each in packet.arrivals for time_ns in (each.pick.time_ns, each.pick.known_ns)]
    elif isinstance(packet, Magnitude):
        times += [time_ns for each in packet.stations for time_ns in (each.start_ns, each.end_ns, each.peak_ns)]
    problem = ""
    if min(times) < EARLIEST_NS or max(times) > LATEST_NS:
        problem = "an impossible time"
    elif any(channel.count(".") != 3 for channel in _channels(packet)):
        problem = "a channel that is not NET.STA.LOC.CHA"
    elif isinstance(packet, Origin) and not (
        abs(packet.latitude) <= 90 and math.isfinite(packet.longitude + packet.depth_km)
    ):
        problem = "an impossible position"
    if problem:
        dropped[f"{type(packet).__name__.lower()} with {problem}"] += 1
        return None
    if isinstance(packet, Magnitude) and packet.value is not None and not math.isfinite(packet.value):
        return replace(packet, value=None, reason="the value was not a finite number")
    if isinstance(packet, Origin):
        distinct = {pick_identity(arrival.pick): arrival for arrival in packet.arrivals}
        if len(distinct) < len(packet.arrivals):
            dropped["second use of a pick in one origin"] += len(packet.arrivals) - len(distinct)
            return replace(packet, arrivals=tuple(distinct.values()))
    return packet
