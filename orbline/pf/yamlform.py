"""The same settings as YAML. Scalars stay text, so that `no`, `1:30` and `010` mean what they do in a .pf file."""

import re
from typing import Any

import yaml

from orbline.errors import OrblineError
from orbline.pf.values import ENTRY_SIZE, MAX_DEPTH, MAX_ENTRIES, MAX_SIZE, Map, Table, Text, plain

_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse_yaml(text: str, origin: str) -> Map:
    try:
        _check_limits(text, origin)
        documents = [node for node in yaml.compose_all(text, _LOADER) if node.tag != _NULL]
    except yaml.MarkedYAMLError as error:
        line = min(error.problem_mark.line, text.rstrip().count("\n")) + 1 if error.problem_mark else 1
        tabbed = re.match(" *\t", "".join(text.split("\n")[line - 1 : line]))
        hint = "; indent with spaces, not tabs" if tabbed else ""
        raise OrblineError(f"{origin}:{line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise OrblineError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None
    top, converter = Map(where=origin), _Converter(origin)
    for node in documents:
        if not isinstance(node, yaml.MappingNode):
            raise OrblineError(f"{converter.where(node)}: YAML settings are lines of the form `key: value`")
        top.update(converter.convert(node, origin, 0))
    return top


def _check_limits(text: str, origin: str) -> None:
    """Before the tree is built: that recurses, and in C without a check of its own."""
    depth = count = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        count += isinstance(event, yaml.NodeEvent)
        if depth > MAX_DEPTH + 1:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise OrblineError(f"{origin}:{line}: containers are nested more than {MAX_DEPTH} deep")
        if count > MAX_ENTRIES:
            raise OrblineError(f"{origin} has more than the limit of {MAX_ENTRIES:,} keys and values")


def dump_yaml(value: Any) -> str:
    return yaml.safe_dump(plain(value), sort_keys=False, allow_unicode=True, width=1000).removesuffix("...\n")


class _Converter:
    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._room = MAX_SIZE

    def where(self, node: yaml.Node) -> str:
        return f"{self._origin}:{node.start_mark.line + 1}"

    def convert(self, node: yaml.Node, where: str, depth: int) -> Any:
        self._room -= ENTRY_SIZE + len(node.value)
        if self._room < 0:
            raise OrblineError(f"{where}: aliases expand to more than {MAX_SIZE >> 20} MiB")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python/" in node.tag:
            raise OrblineError(f"{where}: YAML reads {node.tag} as a tag; put the value in quotes")
        if isinstance(node, yaml.ScalarNode):
            return Text("" if node.tag == _NULL else node.value, where)
        if depth > MAX_DEPTH:
            raise OrblineError(f"{where}: containers are nested more than {MAX_DEPTH} deep, or contain themselves")
        if isinstance(node, yaml.SequenceNode):
            return Table((self.convert(each, self.where(each), depth + 1) for each in node.value), where)
        result = Map(where=where)
        for key, child in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise OrblineError(f"{self.where(key)}: a key must be plain text; put it in quotes")
            value = self.convert(child, self.where(key), depth + 1)
            if key.tag == _MERGE:
                _inherit(result, value)
            else:
                result[key.value] = value
        return result


def _inherit(result: Map, value: Any) -> None:
    for parent in value if isinstance(value, Table) else [value]:
        if not isinstance(parent, Map):
            raise OrblineError(f"{value.where}: << takes a map, or a list of maps")
        for key, each in parent.items():
            result.setdefault(key, each)
