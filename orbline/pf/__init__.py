"""Parameter files, in Antelope's .pf syntax or as YAML. docs/parameter-files.md has the grammar."""

from collections.abc import Collection

from orbline.pf import accepted, layers
from orbline.pf.expand import Expander
from orbline.pf.layers import which
from orbline.pf.syntax import Parser
from orbline.pf.values import Map, Table, Text, lookup, plain, respelled
from orbline.pf.writer import dump_value, dumps, revise, set_value
from orbline.rundir import RunDir

__all__ = [
    "Map",
    "Table",
    "Text",
    "dump_value",
    "dumps",
    "load",
    "lookup",
    "parse",
    "plain",
    "respelled",
    "revise",
    "set_value",
    "which",
]


def load(name: str, run: RunDir | None = None, *, allow: Collection[str] = ()) -> Map:
    """Every file of that name, merged. `allow` may switch on "exec" and "ask"."""
    accepted.note(accepted.PF + str(name))
    paths = which(str(name), run)
    if not paths:
        raise layers.not_found(str(name), run)
    return respelled(Expander(run, allow).expand(layers.merge(paths)), layers.shipped_keys(paths))


def parse(text: str, origin: str = "<text>", *, allow: Collection[str] = ()) -> Map:
    """The entries of .pf text alone. `origin` is what messages call it."""
    result: Map = Expander(None, allow).expand(Parser(text, origin).read_into(Map(where=origin)))
    return result
