"""Land and borders from the world atlas that the web console ships, which is TopoJSON at 1:50 million."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_ATLAS = Path(__file__).parents[1] / "web/static/vendor/world-atlas/countries-50m.json"


class Outlines(NamedTuple):
    """Arrays of longitude and latitude, which run on through the date line."""

    land: list[np.ndarray]
    borders: list[np.ndarray]


def outlines(west: float, east: float, south: float, north: float) -> Outlines:
    """Those that may reach into a frame, whose longitudes may lie beyond 180 degrees."""

    def near(lines: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        for line in lines:
            (left, bottom), (right, top) = line.min(axis=0), line.max(axis=0)
            for turn in (-720, -360, 0, 360, 720) if bottom <= north and top >= south else ():
                if left + turn <= east and right + turn >= west:
                    yield line + np.array([turn, 0])

    return Outlines(*(list(near(lines)) for lines in _world()))


@cache
def _world() -> Outlines:
    atlas = json.loads(_ATLAS.read_bytes())
    scale, origin = (np.array(atlas["transform"][key]) for key in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + origin for arc in atlas["arcs"]]

    def line(numbers: Sequence[int]) -> np.ndarray:
        points = np.concatenate([arcs[n] if n >= 0 else arcs[~n][::-1] for n in numbers])
        points[:, 0] = np.unwrap(points[:, 0], period=360)
        return points

    land = [line(ring) for ring in _rings(atlas["objects"]["land"])]
    uses = Counter(max(n, ~n) for ring in _rings(atlas["objects"]["countries"]) for n in ring)
    return Outlines([_closed(ring) for ring in land], [line([n]) for n, count in uses.items() if count > 1])


def _rings(collection: dict[str, Any]) -> Iterator[list[int]]:
    for shape in collection["geometries"]:
        for polygon in shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]:
            yield from polygon


def _closed(ring: np.ndarray) -> np.ndarray:
    """Antarctica's coast goes once round the Earth, and is closed through the pole."""
    if abs(ring[-1, 0] - ring[0, 0]) < 180:
        return ring
    return np.concatenate([ring, [(ring[-1, 0], -90), (ring[0, 0], -90)]])
