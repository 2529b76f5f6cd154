"""Reads a file as its service would, outside any run folder, so that its mistakes and unobeyed keys come out."""

from orbline import pf, settings
from orbline.pf import dialect
from orbline.pf.layers import SHIPPED
from orbline.supervisor.settings import RtexecSettings

from ..archive.settings import ArchiveSettings
from ..assoc.settings import AssocSettings, GridShapes
from ..catalog.settings import CatalogSettings
from ..detect.settings import DetectSettings
from ..housekeeping.settings import HousekeepingSettings
from ..magnitude import settings as magnitude
from ..orb.settings import OrbSettings
from .kinds import Source

_CLASSES: dict[str, type] = {
    "orbassoc": AssocSettings,
    "ttgrid": GridShapes,
    "orb2dbt": CatalogSettings,
    "orbserver": OrbSettings,
    "orb2db": ArchiveSettings,
    "rtdbclean": HousekeepingSettings,
    "rtexec": RtexecSettings,
}


def explain(source: Source) -> None:
    if source.kind in _CLASSES:
        settings.read(_CLASSES[source.kind], source.values())
    elif source.kind == "orbdetect":
        DetectSettings.read(completed(source, "orbdetect_P"))
    elif source.kind == "orbevproc":
        magnitude.read(completed(source, "orbevproc"))


def completed(source: Source, name: str) -> pf.Map:
    """Its values as they would be under that name: over the shipped ones, unless it is Antelope's."""
    values = source.values()
    if not dialect.stands_alone(values):
        values.update(pf.load(str(SHIPPED / f"{name}.pf")) | values)
    return values
