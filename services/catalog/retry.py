"""Waits out a database that is locked, full or restarting."""

import logging
from collections.abc import Callable

from sqlalchemy.exc import OperationalError

from orbline.errors import OrblineError
from orbline.stopping import Stopped

log = logging.getLogger(__name__)

WAITS_S = (1, 2, 4, 8, 15, *[30] * 19)
"""Ten minutes in all."""


def patiently(write: Callable[[], None], stops_within: Callable[[float], bool]) -> None:
    """Returns only when the write has succeeded. `stops_within` waits, and tells if the service is to stop."""
    for wait_s in WAITS_S:
        try:
            return write()
        except OrblineError as error:
            if not isinstance(error.__cause__, OperationalError):
                raise
            log.warning("%s; trying again in %d s", error, wait_s)
        if stops_within(wait_s):
            raise Stopped
    return write()
