"""What `orbline import` and `orbline export` call for CSS3.0. The work is loaded only when it is asked for."""

from collections.abc import Sequence
from pathlib import Path

from orbline.flatfile.descriptor import find_database, is_database
from orbline.rundir import RunDir


def is_css(path: Path) -> bool:
    return is_database(Path(path))


def import_css(run: RunDir, path: Path) -> list[str]:
    """All or nothing. It gives the lines of a summary."""
    from orbline.flatfile.importer import import_database

    return import_database(run, find_database(Path(path)))


def export_css(run: RunDir, output: Path, evids: Sequence[int] | None = None) -> list[str]:
    """`output` is the descriptor to write, or a folder for it. It gives the lines of a summary."""
    from orbline.flatfile.exporter import export_database

    return export_database(run, Path(output), evids)
