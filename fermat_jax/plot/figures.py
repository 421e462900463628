"""Making and saving figures."""

from __future__ import annotations

import warnings
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from .._runtime.aliases import PathLike
from .._runtime.checks import listed, optional_import, warn
from .._runtime.files import atomic_write, check_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def pyplot() -> ModuleType:
    return optional_import("matplotlib.pyplot", "Plotting", "plot")


def new_axes(ax: Axes | None, width: float, height: float) -> Axes:
    return pyplot().subplots(figsize=(width, height), layout="constrained")[1] if ax is None else ax


def check_picture(path: PathLike) -> str:
    """The format of a picture that can be written to ``path``."""
    format = Path(path).suffix.lower()[1:]
    if format not in FORMATS:
        raise ValueError(
            f"Cannot save a picture as {path}. End the name in .png, .pdf or .svg. "
            "A graph is saved as .html by its own save method, or by fit --plot."
        )
    check_output(path)
    return format


def save(figure: Figure | SubFigure, path: PathLike | None) -> None:
    """Every picture ends here, whether or not it has a path."""
    _warn_of_missing_glyphs(figure)
    if path is not None:
        format = check_picture(path)
        with atomic_write(path) as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not supp")
            figure.savefig(stream, format=format, dpi=130, bbox_inches="tight")  # type: ignore[union-attr]


def _warn_of_missing_glyphs(figure: Figure | SubFigure) -> None:
    """Once and by name, where Matplotlib would warn of each character by its number."""
    from matplotlib import font_manager, rcParams
    from matplotlib.text import Text

    texts = {text.get_text().strip() for text in figure.findobj(Text)}
    if not (texts := {text for text in texts if not text.isascii()}):
        return
    known = {ord("\n")}
    for family in rcParams["font.family"]:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        known |= set(font_manager.get_font(file).get_charmap())
    if lacking := sorted(text for text in texts if not set(map(ord, text)) <= known):
        warn(
            f"The font lacks characters of {listed(lacking, 3)}, so the picture shows boxes. Add a "
            'font that has them to Matplotlib\'s "font.family", or save a graph as .html.'
        )


def plain(name: object, longest: int = 28) -> str:
    """A label that Matplotlib will not read as mathematics."""
    text = str(name)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
