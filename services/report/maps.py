"""The map of epicentres and stations, and two depth sections through the events."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from orbline.geo import KM_PER_DEGREE
from orbline.map_axes import graticule, scale_bar, squeeze_at, unwrapped
from orbline.pictures import GREY, INK, new_figure

from . import coast
from .quakes import Quakes

WIDTH_IN = 9.0
Positions = Mapping[str, tuple[float, float]]
_MOST_LABELS = 60
_LEAST_HALF_DEG = 0.01
_CLOSE_UP = 0.4
"""The bulk of the events gets a map of its own if it takes less than this share of the width."""
_SEA, _LAND, _STATION = "#e3eef6", "#f7f5f0", "#404040"
_DEPTHS = ListedColormap(colormaps["plasma_r"](np.linspace(0.08, 1, 128)))


class Frame(NamedTuple):
    west: float
    east: float
    south: float
    north: float

    @classmethod
    def round(cls, x: np.ndarray, y: np.ndarray) -> "Frame":
        """About as high as wide on the ground, with a margin."""
        longitude, latitude = (float(each.min() + each.max()) / 2 for each in (x, y))
        half = 0.58 * max(float(np.ptp(x)) * squeeze_at(latitude), float(np.ptp(y)), 2 * _LEAST_HALF_DEG)
        wide = min(half / squeeze_at(latitude), 180)
        return cls(longitude - wide, longitude + wide, max(latitude - half, -90), min(latitude + half, 90))

    @property
    def squeeze(self) -> float:
        return squeeze_at((self.south + self.north) / 2)

    @property
    def width_km(self) -> float:
        return (self.east - self.west) * self.squeeze * KM_PER_DEGREE

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x >= self.west) & (x <= self.east) & (y >= self.south) & (y <= self.north)


class Section(NamedTuple):
    letter: str
    azimuth_deg: float
    along_km: np.ndarray
    """Of the events that it shows, from its start."""
    length_km: float
    ends: np.ndarray
    """Longitude and latitude."""


class Scene:
    """Where the events and stations lie on the page. There must be one or the other."""

    def __init__(self, quakes: Quakes, stations: Positions) -> None:
        self.quakes, self.names = quakes, list(stations)
        sites = np.array(list(stations.values())).reshape(-1, 2)
        middle = _middle_longitude(np.concatenate([quakes.longitude, sites[:, 1]]))
        self.x, self.y = unwrapped(quakes.longitude, middle), quakes.latitude
        self.sites = np.column_stack([unwrapped(sites[:, 1], middle), sites[:, 0]])
        places = np.column_stack([self.x, self.y])
        self.whole = Frame.round(*np.concatenate([places, self.sites]).T)
        self.close = self._close_up()
        self.shown = (self.close or self.whole).holds(self.x, self.y)
        """The events of the sections."""
        self.sections = self._sections(self.close or self.whole) if len(quakes) else []
        if ends := [section.ends for section in self.sections]:
            self.whole = Frame.round(*np.concatenate([places, self.sites, *ends]).T)
            self.close = self.close and Frame.round(*np.concatenate([places[self.shown], *ends]).T)
        top, bottom = np.percentile(quakes.depth_km, (0, 99)) if len(quakes) else (0, 0)
        self.colours = ScalarMappable(Normalize(min(top, 0), max(bottom, top + 1, 1)), _DEPTHS)

    def _close_up(self) -> Frame | None:
        if len(self.x) < 5:
            return None
        squeeze = squeeze_at(float(np.median(self.y)))
        away = np.hypot((self.x - np.median(self.x)) * squeeze, self.y - np.median(self.y))
        bulk = away <= 1.5 * np.percentile(away, 90, method="lower")
        frame = Frame.round(self.x[bulk], self.y[bulk])
        return frame if frame.width_km < _CLOSE_UP * self.whole.width_km else None

    def _sections(self, frame: Frame) -> list[Section]:
        """Along the direction in which the epicentres spread most, and across it."""
        scale = KM_PER_DEGREE * np.array([frame.squeeze, 1])
        places = np.column_stack([self.x, self.y])[self.shown]
        middle = places.mean(axis=0)
        offsets_km = (places - middle) * scale
        east, north = np.linalg.eigh(offsets_km.T @ offsets_km)[1][:, -1]
        strike_deg, sections = round(math.degrees(math.atan2(east, north))) % 180, []
        for letter, azimuth_deg in zip("AB", (strike_deg, (strike_deg + 90) % 180), strict=True):
            direction = np.array([math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))])
            along_km, margin_km = offsets_km @ direction, 0.03 * frame.width_km
            first_km, last_km = float(along_km.min()) - margin_km, float(along_km.max()) + margin_km
            ends = middle + np.outer([first_km, last_km], direction) / scale
            sections.append(Section(letter, azimuth_deg, along_km - first_km, last_km - first_km, ends))
        return sections


def _middle_longitude(longitudes: np.ndarray) -> float:
    """Opposite the widest stretch that has none of them."""
    ordered = np.sort(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return float(unwrapped(ordered[gaps.argmax()] + gaps.max() / 2 + 180, 0))


def draw_map(scene: Scene) -> Figure:
    frames = [scene.whole, *filter(None, [scene.close])]
    height_km = (scene.whole.north - scene.whole.south) * KM_PER_DEGREE
    figure = new_figure(
        WIDTH_IN, 4.35 if scene.close else 1.0 + 6.4 * min(max(height_km / scene.whole.width_km, 0.4), 1)
    )
    panels = figure.subplots(1, len(frames), squeeze=False)[0]
    for axes, frame in zip(panels, frames, strict=True):
        _ground(axes, frame, columns=4 if scene.close else 6)
        _stations(axes, scene, frame)
        _events(axes, scene, scene.x, scene.y, np.ones(len(scene.x), bool))
    for section in scene.sections:
        panels[-1].plot(*section.ends.T, color=INK, lw=0.7, ls="--", zorder=5)
        for end, mark, side in zip(section.ends, ("", "\N{PRIME}"), (-8, 8), strict=True):
            turn = math.radians(section.azimuth_deg)
            place = {"xytext": (side * math.sin(turn), side * math.cos(turn)), "textcoords": "offset points"}
            label = panels[-1].annotate(section.letter + mark, tuple(end), **place, ha="center", va="center")
            label.set(weight="bold", zorder=6, in_layout=False)
    if close := scene.close:
        size = close.east - close.west, close.north - close.south
        panels[0].add_patch(Rectangle((close.west, close.south), *size, fill=False, color=INK, lw=0.8, zorder=6))
    if len(scene.quakes):
        figure.colorbar(scene.colours, ax=panels, label="Depth, km", shrink=0.7, aspect=28, pad=0.02).ax.invert_yaxis()
    figure.legend(handles=_legend(scene), loc="outside lower center", ncols=9, handletextpad=0.2)
    return figure


def draw_sections(scene: Scene) -> Figure:
    figure = new_figure(WIDTH_IN, 3.4)
    longest_km = max(section.length_km for section in scene.sections)
    widths = [max(section.length_km, longest_km / 2) for section in scene.sections]
    panels = figure.subplots(1, 2, sharey=True, width_ratios=widths)
    depths_km = scene.quakes.depth_km[scene.shown]
    top_km, bottom_km = min(depths_km.min(), 0), max(depths_km.max(), 1)
    for axes, section, width_km in zip(panels, scene.sections, widths, strict=True):
        _events(axes, scene, section.along_km, depths_km, scene.shown)
        spare_km, name = (width_km - section.length_km) / 2, f"{section.letter} to {section.letter}\N{PRIME}"
        axes.set(xlim=(-spare_km, section.length_km + spare_km), xlabel=f"Distance from {section.letter}, km")
        axes.set_title(f"{name}, azimuth {section.azimuth_deg:g}\N{DEGREE SIGN}")
        axes.grid()
    margin_km = 0.05 * (bottom_km - top_km)
    panels[0].set(ylim=(bottom_km + margin_km, top_km - margin_km), ylabel="Depth below sea level, km")
    return figure


def _ground(axes: Axes, frame: Frame, columns: int) -> None:
    land, borders = coast.outlines(*frame)
    axes.set(xlim=frame[:2], ylim=frame[2:], aspect=1 / frame.squeeze, facecolor=_SEA)
    if land:
        shape = Path.make_compound_path(*map(Path, land))
        axes.add_artist(PathPatch(shape, facecolor=_LAND, edgecolor=GREY, lw=0.6, zorder=0, in_layout=False))
    axes.add_collection(LineCollection(borders, colors="#b0b0b0", linewidths=0.5, zorder=0.2), autolim=False)
    graticule(axes, columns)
    axes.grid(color="#dddddd", lw=0.5)
    axes.yaxis.set_major_locator(MaxNLocator(columns + 1, steps=[1, 2, 3, 5, 10]))
    scale_bar(axes, frame.squeeze, frame.width_km)


def _stations(axes: Axes, scene: Scene, frame: Frame) -> None:
    inside = np.flatnonzero(frame.holds(*scene.sites.T))
    few = len(inside) <= _MOST_LABELS
    axes.plot(*scene.sites[inside].T, "^", ms=7 if few else 4, mfc=_STATION, mec="white", mew=0.5, zorder=4)
    named: list[np.ndarray] = []
    for at in inside if few else ():
        place = scene.sites[at] / (frame.east - frame.west, frame.north - frame.south)
        if not any((np.abs(place - other) < (0.08, 0.025)).all() for other in named):
            named.append(place)
            code = scene.names[at].partition(".")[2]
            label = axes.annotate(code, tuple(scene.sites[at]), (4, 3), textcoords="offset points", size=7.5)
            label.set(color=_STATION, zorder=4, in_layout=False, clip_on=True)


def _events(axes: Axes, scene: Scene, x: np.ndarray, y: np.ndarray, which: np.ndarray) -> None:
    """Among few events the small ones lie on top, where they can be seen. Among many they would bury the large."""
    if not len(x):
        return
    areas, colours = scene.quakes.areas()[which], scene.colours.to_rgba(scene.quakes.depth_km[which])
    order = np.argsort(areas if len(x) > 500 else -areas, kind="stable")
    for own, edge in ((order[areas[order] < 8], 0), (order[areas[order] >= 8], 0.35)):
        axes.scatter(x[own], y[own], areas[own], colours[own], edgecolors=INK, linewidths=edge, alpha=0.85, zorder=3)


def _legend(scene: Scene) -> list[Line2D]:
    handles = [Line2D([], [], ls="", marker="^", ms=7, mfc=_STATION, mec="white", label="Station")] * bool(scene.names)
    if len(sizes := scene.quakes.magnitude[scene.quakes.sized]):
        marks = np.arange(math.ceil(np.percentile(sizes, 5)), sizes.max() + 1e-6)[-7:]
        marks = marks if len(marks) else np.round([sizes.max()], 1)
        for mark, area in zip(marks, scene.quakes.area_of(marks), strict=True):
            handles.append(Line2D([], [], ls="", marker="o", ms=area**0.5, mfc="white", mec=INK, label=f"M {mark:zg}"))
    return handles or [Line2D([], [], ls="", marker="o", ms=4, mfc="white", mec=INK, label="Event")]
