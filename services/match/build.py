"""Templates of many events: cuts them, and puts them in a store without doubling what is there."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from orbline import geo
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.templates import Store, Template
from orbline.times import NS

from ..waveforms import Excerpt
from .cut import NEIGHBOUR_NS, NO_DATA, SOURCE, cut_template, name_of
from .duplicates import duplicate_of, quality
from .settings import Cutting

_RELOCATED_NS = 10 * NS
"""Within this, an event of the same identifier is the same earthquake."""
_NEAR_NS = 120 * NS, 1200 * NS
"""Before and after an origin time, where its records may lie."""
_time = attrgetter("time_ns")
_COMPARED = 200
"""A duplicate is sought among this many, the nearest, so that the time does not grow with the square of the events."""

Tick = Callable[[float], None]
"""Is told the share of the work that has just been done."""


class Stored(NamedTuple):
    saved: int
    replaced: int
    """Of those saved, the ones whose event had a template."""
    merged: int
    """New ones that are duplicates of a better."""
    displaced: int
    """Earlier ones, of other events, that are duplicates of a better new one."""
    left: int
    """Earlier ones that stay as they were."""


def cut_events(
    events: Sequence[KnownEvent],
    known: Sequence[KnownEvent],
    network: Network,
    waveforms: Excerpt,
    cutting: Cutting,
    tick: Tick,
) -> tuple[list[Template], Counter[str]]:
    """And how many events gave none, by reason. `known` are all whose waves may get in the way."""
    known = sorted(known, key=_time)
    templates, reasons, taken = [], Counter[str](), Counter[str]()
    for event in events:
        taken[name := name_of(event.time_ns)] += 1
        name += f"-{taken[name]}" if taken[name] > 1 else ""
        channels = sorted(waveforms.within(event.time_ns - _NEAR_NS[0], event.time_ns + _NEAR_NS[1]).channels)
        first, end = (bisect_left(known, event.time_ns + side * NEIGHBOUR_NS, key=_time) for side in (-1, 1))
        near = known[first:end]
        result = cut_template(event, network, channels, waveforms.fetch, cutting, name, near) if channels else NO_DATA
        if isinstance(result, str):
            reasons[result] += 1
        else:
            templates.append(result)
        tick(1 / len(events))
    return templates, reasons


def store_templates(store: Store, made: Sequence[Template], least: float | None, tick: Tick) -> Stored:
    """Each replaces its event's earlier one. Of those that correlate at `least`, if given, the better stays.

    Stacks and imported templates take no part in that, as they could not be built again.
    """
    earlier = {template.name: template for template in store if template.source.startswith(SOURCE)}
    by_source = defaultdict(list)
    for template in earlier.values():
        by_source[template.source].append(template)
    forerunners = {
        new.name: {old.name for old in by_source[new.source] if abs(old.time_ns - new.time_ns) <= _RELOCATED_NS}
        | ({new.name} if new.name in store else set())
        for new in made
    }
    outdated = set[str]().union(*forerunners.values())
    others = [template for name, template in earlier.items() if name not in outdated]
    kept = {t.name for t in ([*others, *made] if least is None else _distinct(made, others, least, tick))}
    saved = [template for template in made if template.name in kept]
    # Saved before any is removed, so that an interruption leaves too many rather than too few.
    for template in saved:
        store.save(template)
    for name in earlier.keys() - kept:
        store.remove(name)
    left = sum(template.name in kept for template in others)
    replaced = sum(bool(forerunners[template.name]) for template in saved)
    return Stored(len(saved), replaced, len(made) - len(saved), len(others) - left, left)


def _distinct(made: Sequence[Template], others: Iterable[Template], least: float, tick: Tick) -> list[Template]:
    """From the best down, so that the order of the events does not matter. Two of the others are never compared."""
    new = {template.name for template in made}
    ranked = sorted([*made, *others], key=lambda template: (-quality(template), template.name))
    points = np.array([geo.to_vector(template.latitude, template.longitude) for template in ranked])
    is_new, stands = np.array([template.name in new for template in ranked]), np.zeros(len(ranked), bool)
    for at, template in enumerate(ranked):
        rivals = np.flatnonzero(stands & (is_new | is_new[at]))
        nearest = rivals[np.argsort(np.linalg.norm(points[rivals] - points[at], axis=1), kind="stable")[:_COMPARED]]
        stands[at] = duplicate_of(template, (ranked[each] for each in nearest), least) is None
        tick(1 / len(ranked))
    return [ranked[at] for at in np.flatnonzero(stands)]
