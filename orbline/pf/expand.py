"""Works out escapes and substitutions, within limits on depth and size."""

import glob
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from orbline.errors import OrblineError
from orbline.pf import layers, outside
from orbline.pf.values import ENTRY_SIZE, MAX_DEPTH, MAX_SIZE, Map, Table, Text, Unexpanded, descend, steps
from orbline.rundir import RunDir

_TOKEN = re.compile(
    r"\\(?P<escaped>[\\#&}])|&&+"
    r"|&(?P<function>ref|env|file|datafile|datafilename|glob|exec|ask)\("
    r"|&\{(?P<address>(?:[^{}]|\{[^{}]*\})++)\}"
    r"|&(?P<name>[^\W\d]\w*)"
)
_MAX_STEPS = 2 * MAX_DEPTH
_CALL_SIZE = 16 * ENTRY_SIZE
"""What a function counts towards MAX_SIZE besides its result: most of them look at the disk."""

Scopes = tuple[Map, ...]
"""The maps round a value, the innermost first."""


class _Located(OrblineError):
    """Already begins with its file and line."""


class _Entries(Table):
    """What &glob gives: in a &Tbl, each is an entry of its own."""


class Expander:
    def __init__(self, run: RunDir | None, allow: Collection[str]) -> None:
        self._run = run
        self._home = layers.home(run)
        self._allowed = {*allow, *outside.allowed_by_environment()}
        self._room = MAX_SIZE
        self._open: set[int] = set()
        self._done: dict[int, Any] = {}
        self._files: dict[tuple[Path, ...], Map] = {}

    def expand(self, node: Any, scopes: Scopes = ()) -> Any:
        """Each value is worked out once, so a command runs once however often its key is used."""
        if type(node) is Text:
            return node
        if id(node) not in self._done:
            if id(node) in self._open:
                raise _Located(f"{node.where}: this value refers back to itself")
            if len(self._open) > _MAX_STEPS:
                raise _Located(f"{node.where}: references are nested more than {_MAX_STEPS} deep")
            self._open.add(id(node))
            self._done[id(node)] = self._fresh(node, scopes)
            self._open.remove(id(node))
        return self._done[id(node)]

    def _fresh(self, node: Any, scopes: Scopes) -> Any:
        if isinstance(node, Map):
            result = Map({key: self.expand(each, (node, *scopes)) for key, each in node.items()}, node.where)
            result.variables = node.variables
            return result
        if isinstance(node, Table):
            table = Table(where=node.where)
            for each in node:
                value = self.expand(each, scopes)
                table.extend(value if isinstance(value, _Entries) else [value])
            return table
        try:
            return self._substitute(str(node), node, scopes)
        except _Located:
            raise
        except OrblineError as error:
            raise _Located(f"{node.where}: {error}") from None

    def _substitute(self, source: str, node: Unexpanded, scopes: Scopes, depth: int = 0) -> Any:
        """Gives text, or a container if the source is one substitution that stands for a container."""
        pieces, at = [], 0
        while token := _TOKEN.search(source, at):
            pieces.append(source[at : token.start()])
            at = token.end()
            self._spend(_CALL_SIZE if token["function"] else ENTRY_SIZE // 2)
            if token["function"]:
                end = _closing_bracket(source, at, token[0])
                if depth > MAX_DEPTH:
                    raise OrblineError(f"substitutions are nested more than {MAX_DEPTH} deep")
                argument = _joined(self._substitute(source[at:end], node, scopes, depth + 1), token[0]).strip()
                value = self._call(token["function"], argument, node)
                at = end + 1
            elif name := token["name"] or token["address"]:
                value = self._variable(name, node, scopes)
            else:
                value = token["escaped"]
            if isinstance(value, Map | Table) and (token.start(), at) == (0, len(source)):
                copy = self._copy(value, 0)
                copy.where = node.where
                return copy
            pieces.append(token[0] if value is None else _joined(value, token[0]))
            self._spend(len(pieces[-1]))
        return Text("".join(pieces) + source[at:], node.where)

    def _variable(self, address: str, node: Unexpanded, scopes: Scopes) -> Any:
        """Looks outwards, past the value itself: `green &green` in an &Arr means the outer `green`."""
        circular = False
        for level, scope in enumerate(scopes):
            key, *rest = [address] if address in scope else steps(address)
            if isinstance(key, str) and key in scope:
                if scope[key] is node:
                    circular = True
                    continue
                scope.variables.add(key)
                return self._follow(scope[key], list(rest), scopes[level:], address)
        if circular:
            raise OrblineError(f"&{address} refers back to itself; write \\& for a plain &")
        return None

    def _follow(self, node: Any, path: list[str | int], scopes: Scopes, address: str) -> Any:
        """Expands no more than the address needs, so that a member may refer to its neighbour."""
        while path and isinstance(node, Map):
            node, scopes, path = descend(node, path[:1], address), (node, *scopes), path[1:]
        return descend(self.expand(node, scopes), path, address)

    def _call(self, function: str, argument: str, node: Unexpanded) -> Any:
        beside = Path(node.where.rpartition(":")[0]).absolute().parent
        try:
            if function in ("exec", "ask") and function not in self._allowed:
                action = "run a command" if function == "exec" else "ask a question"
                raise OrblineError(f"would {action}; if you trust the file, set ORBLINE_PF_ALLOW={function}")
            match function:
                case "env":
                    return os.environ.get(argument, "")
                case "ref":
                    return self._reference(argument, beside)
                case "file":
                    return outside.contents(outside.find_file(argument, (self._home, beside)))
                case "datafile":
                    return outside.contents(outside.find_data_file(argument, self._home))
                case "datafilename":
                    return str(outside.find_data_file(argument, self._home))
                case "glob":
                    return _Entries(Text(name, node.where) for name in sorted(glob.glob(argument, root_dir=self._home)))
                case "exec":
                    return outside.command_output(argument, self._home)
                case _:
                    return outside.answer(argument)
        except _Located:
            raise
        except OrblineError as error:
            raise OrblineError(f"&{function}({argument}): {error}") from None

    def _reference(self, argument: str, beside: Path) -> Any:
        name, _, address = (part.strip() for part in argument.partition(","))
        if not name or not address:
            raise OrblineError("write it as &ref(file,key)")
        paths = tuple(layers.which(name, self._run) or layers.which(str(beside / name)))
        if not paths:
            raise layers.not_found(name, self._run)
        if paths not in self._files:
            self._files[paths] = layers.merge(paths)
        top = self._files[paths]
        return self._follow(top, [address] if address in top else steps(address), (), address)

    def _copy(self, value: Any, depth: int) -> Any:
        self._spend(ENTRY_SIZE + len(value))
        if isinstance(value, str):
            return value
        if depth > MAX_DEPTH:
            raise OrblineError(f"containers are nested more than {MAX_DEPTH} deep")
        if isinstance(value, Table):
            return type(value)((self._copy(each, depth + 1) for each in value), value.where)
        copy = Map({key: self._copy(each, depth + 1) for key, each in value.items()}, value.where)
        copy.variables = value.variables
        return copy

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise OrblineError(f"substitutions are too many, or expand to more than {MAX_SIZE >> 20} MiB")


def _closing_bracket(source: str, start: int, opener: str) -> int:
    level = 1
    for found in re.compile(r"\\.|[()]").finditer(source, start):
        level += {"(": 1, ")": -1}.get(found[0], 0)
        if not level:
            return found.start()
    raise OrblineError(f"{opener} has no closing )")


def _joined(value: Any, token: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Table) and all(isinstance(each, str) for each in value):
        return " ".join(value)
    raise OrblineError(f"{token} is a container, which cannot be part of a line; write \\& for a plain &")
