"""rtexec: starts the tasks of a run folder and keeps them running."""

from .replay import run_until_drained
from .roster import require_down

__all__ = ["require_down", "run_until_drained"]
