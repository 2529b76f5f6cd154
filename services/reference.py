"""Writes the reference page of every setting from the classes that declare them.

Usage: python -m orbline.services.reference docs/settings.md
"""

import dataclasses
import sys
import typing
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from orbline.datacentre import FetchSettings
from orbline.network import CorrectionSettings, NetworkSettings
from orbline.settings import describe
from orbline.supervisor.settings import RtexecSettings

from .archive.settings import ArchiveSettings
from .assoc.settings import AssocSettings, GridShapes
from .catalog.settings import CatalogSettings
from .cluster.settings import ClusterSettings
from .detect.settings import Band, ChannelOnly, Instance
from .export.settings import ExportSettings
from .housekeeping.settings import HousekeepingSettings
from .ingest.settings import IngestSettings
from .magnitude.settings import LocalSettings, MagnitudeSettings
from .match.bright_settings import BrightnessSettings
from .match.settings import MatchSettings
from .notify.settings import NotifySettings
from .orb.settings import OrbSettings
from .orb2orb.settings import CopySettings
from .outside.settings import OutsideSettings
from .repeaters.settings import RepeaterSettings
from .web.settings import WebSettings

_INTRODUCTION = """\
# Settings

`make docs` generates this page from the declarations in the code; edit those, not the page.

A default here is what a key means when no file gives it. **The shipped files in `pf/`, which `orbline init`
fits to a network and copies into the run folder, override some defaults**, and so do presets. To see the
values in force, and to validate them:

```sh
orbline pf echo orbassoc --dir run
orbline pf check run
```

`a{b}` is key `b` in the `&Arr` named `a`, and `{*}` stands for a name of your choice.
[Parameter files](parameter-files.md) gives the grammar and the order of layers. In a file written for
Antelope, [some defaults differ](antelope.md#what-a-missing-key-means).
"""


class Part(NamedTuple):
    cls: type
    address: str = ""
    """Of the &Arr that holds the class's keys; empty for the top level."""
    note: str = ""


FILES = {
    "network.pf": [Part(NetworkSettings, note="The stations and the velocity model that every service works on.")],
    "corrections.pf": [Part(CorrectionSettings, note="Station corrections for travel times and ML.")],
    "ingest.pf": [Part(IngestSettings, note="Where live data come from.")],
    "orbdetect_P.pf, orbdetect_S.pf": [
        Part(Instance, note="The two detectors. These keys stand at the top level only."),
        Part(
            Band,
            note="`bands` is a `&Tbl` with one `&Arr` per band. The keys below may stand at the top level, in a band,\n"
            "or in an `&Arr` named by a channel pattern, which may also have its own `bands`. A channel's keys beat\n"
            "a band's, and a band's beat the top level's.",
        ),
        Part(ChannelOnly, note="This key stands under a channel pattern only."),
    ],
    "ttgrid.pf": [Part(GridShapes, note="Where the associator searches.")],
    "orbassoc.pf": [Part(AssocSettings, note="What counts as an event, and how it is located.")],
    "orbevproc.pf": [
        Part(MagnitudeSettings, note="Magnitudes."),
        Part(LocalSettings, "mlrichter_params", "Local magnitude, ML."),
    ],
    "orb2dbt.pf": [Part(CatalogSettings, note="The catalogue's database, and how origins become events.")],
    "archive.pf": [Part(ArchiveSettings, note="The waveform archive.")],
    "housekeeping.pf": [Part(HousekeepingSettings, note="What is deleted, and when.")],
    "match.pf": [Part(MatchSettings, note="Matched filtering, off-line and live, and how templates are made.")],
    "brightness.pf": [Part(BrightnessSettings, note="The search for emergent events by `orbline brightness`.")],
    "repeaters.pf": [Part(RepeaterSettings, note="Families of repeating earthquakes, off-line and live.")],
    "cluster.pf": [Part(ClusterSettings, note="Clusters of like events, by `orbline cluster`.")],
    "export.pf": [Part(ExportSettings, note="The SeedLink server.")],
    "orb2orb.pf": [Part(CopySettings, note="Copies to and from other systems' orbs.")],
    "outside.pf": [Part(OutsideSettings, note="Other agencies' catalogues.")],
    "notify.pf": [Part(NotifySettings, note="Commands and webhooks that hear of events.")],
    "web.pf": [Part(WebSettings, note="The web console and the web services.")],
    "fetch.pf": [Part(FetchSettings, note="The data centre that `orbline fetch` asks.")],
    "orbserver.pf": [Part(OrbSettings, note="The ring buffer and who may reach it.")],
    "rtexec.pf": [Part(RtexecSettings, note="The supervisor's tasks, and how they are kept running.")],
}


def page() -> str:
    blocks = [_INTRODUCTION.rstrip()]
    for name, parts in FILES.items():
        blocks.append(f"## {name}")
        for part in parts:
            rows = (
                (_code(row.key), row.type, _code(row.default), row.unit, row.range, _prose(row.help))
                for row in describe(part.cls, prefix=part.address)
            )
            blocks += [part.note, _table(("Key", "Type", "Default", "Unit", "Range", "Meaning"), rows)]
        if ignored := [row for part in parts for row in _ignored(part.cls, part.address)]:
            blocks += ["Antelope's keys that are accepted but not obeyed:", _table(("Keys", "In", "Result"), ignored)]
    return "\n\n".join(blocks) + "\n"


def _ignored(cls: Any, address: str) -> Iterator[tuple[str, str, str]]:
    """A row per reason, for a class and those nested in it."""
    by_reason = defaultdict(list)
    for key, reason in getattr(cls, "IGNORED", {}).items():
        by_reason[reason].append(_code(key))
    for reason, keys in by_reason.items():
        yield ", ".join(keys), _code(address) or "top level", _prose(reason)
    kinds = typing.get_type_hints(cls)
    for field in dataclasses.fields(cls):
        kind, inner = kinds[field.name], f"{address}{{{field.name}}}" if address else field.name
        for member in filter(dataclasses.is_dataclass, (kind, *typing.get_args(kind))):
            yield from _ignored(member, inner + "{*}" * (typing.get_origin(kind) is dict))


def _code(text: str) -> str:
    """On one line, with a container's rows parted by semicolons. An empty container is left blank."""
    lines = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
    if lines and lines[0].startswith(("&Tbl{", "&Arr{")):
        lines = lines[1:-1]
    return f"`{'; '.join(lines)}`" if lines else ""


def _prose(text: str) -> str:
    return "".join(f"\\{letter}" if letter in "*<" else letter for letter in text)


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
