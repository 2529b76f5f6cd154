"""The console's pages.

To add one, name it here, and write pages/NAME.py with a `router` for its JSON and static/pages/NAME.js.
"""

from typing import NamedTuple


class Page(NamedTuple):
    name: str
    title: str
    under: str = ""
    """For a page that is not in the menu: the one that is marked there while it is open."""


PAGES = (
    Page("overview", "Overview"),
    Page("map", "Map"),
    Page("waveforms", "Waveforms"),
    Page("catalogue", "Catalogue"),
    Page("event", "Event", under="catalogue"),
    Page("templates", "Templates"),
    Page("repeaters", "Repeaters"),
    Page("family", "Family", under="repeaters"),
    Page("triggers", "Triggers", under="repeaters"),
    Page("stations", "Stations"),
    Page("station", "Station", under="stations"),
    Page("detection", "Inspect"),
    Page("association", "Association", under="detection"),
    Page("spectrogram", "Spectrogram", under="detection"),
)
