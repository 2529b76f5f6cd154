"""Matplotlib figures, made without pyplot so that they need no screen and threads can share the process."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from orbline.errors import OrblineError
from orbline.rundir import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
P_COLOUR, S_COLOUR, INK, FAINT, ACCENT = "#d1495b", "#00798c", "#222222", "#9aa0a6", "#edae49"


def new_figure(width_in: float, height_in: float) -> "Figure":
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams["text.parse_math"] = False  # A station or file name may hold dollar signs.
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
