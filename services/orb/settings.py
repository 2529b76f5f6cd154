"""The keys of orbserver.pf."""

from dataclasses import dataclass
from typing import ClassVar

from orbline import pf
from orbline.orb.protocol import MAX_PACKET_BYTES
from orbline.pf.remarks import remark
from orbline.settings import duration, setting, size


@dataclass(frozen=True)
class OrbSettings:
    ringsize: int = setting(
        512 << 20, "Size of the ring. A change keeps the packets that fit.", unit="bytes", min=1 << 20, parse=size
    )
    prefix: str = setting("orb/orb", "The ring is the file PREFIX.ring, relative to the run folder.")
    maximum_packet_size: int = setting(
        1 << 20,
        "Larger packets are refused, as are those above a 64th of the ring.",
        unit="bytes",
        min=64,
        max=MAX_PACKET_BYTES,
        parse=size,
    )
    maximum_srcid: int = setting(100_000, "How many different source names the server takes.", min=1)
    replay_window: int = setting(
        16 << 20,
        "How far a replay may run ahead of its slowest reader; at most a quarter of the ring is used.",
        unit="bytes",
        min=1,
        parse=size,
    )
    flush_period: float = setting(
        5.0,
        "How often new packets go to the disk. A power cut loses the rest.",
        unit="s",
        min=0.01,
        max=3600,
        parse=duration,
    )
    listen: str = setting("", "ADDRESS:PORT on which to serve other machines. Empty serves this one only.")
    secret_key: str = setting("", "The server's secret key file, from `orbline keys`. Needed with listen.")
    reader_keys: tuple[str, ...] = setting((), "Public key files of the clients that may read over TCP.")
    writer_keys: tuple[str, ...] = setting((), "Public key files of the clients that may read and write over TCP.")

    IGNORED: ClassVar[dict[str, str]] = {
        "valid_ip_addresses": "no other machine can connect until it has a key; see listen",
        "reject_message": "a client without a key gets no answer",
        **dict.fromkeys(
            ("minimum_packet_size", "time_index_spacing", "minimum_time_index_range", "maximum_time_index_range"),
            "every packet is indexed; readers get the same data",
        ),
        **dict.fromkeys(
            ("statistics_interval", "statistics_file", "log_packets"),
            "no traffic log is written; `orbline orbstat` shows traffic",
        ),
        "initial_stash_size": "there are no stash packets; responses come from the station file",
        "concurrency": "the server has one thread; no packet changes",
    }

    @staticmethod
    def from_antelope(source: pf.Map) -> None:
        for key in ("maximum_packet_size", "maximum_srcid"):
            if source.pop(key, None) is not None:
                remark(source.where, key, "Orbline's larger limits hold: it has a source a channel, and long origins")

    def __post_init__(self) -> None:
        if self.listen and not (self.secret_key and (self.reader_keys or self.writer_keys)):
            raise ValueError("listen needs secret_key, and reader_keys or writer_keys; make them with `orbline keys`")
