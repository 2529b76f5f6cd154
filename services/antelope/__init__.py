"""Brings Antelope's parameter files into a run folder. docs/antelope.md says what becomes of each."""

from pathlib import Path

from orbline.errors import OrblineError
from orbline.pf import outside
from orbline.rundir import RunDir

from .kinds import Source, neighbours


def is_parameter_file(path: Path) -> bool:
    """Whether it is one that `import_parameters` takes, or a folder with one. A broken .pf counts, to be told why."""
    if path.is_dir():
        return any(source.kind for source in neighbours(path))
    try:
        return bool(Source.read(path).kind)
    except OrblineError:
        return path.suffix.lower() == ".pf" and path.is_file()


def import_parameters(run: RunDir, path: Path) -> list[str]:
    """Returns the lines of a summary. Nothing changes unless the services could load the result."""
    from .changes import Changes
    from .intake import take_file, take_folder

    changes = Changes(run)
    with outside.forbidden():
        if path.is_dir():
            take_folder(changes, path)
        else:
            take_file(changes, Source.read(path))
        return changes.make()
