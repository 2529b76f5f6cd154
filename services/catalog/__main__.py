"""The catalog service. A write that fails stops it; restarted, it resumes from the last commit."""

from orbline import settings
from orbline.db import open_database
from orbline.service import Context, run_sink, serve

from .settings import CatalogSettings
from .store import SELECT, Catalog


def main(context: Context) -> None:
    chosen = settings.load(CatalogSettings, context.pf or "orb2dbt", context.run)
    engine = open_database(context.run, chosen.database)
    try:
        catalog = Catalog(engine, chosen)
        run_sink(context, SELECT, catalog.store, catalog.position())
    finally:
        engine.dispose()


if __name__ == "__main__":
    serve(main)
