"""Matplotlib figures, made without pyplot so that they need no screen and threads can share the process."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orbline.errors import OrblineError
from orbline.rundir import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
# These stay distinct for readers with any of the common colour blindnesses.
BLUE, RED, YELLOW, GREEN, INK, GREY, FAINT = "#0072b2", "#d55e00", "#e6b800", "#009e73", "#2b2b2b", "#8a8a8a", "#d9d9d9"
PHASE_COLOURS = {"P": RED, "S": BLUE}
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.axisbelow": True,
    "grid.color": "#ececec",
    "legend.frameon": False,
    "text.parse_math": False,  # A station or file name may hold dollar signs.
}


def new_figure(width_in: float, height_in: float) -> "Figure":
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(_STYLE)
    return Figure((width_in, height_in), dpi=110, layout="constrained")


def format_of(path: Path) -> str:
    """Call it before the work that the picture shows, so that a wrong name costs no time."""
    if (format := path.suffix.lower().removeprefix(".")) not in FORMATS:
        raise OrblineError(f"{path}: a picture's name ends in .png, .svg or .pdf")
    return format


def render(figure: "Figure", format: str = "png") -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format)
    return content.getvalue()


def save(figure: "Figure", path: Path) -> None:
    write_atomically(path, render(figure, format_of(path)))
