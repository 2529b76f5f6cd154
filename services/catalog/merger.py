"""The catalog's rules, for an import that writes its own rows."""

from orbline import settings
from orbline.db.transaction import Transaction
from orbline.packets import Origin
from orbline.rundir import RunDir

from . import events
from .settings import CatalogSettings


class CatalogMerger:
    def __init__(self, run: RunDir) -> None:
        self._settings = settings.load(CatalogSettings, "orb2dbt", run)

    def same_earthquake(self, write: Transaction, origin: Origin) -> int | None:
        return events.same_earthquake(write, origin, self._settings)

    def choose_preferred(self, write: Transaction, evid: int) -> None:
        events.choose_preferred(write, evid, self._settings)
