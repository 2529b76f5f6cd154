"""Declares each setting once, as a field of a frozen dataclass, and fills such classes from parameter files.

    @dataclass(frozen=True)
    class Band:
        sta_twin: float = setting(1.0, "Length of the short-term average.", unit="s", min=0.01)

A class may list in `IGNORED` the keys that it accepts without effect, each with the reason, and may
raise ValueError in `__post_init__` for values that contradict each other.
"""

import copy
import dataclasses
import difflib
import logging
import math
import re
import types
import typing
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

from orbline import pf
from orbline.errors import OrblineError
from orbline.patterns import compile_pattern
from orbline.rundir import RunDir

log = logging.getLogger(__name__)
T = TypeVar("T")

_TRUE = ("yes", "y", "ok", "true", "t", "on", "1")
_FALSE = ("no", "n", "false", "f", "off", "0")
_TYPE_NAMES = {float: "number", int: "whole number", bool: "yes or no", str: "text"}


@dataclasses.dataclass(frozen=True)
class _Rule:
    help: str = ""
    unit: str = ""
    min: float | None = None
    max: float | None = None
    choices: Collection[Any] | None = None
    key: str | None = None
    parse: Callable[[Any], Any] | None = None

    @property
    def range(self) -> str:
        if self.choices:
            return ", ".join(pf.plain(list(self.choices)))
        if self.min is not None and self.max is not None:
            return f"{self.min:.12g} to {self.max:.12g}"
        if self.min is not None:
            return f"at least {self.min:.12g}"
        return "" if self.max is None else f"at most {self.max:.12g}"


class _Declared(NamedTuple):
    name: str
    kind: Any
    rule: _Rule
    field: dataclasses.Field[Any]

    def default(self) -> Any:
        return self.field.default if self.field.default_factory is dataclasses.MISSING else self.field.default_factory()


class Description(NamedTuple):
    key: str
    type: str
    default: str
    unit: str
    range: str
    help: str


def setting(
    default: Any,
    help: str,
    *,
    unit: str = "",
    min: float | None = None,
    max: float | None = None,
    choices: Collection[Any] | None = None,
    key: str | None = None,
    parse: Callable[[Any], Any] | None = None,
) -> Any:
    """Declares a field. A default of `dataclasses.MISSING` makes it required.

    `key` is its name in files, where that differs. `parse` makes the value from a str, list or dict.
    """
    metadata = {"rule": _Rule(help, unit, min, max, choices, key, parse)}
    if isinstance(default, type):
        return dataclasses.field(default_factory=default, metadata=metadata)
    if type(default).__hash__ is None:
        return dataclasses.field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def load(cls: type[T], name: str, run: RunDir | None = None) -> T:
    return read(cls, pf.load(name, run))


def read(cls: type[T], mapping: Mapping[str, Any], *, base: T | None = None, skip: Collection[str] = ()) -> T:
    """Missing keys come from `base`, else from the defaults. Keys in `skip` are left to the caller."""
    if not isinstance(mapping, Mapping):
        raise OrblineError(f"{_place(mapping)}: expected an &Arr of keys and values")
    declared = _declared(typing.cast(Any, cls))
    _warn_of_unknown_keys(cls, mapping, skip)
    values = {}
    for key, each in declared.items():
        fallback = each.default() if base is None else getattr(base, each.name, each.default())
        if key in mapping and key not in skip:
            values[each.name] = _value(each.kind, each.rule, mapping[key], fallback, key, where(mapping, key))
        elif fallback is dataclasses.MISSING:
            raise OrblineError(f"{_place(mapping)}: {key} is missing")
        else:
            values[each.name] = fallback
    try:
        return cls(**values)
    except (ValueError, OrblineError) as error:
        place = _place(mapping)
        # A whole file has no line of its own, so point at a key in it that the message names.
        named = (where(mapping, word) for word in re.findall(r"\w+", str(error)) if word in mapping)
        raise OrblineError(f"{next((at for at in named if at.startswith(place + ':')), place)}: {error}") from None


