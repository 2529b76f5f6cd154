"""Matplotlib axes as a map in degrees. Longitudes run on through the date line, and only their labels wrap."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from orbline.geo import KM_PER_DEGREE


def unwrapped(longitude: Any, middle: float) -> Any:
    """A longitude, or an array of them, within half a turn of `middle`."""
    return middle + (longitude - middle + 180) % 360 - 180


def squeeze_at(latitude: float) -> float:
    """A degree of longitude, in degrees of latitude."""
    return max(math.cos(math.radians(latitude)), 0.02)


def graticule(axes: Axes, columns: int = 6) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(columns, steps=[1, 2, 3, 5, 6, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees(unwrapped(x, 0), "EW")))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "NS")))
    axes.grid(True)
    axes.spines[:].set_visible(True)


def scale_bar(axes: Axes, squeeze: float, width_km: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]

    room_km = width_km / 4
    power = 10.0 ** math.floor(math.log10(room_km))
    length_km = max(step * power for step in (1, 2, 5) if step * power <= room_km)
    length_deg = length_km / (KM_PER_DEGREE * squeeze)
    axes.add_artist(AnchoredSizeBar(axes.transData, length_deg, f"{length_km:g} km", "lower left", 0.8, frameon=False))


def _degrees(value: float, sides: str) -> str:
    value = round(float(value), 6)
    return f"{abs(value):g}\N{DEGREE SIGN}" + ("" if abs(value) in (0, 180) else sides[value < 0])
