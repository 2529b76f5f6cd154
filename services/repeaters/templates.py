"""A matched-filter template from a family's stacks."""

from collections.abc import Sequence
from statistics import median

import numpy as np
import sqlalchemy as sa

from orbline import geo
from orbline.errors import OrblineError
from orbline.eventfile import KnownEvent
from orbline.network import Network
from orbline.predict import Predictor
from orbline.rundir import RunDir
from orbline.templates import Template, Trace, own_store
from orbline.times import NS

from .links import link_events
from .model import Shape
from .portrait import Portrait, View, portray
from .reading import find_family

_LEAST_CC = 0.5
"""A station whose members are typically less like their stack is left out."""
_PREPICK_S, _LONGEST_SHARE = 0.5, 0.6
"""A trace starts this long before its onset, and lasts this share of the window."""


def save_templates(run: RunDir, database: sa.Engine, ids: Sequence[int]) -> list[Template]:
    """Each is named family-ID, and replaces the one made before. If one cannot be made, none is saved."""
    network, made = Network.load(run, responses=False), []
    for family in dict.fromkeys(find_family(database, family_id) for family_id in ids):
        portrait = portray(database, family)
        made.append(family_template(portrait, link_events(database, network.stations, portrait.members), network))
    for template in made:
        own_store(run).save(template)
    return made


def family_template(portrait: Portrait, links: dict[int, KnownEvent], network: Network) -> Template:
    """It lies at the median place of the located members. With none, it lies at the station that triggers first."""
    family, shape = portrait.family, portrait.shape
    views = [view for view in portrait.views.values() if np.median(view.cc) >= _LEAST_CC]
    if not views:
        raise OrblineError(f"family {family.family_id} has no station at which its members are alike enough to stack")
    moves_s = {member.time_ns: member.offset_s or 0.0 for member in portrait.members}
    onsets = {view.channel: _onset(view, shape) for view in views}
    start_ns = family.core_ns - shape.processing.time_ns(shape.onset)
    picks_ns = {channel: start_ns + shape.processing.time_ns(at) for channel, at in onsets.items()}
    source = f"stack of family {family.family_id} ({family.members} members)"
    magnitude, magtype = _magnitude(views, shape, links)
    if links:
        events = list(links.values())
        latitude, longitude = _middle(events)
        depth_km = median([event.depth_km for event in events if event.depth_km is not None] or [0.0])
        leads_s = ((e.time_ns - at) / NS - moves_s[at] + moves_s[family.core_ns] for at, e in links.items())
        time_ns = family.core_ns + round(median(leads_s) * NS)
        source += f", at the median place of the {len(events)} located"
    else:
        sites = ((c, network.stations.place(c, family.core_ns)) for c in sorted(picks_ns, key=picks_ns.__getitem__))
        if (found := next(((channel, site) for channel, site in sites if site), None)) is None:
            raise OrblineError(f"the station file has none of family {family.family_id}'s stations; add them")
        time_ns, site = picks_ns[found[0]], found[1]
        latitude, longitude, depth_km = site.latitude, site.longitude, site.depth_km
        source += f", not located: put at {site.station}"
    place, traces = (latitude, longitude, depth_km), []
    for view in views:
        first = max(onsets[view.channel] - shape.processing.count(_PREPICK_S), shape.shift // 2)
        samples = _size(view, shape) * view.stack[first : first + round(_LONGEST_SHARE * shape.length)]
        at_ns, pick_ns = start_ns + shape.processing.time_ns(first), picks_ns[view.channel]
        arrivals = (Predictor(network).arrival_ns(time_ns, *place, view.channel, phase) for phase in "PS")
        p_ns, s_ns = arrivals if links else (None, None)
        phase = "S" if p_ns and s_ns and abs(pick_ns - s_ns) < abs(pick_ns - p_ns) else "P"
        traces.append(Trace(view.channel, phase, pick_ns, at_ns, samples.astype("<f4").tobytes(), _noise(view, shape)))
    name = f"family-{family.family_id}"
    return Template(name, time_ns, *place, shape.processing, tuple(traces), magnitude, magtype, source)


def _onset(view: View, shape: Shape) -> int:
    """Where the stack splits best into a quiet and a loud part before its peak, by Akaike's criterion."""
    first = shape.shift // 2
    peak = shape.shift + int(np.argmax(np.abs(view.stack[shape.window])))
    power = view.stack[first : peak + 2] ** 2 + 1e-4 * view.stack[peak] ** 2
    counts, sums = np.arange(1, len(power)), np.cumsum(power)[:-1]
    rest = len(power) - counts
    return first + 1 + int(np.argmin(counts * np.log(sums / counts) + rest * np.log((power.sum() - sums) / rest)))


def _size(view: View, shape: Shape) -> float:
    """What gives the stack the counts of the median member."""
    return float(np.median(_gains(view, shape)))


def _gains(view: View, shape: Shape) -> np.ndarray:
    stack = view.stack[shape.window]
    return np.abs(view.rows[:, shape.window] @ stack) / (stack @ stack)


def _noise(view: View, shape: Shape) -> float | None:
    return _size(view, shape) * float(view.stack[: shape.shift].std()) or None


def _magnitude(views: Sequence[View], shape: Shape, links: dict[int, KnownEvent]) -> tuple[float | None, str]:
    """The located members' magnitudes of the commonest type, each moved by the ratio of the stack to that member."""
    types = [event.magtype for event in links.values() if event.magnitude is not None]
    magtype = max(sorted(set(types)), key=types.count, default="")
    values = [
        event.magnitude + float(np.log10(_size(view, shape) / gain))
        for view in views
        for time_ns, gain in zip(view.times_ns.tolist(), _gains(view, shape), strict=True)
        if (event := links.get(time_ns)) and event.magnitude is not None and event.magtype == magtype and gain > 0
    ]
    return (round(median(values), 2), magtype) if values else (None, "")


def _middle(events: Sequence[KnownEvent]) -> tuple[float, float]:
    first = events[0].latitude, events[0].longitude
    east_km, north_km = np.median([geo.offset_km(*first, e.latitude, e.longitude) for e in events], axis=0)
    return geo.shifted(*first, float(east_km), float(north_km))
