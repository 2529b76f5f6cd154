"""Tells a file that was written for Antelope from one of Orbline's, because what they leave out means different things.

A key that an Antelope file omits must mean what it does there, and not what Orbline's shipped file or default says.
"""

from collections.abc import Mapping
from typing import Any

from orbline.errors import OrblineError

KEY = "defaults_from"
MARKS = frozenset(
    (
        *("pf_revision_time", "pamp", "process_twin", "stachans", "process_ncycle", "process_timeout", "nxd"),
        *("compute_P", "max_events_to_thread", "event_processes", "valid_ip_addresses", "assoc_method"),
    )
)
"""Keys that Antelope's files have, and that nobody would write for Orbline."""
_CORES = ("bands", "grid_params", "event_processes", "mlrichter_params")


def is_antelopes(settings: Mapping[str, Any]) -> bool:
    if KEY not in settings:
        return _is_marked(settings, 2)
    value = settings[KEY]
    if not isinstance(value, str) or value.lower() not in ("antelope", "orbline"):
        raise OrblineError(f"{getattr(value, 'where', '') or '<settings>'}: {KEY} is antelope or orbline")
    return value.lower() == "antelope"


def stands_alone(settings: Mapping[str, Any]) -> bool:
    """Whether it is Antelope's and whole. A few overriding keys still need a file beneath them."""
    return is_antelopes(settings) and any(key in settings for key in _CORES)


def _is_marked(settings: Mapping[str, Any], depth: int) -> bool:
    inner = (each for each in settings.values() if depth and isinstance(each, Mapping))
    return not MARKS.isdisjoint(settings) or any(_is_marked(each, depth - 1) for each in inner)
