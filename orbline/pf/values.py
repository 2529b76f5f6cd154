"""The three kinds of value. Each is an ordinary str, list or dict that knows its "file:line"."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

from orbline.errors import OrblineError

MAX_DEPTH = 40
MAX_SIZE = 16 << 20
"""Of what substitutions and aliases expand to, in characters."""
MAX_FILE_SIZE = 2 << 20
"""Of a parameter file, in bytes."""
MAX_ENTRIES = 100_000
"""Of a parameter file. Within these limits even the worst is read or refused in a second or two."""
ENTRY_SIZE = 128
"""What an entry counts towards MAX_SIZE besides its text."""


class Text(str):
    where: str

    def __new__(cls, text: str, where: str = "") -> Self:
        self = super().__new__(cls, text)
        self.where = where
        return self


class Unexpanded(Text):
    """Text as a .pf file has it, with its escapes and substitutions still to be worked out."""


class Table(list[Any]):
    def __init__(self, entries: Iterable[Any] = (), where: str = "") -> None:
        super().__init__(entries)
        self.where = where


class Map(dict[str, Any]):
    def __init__(self, entries: Any = (), where: str = "") -> None:
        super().__init__(entries)
        self.where = where
        self.variables: set[str] = set()
        """Keys that other values splice in. They have a use even if no program reads them."""


def plain(value: Any) -> Any:
    """The value as built-in dicts, lists and strs. Numbers, Booleans and None become their .pf text."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


def respelled(mapping: Mapping[str, Any], known: Collection[str]) -> Map:
    """A copy in which a key that differs from a known one only by case replaces it, unless it is a variable."""
    result = Map(mapping, getattr(mapping, "where", ""))
    result.variables = getattr(mapping, "variables", set())
    spellings = {key.lower(): key for key in known}
    for key in sorted(result.keys() - {*known, *result.variables}, key=str):
        if proper := spellings.get(str(key).lower()):
            result[proper] = result.pop(key)
    return result


def steps(address: str) -> list[str | int]:
    """`bands[0]{filter}` as ["bands", 0, "filter"]."""
    found = re.fullmatch(r"([^\[{]*)((?:\[\d{1,9}\]|\{[^{}]*\})*)", address)
    if not found or not address:
        return [address]
    rest = [int(index) if index else key for index, key in re.findall(r"\[(\d+)\]|\{([^{}]*)\}", found[2])]
    return [found[1], *rest] if found[1] else rest


def descend(value: Any, path: Iterable[str | int], address: str) -> Any:
    for step in path:
        if isinstance(step, int):
            present = isinstance(value, list) and step < len(value)
        else:
            present = isinstance(value, Mapping) and step in value
        if not present:
            raise OrblineError(f"there is no {address} in {getattr(value, 'where', '') or 'the settings'}")
        value = value[step]
    return value


def lookup(mapping: Mapping[str, Any], address: str) -> Any:
    """The value of a key, or of a nested address such as `bands[0]{filter}`."""
    return mapping[address] if address in mapping else descend(mapping, steps(address), address)
