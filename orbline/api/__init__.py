"""Orbline from Python, with ObsPy's Stream, Inventory and Catalog. docs/python.md has examples.

Like the command line, this is a front end: it drives the services' engines, and nothing imports it.
"""

from orbline.api.folder import add_events, init, read_events, read_stations, read_waveforms
from orbline.api.stages import associate, detect, locate, magnitudes, process
from orbline.errors import OrblineError

__all__ = [
    "OrblineError",
    "add_events",
    "associate",
    "detect",
    "init",
    "locate",
    "magnitudes",
    "process",
    "read_events",
    "read_stations",
    "read_waveforms",
]
