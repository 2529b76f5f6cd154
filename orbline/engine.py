"""What every engine offers to the service loop, to off-line tools and to tests."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from orbline.packets import Packet


class Engine(Protocol):
    """Packets in, packets out, with no socket, SQL or wall clock.

    The output is a function of the sequence of input packets alone, however that sequence is cut
    into calls. That is what lets a restarted service repeat its work and the orb store it once.
    """

    dropped: Counter[str]
    """What was discarded, counted by reason."""

    def process(self, packets: Sequence[Packet]) -> list[Packet]: ...

    def snapshot(self) -> bytes: ...

    def restore(self, state: bytes) -> None:
        """Continue from a snapshot, or raise StaleState and stay as new."""
