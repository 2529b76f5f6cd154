"""For tools that want every verdict of the associator, and not only the catalogue."""

from typing import TYPE_CHECKING, NamedTuple

from orbline.packets import Detection

if TYPE_CHECKING:
    from .events import Event, Ledger
    from .finder import Finder, Solution
    from .intake import Intake
    from .sites import Sites


class Workings(NamedTuple):
    """The associator's own objects. An observer must change none of them."""

    finders: "list[Finder]"
    sites: "Sites"
    intake: "Intake"
    ledger: "Ledger"


class Observer:
    """Ignores all that it is told."""

    def begin(self, workings: Workings) -> None:
        """At the start, and again whenever the associator starts anew."""

    def left_out(self, pick: Detection, reason: str) -> None:
        """The pick will never be searched with."""

    def refused(self, solution: "Solution", reason: str, rival: "Event | None", was_open: bool) -> None:
        """A candidate is no event. With `was_open` it had been one, on the picks that had come until then."""
