"""Which epoch holds where several describe the same time: within one station file, and between files.

What a file does not give is NaN or None here: a RESP file's position, a CSV's missing elevation.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from orbline import geo
from orbline.channels import codes
from orbline.spans import Spans
from orbline.stations import Epoch
from orbline.times import EARLIEST_NS, LATEST_NS

_ROUNDING_KM, _ROUNDING_UP_KM = 0.06, 0.01
"""A bare position this close to a channel's is taken for the same one, with fewer digits."""
SAME_STATION_KM = 10.0
"""Farther apart, a code without a network is another station's."""
_PLACE = ("latitude", "longitude", "elevation_km", "burial_km")
_OPTIONAL = ("rate_hz", "azimuth_deg", "dip_deg", "response", "site_name", "instrument")


def is_placed(epoch: Epoch) -> bool:
    return not math.isnan(epoch.latitude)


def without_overlaps(epochs: Iterable[Epoch]) -> tuple[list[Epoch], list[Epoch]]:
    """One file's epochs, cut so that the one that starts last holds; and those that lost time to a different one."""
    by_channel = defaultdict(list)
    for epoch in epochs:
        by_channel[epoch.channel].append(epoch)
    kept, overruled = [], []
    for own in by_channel.values():
        pieces: list[Epoch] = []  # In falling order of time, so that an epoch's rivals are the last few.
        for epoch in sorted(own, key=lambda epoch: -epoch.start_ns):
            rivals = []
            while pieces and pieces[-1].start_ns < epoch.end_ns:
                rivals.append(pieces.pop())
            if not all(_says_the_same(epoch, rival) for rival in rivals):
                overruled.append(epoch)
            pieces += _joined([*rivals, *_outside(epoch, rivals)])[::-1]
        kept += pieces[::-1]
    return kept, overruled


def combine(files: Iterable[Sequence[Epoch]]) -> tuple[list[Epoch], list[Epoch]]:
    """Each file laid over those before it. Also returns the responses for which no file has a station."""
    stations: dict[str, list[Epoch]] = {}
    waiting: list[Epoch] = []
    for epochs in files:
        names = _names_by_code(stations)
        added = defaultdict(list)
        for epoch in filter(is_placed, epochs):
            added[epoch.station].append(epoch)
        for name, own in added.items():
            name = _adopt_name(stations, names, name, own[0])
            own = [_renamed(epoch, name) for epoch in own]
            for epoch in own if name in stations else ():
                stations[name] = (_with_channel if _is_channel(epoch) else _with_position)(stations[name], epoch)
            stations.setdefault(name, own)
        names = _names_by_code(stations)
        waiting = [epoch for epoch in waiting if not _add_response(stations, names, epoch, yields=True)]
        waiting += [e for e in epochs if not is_placed(e) and not _add_response(stations, names, e, yields=False)]
    found = (epoch for own in stations.values() for epoch in own)
    return [replace(e, elevation_km=0.0) if math.isnan(e.elevation_km) else e for e in found], waiting


def _is_channel(epoch: Epoch) -> bool:
    return bool(codes(epoch.channel).channel)


def _overlap(one: Epoch, other: Epoch) -> bool:
    return one.start_ns < other.end_ns and other.start_ns < one.end_ns


def _during(epoch: Epoch, other: Epoch) -> Epoch:
    return replace(epoch, start_ns=max(epoch.start_ns, other.start_ns), end_ns=min(epoch.end_ns, other.end_ns))


