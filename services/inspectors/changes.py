"""Settings that are tried without being written: KEY=VALUE laid over a loaded parameter file."""

import copy
import difflib
import re
from collections.abc import Iterator, Sequence
from typing import Any

from orbline import pf, settings
from orbline.errors import OrblineError
from orbline.pf.values import steps

from ..assoc.settings import AssocSettings, GridShapes
from ..detect.settings import Band, Instance

_ANY_NAME, _ANY_NUMBER = "*", "#"
_CHANNEL = re.compile(r"[^a-z]+_[^a-z]+")
Place = tuple[str, ...]
"""Where a setting may stand, such as ("grid_params", _ANY_NAME, "cluster_twin")."""


def changed(source: pf.Map, changes: Sequence[str]) -> pf.Map:
    """A copy of a detector's file, orbassoc.pf or ttgrid.pf, with the changes made in their order.

    KEY is an address, `bands[0]{thresh}` or `bands.0.thresh`, or a plain key, which holds for every band, channel
    and grid. Values are never expanded. They are judged when the copy is read, and errors then name the change.
    """
    result, places = copy.deepcopy(source), _places(source)
    for change in changes:
        key, equals, text = (part.strip() for part in change.partition("="))
        try:
            if not (key and equals):
                raise OrblineError("write a change as KEY=VALUE")
            _apply(result, places, path_of(result, key), pf.Text(text, change[:80]))
        except OrblineError as error:
            raise OrblineError(f"{change:.80}: {error}") from None
    return result


def path_of(source: pf.Map, key: str) -> list[str]:
    """The steps of an address. The first may be one of the file's channel patterns, with dots and brackets in it."""
    head = max((name for name in source if key.startswith((name + ".", name + "{"))), key=len, default="")
    rest = key.removeprefix(head).removeprefix("." * bool(head))
    return [head] * bool(head) + ([str(step) for step in steps(rest)] if rest.endswith(("}", "]")) else rest.split("."))


def _places(source: pf.Map) -> list[Place]:
    """Shallowest first."""

    def of(cls: type, *prefix: str) -> list[Place]:
        addresses = (row.key.replace("[]", f"{{{_ANY_NUMBER}}}") for row in settings.describe(cls))
        return [(*prefix, *map(str, steps(address))) for address in addresses]

    if "grid_params" in source or "grids" in source:
        return sorted(of(AssocSettings if "grid_params" in source else GridShapes), key=len)
    levels = ((), (_ANY_NAME,), ("bands", _ANY_NUMBER), (_ANY_NAME, "bands", _ANY_NUMBER))
    return of(Instance) + [place for level in levels for place in of(Band, *level)]


def _apply(top: pf.Map, places: list[Place], path: list[str], value: pf.Text) -> None:
    *outer, key = path
    homes = [place[:-1] for place in places if place[-1] == key]
    if not homes:
        known = {place[-1].lower(): place[-1] for place in places}
        nearest = known[difflib.get_close_matches(key.lower()[:80], known, 1, 0.0)[0]]
        raise OrblineError(f"there is no setting {key:.80}; the nearest known key is {nearest}")
    if outer:
        if not (fitting := [home for home in homes if _fits(outer, home)]):
            example = ".".join((*max(homes[:3], key=len), key)).replace(_ANY_NAME, "NAME").replace(_ANY_NUMBER, "0")
            raise OrblineError(f"{key} does not stand there; write {example}")
        _named(top, outer, fitting[0])[key] = value
        return
    for home in homes:
        for holder in _all(top, home, create=home == homes[0]):
            if home == homes[0] or key in holder:
                holder[key] = value


def _fits(path: list[str], place: Place) -> bool:
    return len(path) == len(place) and all(
        step.isdecimal() if kind == _ANY_NUMBER else kind == step or (kind == _ANY_NAME and step != "bands")
        for step, kind in zip(path, place, strict=True)
    )


def _named(top: pf.Map, path: list[str], place: Place) -> Any:
    """The map at an address. A channel, or a group of settings that the file leaves out, is added."""
    value: Any = top
    for step, kind in zip(path, place, strict=True):
        members = {str(at): each for at, each in enumerate(value)} if isinstance(value, list) else value
        if step not in members:
            if not ((step == kind != "bands") or (value is top and _CHANNEL.fullmatch(step))):
                choices = ", ".join(name for name, each in members.items() if not isinstance(each, str))
                raise OrblineError(f"the file has no {step:.80} there" + f", only {choices}" * bool(choices))
            members[step] = pf.Map(where=top.where)
        if isinstance(value := members[step], str):
            break
    if not isinstance(value, dict):
        raise OrblineError(f"{'.'.join(path):.80} is no &Arr")
    return value


def _all(value: Any, place: Place, create: bool) -> Iterator[dict[str, Any]]:
    """The maps at a place."""
    if not place:
        yield from [value] * isinstance(value, dict)
    elif isinstance(value, list) and place[0] == _ANY_NUMBER:
        for member in value:
            yield from _all(member, place[1:], create)
    elif isinstance(value, dict):
        if create and place[0] != _ANY_NAME:
            value.setdefault(place[0], pf.Map())
        for member in value.values() if place[0] == _ANY_NAME else [value.get(place[0])]:
            yield from _all(member, place[1:], create)
