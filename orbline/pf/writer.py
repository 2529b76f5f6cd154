"""Writes .pf text that reads back as the same values."""

import re
from collections.abc import Mapping
from typing import Any

from orbline.errors import OrblineError
from orbline.pf.syntax import LITERAL_DELIMITERS, Parser
from orbline.pf.values import Map, plain

_INDENT = "    "


def dumps(mapping: Mapping[str, Any]) -> str:
    """Takes pf maps, and plain dicts, lists, text, numbers, Booleans and None. Keys keep their order."""
    return "".join(f"{line}\n" for line in _members(plain(mapping), ""))


def dump_value(value: Any) -> str:
    """What follows a key."""
    return _value(plain(value), "")


def set_value(text: str, key: str, value: Any) -> str:
    """Replaces or appends one top-level key's value, and leaves every other line and comment as it is."""
    parser = Parser(text, "<text>")
    parser.read_into(Map())
    if key not in parser.spans:
        return text + ("\n" if text and not text.endswith("\n") else "") + dumps({key: value})
    start, end = parser.spans[key]
    written = dump_value(value)
    if not written:
        return text[:start].rstrip(" \t") + text[end:]
    return text[:start] + ("" if text[start - 1] in " \t" else " ") + written + text[end:]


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
