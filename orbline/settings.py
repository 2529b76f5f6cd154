"""Declares each setting once, as a field of a frozen dataclass, and fills such classes from parameter files.

    @dataclass(frozen=True)
    class Band:
        sta_twin: float = setting(1.0, "Length of the short-term average.", unit="s", min=0.01)

A class may list in `IGNORED` the keys that it accepts without effect, each with what that means for the
result, and may raise ValueError in `__post_init__` for values that contradict each other. For a file that
was written for Antelope, `ANTELOPE` gives other defaults, and `from_antelope` may adapt the keys first.
"""

import copy
import dataclasses
import difflib
import logging
import re
import types
import typing
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

from orbline import pf
from orbline.errors import OrblineError
from orbline.patterns import compile_pattern
from orbline.pf import dialect, scalars
from orbline.pf.remarks import remark
from orbline.pf.scalars import duration, scalar, size
from orbline.rundir import RunDir

log = logging.getLogger(__name__)
T = TypeVar("T")

_TYPE_NAMES = {float: "number", int: "whole number", bool: "yes or no", str: "text"}
_READERS: dict[Any, Callable[[str], Any]] = {bool: scalars.boolean, int: scalars.whole_number, float: scalars.number}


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


def read(
    cls: type[T],
    mapping: Mapping[str, Any],
    *,
    base: T | None = None,
    skip: Collection[str] = (),
    antelope: bool | None = None,
) -> T:
    """Missing keys come from `base`, else from the defaults. Keys in `skip` are left to the caller.

    `antelope` says whose file the mapping is part of. A whole file shows that itself.
    """
    if not isinstance(mapping, Mapping):
        raise OrblineError(f"{_place(mapping)}: expected an &Arr of keys and values")
    antelope = dialect.is_antelopes(mapping) if antelope is None else antelope
    declared, usual = _declared(typing.cast(Any, cls)), getattr(cls, "ANTELOPE", {}) if antelope else {}
    mapping = pf.respelled(mapping, declared)
    if antelope and (adapt := getattr(cls, "from_antelope", None)):
        adapt(mapping)
    _report_unused_keys(cls, mapping, skip, antelope)
    values = {}
    for key, each in declared.items():
        fallback = usual.get(key, each.default()) if base is None else getattr(base, each.name, each.default())
        if key in mapping and key not in skip:
            values[each.name] = _value(each.kind, each.rule, mapping[key], fallback, key, where(mapping, key), antelope)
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


def pattern(value: Any) -> str:
    text = scalar(value)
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


def _report_unused_keys(cls: type, mapping: Mapping[str, Any], skip: Collection[str], antelope: bool) -> None:
    known, ignored = [*_declared(cls), *skip], getattr(cls, "IGNORED", {})
    used = {*known, *getattr(mapping, "variables", ()), dialect.KEY, "pf_revision_time"}
    for key in (key for key in mapping if key not in used):
        if key in ignored:
            remark(where(mapping, key), key, ignored[key])
            continue
        folded = {each.lower(): each for each in known}
        nearest = difflib.get_close_matches(str(key).lower()[:200], folded, 1, 0.0)
        hint = f"; the nearest known key is {folded[nearest[0]]}" if nearest else ""
        if inner := [row.key for row in describe(cls) if row.key.endswith(f"{{{key}}}")]:
            hint = f"; it belongs within an &Arr, as {' or '.join(inner[:3])}"
        if antelope:
            remark(where(mapping, key), key, "Orbline has no such setting; the result is as if it were left out")
        log.warning("%s: unknown key %s is ignored%s", where(mapping, key), key, hint)


def _value(kind: Any, rule: _Rule, value: Any, fallback: Any, key: str, place: str, antelope: bool) -> Any:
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
                str(name): _value(members[1], rule, each, None, f"{key}{{{name}}}", place, antelope)
                for name, each in value.items()
            }
        return read(kind, value, base=fallback if isinstance(fallback, kind) else None, antelope=antelope)
    if rule.parse is None and origin is tuple:
        entries = [] if empty else _entries(value, members[0], key, place)
        return tuple(_value(members[0], rule, each, None, key, place, antelope) for each in entries)
    try:
        if rule.parse:
            return _checked(rule.parse(pf.plain(value)), rule)
        if origin is Literal:
            kind, rule = type(members[0]), dataclasses.replace(rule, choices=members)
        return _checked(_READERS.get(kind, kind)(scalar(value)), rule)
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