def _outside(epoch: Epoch, others: Iterable[Epoch]) -> list[Epoch]:
    taken = Spans((other.start_ns, other.end_ns) for other in others).between(epoch.start_ns, epoch.end_ns)
    if not taken:
        return [epoch]
    edges = [epoch.start_ns, *(edge for span in taken for edge in span), epoch.end_ns]
    return [replace(epoch, start_ns=a, end_ns=b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]


def _says_the_same(one: Epoch, other: Epoch) -> bool:
    # As text, because NaN equals nothing.
    return repr(_fields(one, _PLACE)) == repr(_fields(other, _PLACE)) and all(
        getattr(one, name) == getattr(other, name) for name in _OPTIONAL
    )


def _fields(epoch: Epoch, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(epoch, name) for name in names}


def _joined(pieces: list[Epoch]) -> list[Epoch]:
    """In order of time, with neighbours that say the same made one."""
    joined: list[Epoch] = []
    for piece in sorted(pieces, key=lambda piece: piece.start_ns):
        if joined and joined[-1].end_ns == piece.start_ns and _says_the_same(joined[-1], piece):
            joined[-1] = replace(joined[-1], end_ns=piece.end_ns)
        else:
            joined.append(piece)
    return joined


def _filled(new: Epoch, old: Epoch) -> Epoch:
    """The new epoch for the time of both, with what only the old one gives."""
    missing = [name for name in _OPTIONAL if getattr(new, name) in (None, "")]
    if new.response and old.response and old.response.frequencies_hz and not new.response.frequencies_hz:
        # A listing of gains is no reason to forget the stages that give the same gain.
        same = new.response.motion == old.response.motion and math.isclose(
            new.response.gain, old.response.gain, rel_tol=0.01
        )
        missing += ["response"] * same
    if not is_placed(new):
        missing += _PLACE
    missing += ["elevation_km"] * math.isnan(new.elevation_km) + ["burial_km"] * (not new.burial_km)
    return replace(_during(new, old), **_fields(old, missing))


def _laid_over(epochs: list[Epoch], new: Epoch, rest: Iterable[Epoch]) -> list[Epoch]:
    """`rest` is what to add for the times at which the channel had no epoch."""
    rivals = [old for old in epochs if old.channel == new.channel and _overlap(old, new)]
    others = [old for old in epochs if not (old.channel == new.channel and _overlap(old, new))]
    pieces = [piece for old in rivals for piece in (*_outside(old, [new]), _filled(new, old))]
    for epoch in rest:
        pieces += _outside(epoch, pieces)
    return others + _joined(pieces)


def _moved(old: Epoch, to: Epoch) -> list[Epoch]:
    if not _overlap(old, to):
        return [old]
    return _joined([*_outside(old, [to]), replace(_during(old, to), **_fields(_filled(to, old), _PLACE))])


def _stands_at(epoch: Epoch, bare: Epoch) -> bool:
    """Lists of bare positions give the height of the ground or that of the sensor."""
    heights_km = (epoch.elevation_km, -epoch.depth_km)
    return geo.distance_km(epoch.latitude, epoch.longitude, bare.latitude, bare.longitude) <= _ROUNDING_KM and (
        math.isnan(bare.elevation_km) or any(abs(km - bare.elevation_km) <= _ROUNDING_UP_KM for km in heights_km)
    )


def _with_channel(epochs: list[Epoch], new: Epoch) -> list[Epoch]:
    """An earlier bare position stays, for the times and channels that no later file describes."""
    kept = []
    for old in epochs:
        if _is_channel(old):
            kept.append(old)
        elif _stands_at(new, old):
            kept.append(replace(old, **_fields(new, _PLACE)))
        else:
            kept += _moved(old, new)
    return _laid_over(kept, new, [new])


def _with_position(epochs: list[Epoch], new: Epoch) -> list[Epoch]:
    channels = [old for old in epochs if _is_channel(old)]
    bare = [old for old in epochs if not _is_channel(old)]
    undated = (new.start_ns, new.end_ns) == (EARLIEST_NS, LATEST_NS)
    adds_time = bool(not undated and _outside(new, epochs))
    if not any(_overlap(old, new) and _stands_at(old, new) for old in channels):
        channels = [piece for old in channels for piece in _moved(old, new)]
    elif not adds_time:
        return epochs
    return channels + (_laid_over(bare, new, [new]) if bare or adds_time else [])


def _add_response(stations: dict[str, list[Epoch]], names: dict[str, list[str]], new: Epoch, yields: bool) -> bool:
    """Whether its station is there at that time. With `yields`, it replaces no other response."""
    found = [new.station] if new.station in stations else _namesakes(names, new.station)
    if len(found) != 1 or not (hosts := [old for old in stations[found[0]] if _overlap(old, new)]):
        return False
    name = found[0]
    new = _renamed(new, name)
    hosts.sort(key=lambda old: (old.channel[:-1] != new.channel[:-1], _is_channel(old)))
    known = [old for old in hosts if yields and old.channel == new.channel and old.response]
    for piece in _outside(new, known):
        placed = (replace(_during(piece, old), **_fields(old, _PLACE)) for old in hosts if _overlap(old, piece))
        stations[name] = _laid_over(stations[name], piece, placed)
    return True


def _names_by_code(stations: Iterable[str]) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in stations:
        names[name.partition(".")[2]].append(name)
    return names


def _namesakes(names: dict[str, list[str]], name: str) -> list[str]:
    """The stations of that code where one side has no network."""
    return [other for other in names.get(name.partition(".")[2], ()) if "." in (name[0], other[0])]


def _adopt_name(stations: dict[str, list[Epoch]], names: dict[str, list[str]], name: str, at: Epoch) -> str:
    """The name that has a network code, where a station is known both with and without one."""
    if name in stations:
        return name
    close = [
        other
        for other in _namesakes(names, name)
        for old in stations.get(other, ())[:1]
        if geo.distance_km(at.latitude, at.longitude, old.latitude, old.longitude) <= SAME_STATION_KM
    ]
    if len(close) != 1:
        return name
    if name.startswith("."):
        return close[0]
    stations[name] = [_renamed(epoch, name) for epoch in stations.pop(close[0])]
    return name


def _renamed(epoch: Epoch, station: str) -> Epoch:
    return replace(epoch, channel=station + epoch.channel.removeprefix(epoch.station))
