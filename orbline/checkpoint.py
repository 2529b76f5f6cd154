"""A service's place in the orb, with its engine's state at exactly that place."""

from zlib import crc32

import msgspec

_MAGIC = b"ORBSTAT1"


class Checkpoint(msgspec.Struct):
    ring: str
    position: int
    select: str = ""
    sequence: int = 0
    """The number of the last packet written."""
    snapshot: bytes = b""
    run_id: str = ""
    """The run of the supervisor that `lost` and `dropped_before` belong to."""
    lost: dict[str, int] = {}
    """Input that never reached the service, by reason."""
    dropped: dict[str, int] = {}
    dropped_before: dict[str, int] = {}
    """The part of `dropped` that earlier runs have reported."""

    def encode(self) -> bytes:
        body = msgspec.msgpack.encode(self)
        return _MAGIC + crc32(body).to_bytes(4, "little") + body

    @staticmethod
    def decode(data: bytes) -> "Checkpoint | None":
        """None if it is damaged, or of another format."""
        head, body = data[: len(_MAGIC) + 4], memoryview(data)[len(_MAGIC) + 4 :]
        if head != _MAGIC + crc32(body).to_bytes(4, "little"):
            return None
        return msgspec.msgpack.decode(body, type=Checkpoint)