def where(mapping: Mapping[str, Any], key: str) -> str:
    """The "file:line" of a key, or else that of its map."""
    return getattr(mapping.get(key), "where", "") or _place(mapping)


def describe(cls: type, base: Any = None, prefix: str = "") -> list[Description]:
    """A row for each setting. Those of nested classes follow their parent's, as `bands[]{filter}`."""
    rows = []
    for key, each in _declared(cls).items():
        address = f"{prefix}{{{key}}}" if prefix else key
        default = each.default() if base is None else getattr(base, each.name)
        kind, rule = _required(each.kind), each.rule
        if typing.get_origin(kind) is Literal:
            kind, rule = str, dataclasses.replace(rule, choices=typing.get_args(kind))
        nested, origin = _is_settings(kind) and not rule.parse, typing.get_origin(kind)
        name = _TYPE_NAMES.get(kind, "&Arr" if nested or origin is dict else "&Tbl" if origin is tuple else "text")
        name = _PARSER_NAMES.get(rule.parse, name) + ("" if _required(each.kind) is each.kind else " or empty")
        text = "" if nested or default is dataclasses.MISSING else pf.dump_value(_written(default))
        rows.append(Description(address, name, text, rule.unit, rule.range, rule.help))
        if nested:
            rows += describe(kind, default if isinstance(default, kind) else None, address)
        elif not rule.parse:
            for member in filter(_is_settings, typing.get_args(kind)):
                rows += describe(member, None, address + ("{*}" if origin is dict else "[]"))
    return rows


