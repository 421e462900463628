"""Making and saving figures."""

from __future__ import annotations

import numbers
import textwrap
import warnings
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime.aliases import PathLike
from .._runtime.checks import listed, optional_import, warn
from ..io.writing import atomic_write, check_output

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")
#: What journals ask of a picture in colour.
DPI = 300
# In points: the space around a key, and its font in a wide or narrow figure.
_GAP, _FONT, _SMALL_FONT = 3, 8, 7
# In the size of the font: a letter's width, and a mark's with the space around it.
_LETTER, _MARK = 0.56, 3.2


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


def check_size(size: float) -> float:
    if not isinstance(size, numbers.Real) or not 1 <= size <= 100:
        raise ValueError(f"size is the figure's width in inches, from 1 to 100; got {size!r}.")
    return float(size)


def inches_of(ax: Axes) -> np.ndarray:
    """The room that it was given, in a figure or a part of one."""
    return np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / ax.figure.dpi


def wrapped(text: str, inches: float, font: float) -> str:
    return textwrap.fill(text, int(72 * inches / (_LETTER * font))).replace("$", r"\$")


def add_footer(ax: Axes, key: list[Artist], caption: str, fills_figure: bool) -> None:
    """A key and a caption below bare axes, and no wider. A figure that they fill grows for them."""
    figure: Any = ax.figure
    across, height = inches_of(ax)
    font, below = _FONT if across > 4 else _SMALL_FONT, 0.0
    if key:
        labels = [str(entry.get_label()) for entry in key]
        style: dict[str, Any] = {"handlelength": 1.6, "handletextpad": 0.5, "columnspacing": 1.1}
        for columns in range(min(len(key), 6), 0, -1):  # Entries run down each column.
            longest = [part.max() for part in np.array_split(list(map(len, labels)), columns)]
            if font * (_LETTER * sum(longest) + _MARK * columns) <= 72 * across:
                break
        style |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
        # Matplotlib hides a label that starts with an underscore.
        labels = [" " * label.startswith("_") + label for label in labels]
        legend = ax.legend(key, labels, ncols=columns, frameon=False, fontsize=font, **style)
        below = 72 * legend.get_window_extent().height / figure.dpi
    if caption:
        ax.set_xlabel(wrapped(caption, across, font), fontsize=font, labelpad=below + _GAP)
        below += _GAP + 72 * ax.xaxis.label.get_window_extent().height / figure.dpi
    if fills_figure:
        ax.set_title(wrapped(ax.get_title().replace(r"\$", "$"), across, 12), fontsize=11)
        above = 4 * _GAP + 72 * ax.title.get_window_extent().height / figure.dpi
        below, above = (below + _GAP) / 72, bool(ax.get_title()) * above / 72
        figure.set_figheight(total := below + height + above)
        ax.set_position((0, below / total, 1, height / total))


def save(
    figure: Figure | SubFigure, path: PathLike | None, dpi: int = DPI, is_fitted: bool = False
) -> None:
    """Every picture ends here, with a path or not. One that ``is_fitted`` keeps its exact size."""
    _warn_of_missing_glyphs(figure)
    if path is not None:
        format = check_picture(path)
        with atomic_write(path) as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not supp")
            crop = None if is_fitted else "tight"
            figure.savefig(stream, format=format, dpi=dpi, bbox_inches=crop)  # type: ignore[union-attr]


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
