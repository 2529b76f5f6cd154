"""Writes .pf text that reads back as the same values."""

import re
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

from orbline.errors import OrblineError
from orbline.pf.syntax import LITERAL_DELIMITERS, Parser
from orbline.pf.values import Map, plain

_INDENT = "    "
_OPENED = re.compile(r"(?i)&(?:Arr|Tbl)\b")
_KEY_COLUMN = re.compile(r"(\s*[^\s#]+ +)[^&].*")
_PADDING = re.compile(r" +(?=#)")


def dumps(mapping: Mapping[str, Any]) -> str:
    """Takes pf maps, and plain dicts, lists, text, numbers, Booleans and None. Keys keep their order."""
    return "".join(f"{line}\n" for line in _members(plain(mapping), ""))


def dump_value(value: Any) -> str:
    """What follows a key."""
    return _value(plain(value), "")


def set_value(text: str, key: str, value: Any) -> str:
    """Replaces or appends one top-level key's value, and leaves every other line and comment as it is."""
    return _revised(text, (key,), None, plain(value))


def revise(text: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Text that means `old`, with the fewest changes that make it mean `new`. No top-level key is removed."""
    for key, value in plain(new).items():
        text = _revised(text, (key,), plain(old[key]) if key in old else None, value)
    return text


def _revised(text: str, path: tuple[Any, ...], old: Any, new: Any) -> str:
    if old == new:
        return text
    span = _span(text, path)
    if span is None:
        return _added(text, path, new)
    start, end = span
    if _OPENED.match(text, start) and (members := _grown(old, new)):
        revised = text
        for step, before, after in members:
            if before not in (None, after) and _span(revised, (*path, step)) is None:
                break  # It is spliced in from elsewhere, so the container has to be written out.
            revised = _revised(revised, (*path, step), before, after)
        else:
            return revised
    if not (written := _value(new, _indent_at(text, start))):
        return text[:start].rstrip(" \t") + text[end:]
    # A comment after the value stays in its column.
    if "\n" not in written and (padding := _PADDING.match(text, end)):
        written, end = written.ljust(padding.end() - start - 1) + " ", padding.end()
    return text[:start] + ("" if text[start - 1].isspace() else " ") + written + text[end:]


def _grown(old: Any, new: Any) -> list[tuple[Any, Any, Any]]:
    """Each member's key or index, and its old and new value. Empty unless all the old ones are still there."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        return [(key, old.get(key), value) for key, value in new.items()]
    if isinstance(old, list) and isinstance(new, list) and len(old) <= len(new):
        return [(index, *pair) for index, pair in enumerate(zip_longest(old, new))]
    return []


def _span(text: str, path: tuple[Any, ...]) -> tuple[int, int] | None:
    parser = Parser(text, "<text>")
    parser.read_into(Map())
    span = parser.spans.get(path[0])
    for depth in range(2, len(path) + 1):
        inner = parser.nested_spans.get(path[:depth])
        # A key that is written twice leaves spans from its first value behind.
        span = inner if span and inner and span[0] <= inner[0] <= span[1] else None
    return span


def _added(text: str, path: tuple[Any, ...], value: Any) -> str:
    parent = _span(text, path[:-1]) if len(path) > 1 else None
    if parent is None:
        return text + ("\n" if text and not text.endswith("\n") else "") + dumps({path[0]: value})
    indent, head = _indent_at(text, parent[0]), text[: parent[1] - 1].rstrip()
    inner = indent + _INDENT
    entry = inner + _value(value, inner)
    if isinstance(path[-1], str):
        above = _KEY_COLUMN.fullmatch(head, head.rfind("\n") + 1)
        entry = f"{inner + _key(path[-1]):{len(above[1]) - 1 if above else 0}} {entry.lstrip()}".rstrip()
    return f"{head}\n{entry}\n{indent}{text[parent[1] - 1 :]}"


def _indent_at(text: str, at: int) -> str:
    line = text[text.rfind("\n", 0, at) + 1 : at]
    return line[: len(line) - len(line.lstrip())]


def _members(mapping: dict[str, Any], indent: str) -> list[str]:
    keys = [_key(key) for key in mapping]
    lined_up = [len(key) for key, value in zip(keys, mapping.values(), strict=True) if isinstance(value, str)]
    width = min(max(lined_up, default=0), 32)
    return [
        f"{indent}{key:{width if isinstance(value, str) else 1}} {_value(value, indent)}".rstrip(" ")
        for key, value in zip(keys, mapping.values(), strict=True)
    ]


def _value(value: Any, indent: str) -> str:
    inner = indent + _INDENT
    if isinstance(value, dict):
        return "\n".join(["&Arr{", *_members(value, inner), indent + "}"])
    if isinstance(value, list):
        return "\n".join(["&Tbl{", *(inner + (_value(each, inner) or "&Literal{}") for each in value), indent + "}"])
    return _literal(value) if "\n" in value or value != value.strip() else _escaped(value)


def _escaped(text: str) -> str:
    text = re.sub(r"\\|#|(?<!&)&(?=[^\W\d]|\{)|&(?=(?i:Arr|Tbl|Undef|Literal))", r"\\\g<0>", text)
    return _closing_nothing(re.sub(r"(?<!\\)&(?=\\&)", r"\\&", text))


def _closing_nothing(text: str) -> str:
    """Escapes braces only where they could close a container, so that x{14} stays readable."""
    return text.replace("}", r"\}") if text.count("}") > text.count("{") or text.startswith("}") else text


def _literal(text: str) -> str:
    for opening, closing in LITERAL_DELIMITERS.items():
        level = 0
        for character in text:
            level += (character == opening) - (character == closing)
            if level < 0:
                break
        if level == 0:
            return f"&Literal{opening}" + ("\n" if "\n" in text else "") + text + closing
    raise OrblineError(f"{text[:40]!r} cannot be written as .pf text: every kind of bracket in it is unpaired")


def _key(key: str) -> str:
    if "\n" in key:
        raise OrblineError(f"the key {key!r} cannot be written as .pf text: it has a line break")
    escaped = _closing_nothing(re.sub(r"[\\#&]", r"\\\g<0>", key))
    return escaped if re.fullmatch(r"""[^\s"']\S*""", key) else '"' + escaped.replace('"', r"\"") + '"'
