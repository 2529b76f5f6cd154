"""Finds the files that a name stands for, and lays them over one another."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import orbline.defaults
from orbline.errors import OrblineError
from orbline.pf import accepted, dialect
from orbline.pf.syntax import Parser
from orbline.pf.values import MAX_FILE_SIZE, Map
from orbline.rundir import RunDir
from orbline.textfile import read_text

SUFFIXES = (".pf", ".yaml", ".yml")
SHIPPED = Path(orbline.defaults.__file__).resolve().parent


def home(run: RunDir | None) -> Path:
    """What relative paths start from."""
    return run.root if run else Path.cwd()


def folders(run: RunDir | None) -> list[Path]:
    listed = [SHIPPED, home(run), *([run.pf] if run else [])]
    listed += [home(run) / os.path.expanduser(each) for each in os.environ.get("PFPATH", "").split(os.pathsep) if each]
    return _last_places(listed)


def which(name: str, run: RunDir | None = None) -> list[Path]:
    """The files of that name, in the order in which they are read. There may be none."""
    path = home(run) / name
    stem = path.stem if path.suffix.lower() in SUFFIXES else path.name
    if ("/" in name or path.suffix) and os.path.exists(accepted.source(path)) and not os.path.isdir(path):
        own = [path]
    elif "/" in name:
        own = _named(path.name, [path.parent])
    else:
        return _named(stem, folders(run))
    return _last_places(_named(stem, [SHIPPED]) + own) if own else []


def not_found(name: str, run: RunDir | None) -> OrblineError:
    places = "" if "/" in name else " in " + ", ".join(str(folder) for folder in folders(run))
    return OrblineError(f"there is no parameter file {name}{places}")


def merge(paths: Sequence[Path]) -> Map:
    """The files' entries, not yet expanded. A later file replaces a top-level key whole.

    A shipped file that says whose defaults it holds does not lie beneath a file that was written for Antelope.
    """
    texts = {path: read_text(accepted.source(path), MAX_FILE_SIZE) for path in paths}
    if dialect.KEY in shipped_keys(paths):
        own = _merged({path: text for path, text in texts.items() if path.parent != SHIPPED})
        if dialect.stands_alone(own):
            return own
    return _merged(texts)


def shipped_keys(paths: Sequence[Path]) -> list[str]:
    return list(_merged({path: read_text(path) for path in paths if path.parent == SHIPPED}))


def _merged(texts: Mapping[Path, str]) -> Map:
    top = Map()
    for path, text in texts.items():
        # Settings that were pasted from a web page have no-break spaces.
        top.where, text = str(path), text.replace("\N{NO-BREAK SPACE}", " ")
        if path.suffix.lower() in (".yaml", ".yml"):
            from orbline.pf.yamlform import parse_yaml

            top.update(parse_yaml(text, top.where))
        else:
            Parser(text, top.where).read_into(top)
    return top


def _named(stem: str, places: Iterable[Path]) -> list[Path]:
    return [path for folder in places for suffix in SUFFIXES if accepted.is_file(path := folder / (stem + suffix))]


def _last_places(paths: list[Path]) -> list[Path]:
    real = [os.path.realpath(path) for path in paths]
    return [Path(os.path.normpath(path)) for at, path in enumerate(paths) if real[at] not in real[at + 1 :]]