def size(value: Any) -> int:
    """Bytes, from a number with k, M, G or T in powers of 1024."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?", _scalar(value), re.IGNORECASE)
    if not found:
        raise ValueError(f"{value!r} is not a size such as 512M")
    return int(_number(found[1]) * 1024 ** " kmgt".index((found[2] or " ").lower()))


def duration(value: Any) -> float:
    """Seconds, from seconds, hours:minutes[:seconds], or a number with s, m, h or d."""
    text = _scalar(value)
    if clock := re.fullmatch(r"(\d+):([0-5]?\d)(?::([0-5]?\d(?:\.\d*)?))?", text):
        return _number(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    if found := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(s|m|min|h|d)?", text):
        return _number(found[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[(found[2] or "s")[0]]
    raise ValueError(f"{value!r} is not a duration such as 90, 15m or 1:30 (hours:minutes)")


def pattern(value: Any) -> str:
    text = _scalar(value)
    compile_pattern(text)
    return text


def patterns(value: Any) -> tuple[str, ...]:
    return tuple(pattern(each) for each in ([value] if isinstance(value, str) else value) if each != "")


_PARSER_NAMES: dict[Any, str] = {size: "size", duration: "duration", pattern: "pattern", patterns: "&Tbl of patterns"}


@cache
def _declared(cls: Any) -> dict[str, _Declared]:
    kinds = typing.get_type_hints(cls)
    rules = [(field, field.metadata.get("rule", _Rule())) for field in dataclasses.fields(cls) if field.init]
    return {rule.key or field.name: _Declared(field.name, kinds[field.name], rule, field) for field, rule in rules}


def _place(value: Any) -> str:
    return getattr(value, "where", "") or "<settings>"


def _is_settings(kind: Any) -> bool:
    return isinstance(kind, type) and dataclasses.is_dataclass(kind)


def _required(kind: Any) -> Any:
    """X, given `X | None` or X."""
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return next(each for each in typing.get_args(kind) if each is not types.NoneType)
    return kind


def _warn_of_unknown_keys(cls: type, mapping: Mapping[str, Any], skip: Collection[str]) -> None:
    known = [*_declared(cls), *skip]
    accepted = {*known, *getattr(cls, "IGNORED", ()), *getattr(mapping, "variables", ()), "pf_revision_time"}
    for key in mapping:
        if key not in accepted:
            folded = {each.lower(): each for each in known}
            nearest = difflib.get_close_matches(str(key).lower(), folded, 1, 0.0)
            hint = f"; the nearest known key is {folded[nearest[0]]}" if nearest else ""
            if inner := [row.key for row in describe(cls) if row.key.endswith(f"{{{key}}}")]:
                hint = f"; it belongs within an &Arr, as {' or '.join(inner[:3])}"
            log.warning("%s: unknown key %s is ignored%s", where(mapping, key), key, hint)


def _value(kind: Any, rule: _Rule, value: Any, fallback: Any, key: str, place: str) -> Any:
    place = getattr(value, "where", "") or place
    empty = value is None or (isinstance(value, str) and not value)
    if empty and _required(kind) is not kind:
        return None
    kind = _required(kind)
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if rule.parse is None and (_is_settings(kind) or origin is dict):
        if origin is None and isinstance(value, kind):
            return value
        if not isinstance(value, Mapping):
            if not empty and value != []:
                raise OrblineError(f"{place}: {key} must be an &Arr of keys and values")
            value = pf.Map(where=place)
        if origin is dict:
            return {
                str(name): _value(members[1], rule, each, None, f"{key}{{{name}}}", place)
                for name, each in value.items()
            }
        return read(kind, value, base=fallback if isinstance(fallback, kind) else None)
    if rule.parse is None and origin is tuple:
        entries = [] if empty else _entries(value, members[0], key, place)
        return tuple(_value(members[0], rule, each, None, key, place) for each in entries)
    try:
        if rule.parse:
            return _checked(rule.parse(pf.plain(value)), rule)
        if origin is Literal:
            kind, rule = type(members[0]), dataclasses.replace(rule, choices=members)
        return _checked(_typed(kind, _scalar(value)), rule)
    except (ValueError, OrblineError) as error:
        raise OrblineError(f"{place}: {key}: {error}") from None


def _entries(value: Any, kind: Any, key: str, place: str) -> list[Any]:
    if isinstance(value, list | tuple):
        return [each for each in value if each != ""]
    if _is_settings(kind) and value != {}:
        raise OrblineError(f"{place}: {key} must be a &Tbl of &Arr entries")
    if isinstance(value, Mapping):
        return list(value)
    return pf.plain(value).split() if kind in (int, float) else [value]


def _scalar(value: Any) -> str:
    text = pf.plain(value)
    if not isinstance(text, str):
        raise ValueError("expected one value, not a container")
    return text


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or "_" in text:
        hint = "; decimals take a point" if re.fullmatch(r"-?\d+,\d+", text) else ""
        raise ValueError(f"{text!r} is not a number{hint}" if text else "needs a number")
    return number


def _typed(kind: Any, text: str) -> Any:
    if kind is bool:
        if text.lower() not in _TRUE + _FALSE:
            raise ValueError(f"{text!r} is neither yes nor no")
        return text.lower() in _TRUE
    if kind is int:
        if not _number(text).is_integer():
            raise ValueError(f"{text!r} is not a whole number")
        return int(text) if text.isdigit() else int(float(text))
    return _number(text) if kind is float else kind(text)


def _checked(value: Any, rule: _Rule) -> Any:
    if rule.choices and value not in rule.choices:
        for choice in rule.choices:
            if str(choice).lower() == str(value).lower():
                return choice
        raise ValueError(f"{value!r} is not one of {rule.range}")
    if isinstance(value, int | float) and (
        (rule.min is not None and value < rule.min) or (rule.max is not None and value > rule.max)
    ):
        raise ValueError(f"{value:.12g} is out of range ({rule.range} {rule.unit}".rstrip() + ")")
    return value


def _written(value: Any) -> Any:
    """A default in the shape that a file would give it. A parsed value that is not a container writes itself."""
    kind: Any = type(value)
    if _is_settings(kind) and kind.__str__ is object.__str__:
        return {key: _written(getattr(value, each.name)) for key, each in _declared(kind).items()}
    if isinstance(value, Mapping):
        return {key: _written(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        rows = [_written(each) for each in value]
        return [" ".join(map(str, row)) if isinstance(row, list) else row for row in rows]
    return value
