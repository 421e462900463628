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
_GAP = 3
_FONT = 8
_SMALL_FONT = 7
# In the size of the font: a letter's width, and a mark's with the space around it.
_LETTER = 0.56
_MARK = 3.2


def pyplot() -> ModuleType:
    """Import Matplotlib's pyplot, or say which extra has it."""
    return optional_import("matplotlib.pyplot", "Plotting", "plot")


def new_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return ``ax``, or if that is None the axes of a new figure of this size in inches."""
    return pyplot().subplots(figsize=(width, height), layout="constrained")[1] if ax is None else ax


def check_picture(path: PathLike) -> str:
    """Return the format that the suffix stands for, if a picture can be written to ``path``."""
    format = Path(path).suffix.lower()[1:]
    if format not in FORMATS:
        raise ValueError(
            f"Cannot save a picture as {path}. End the name in .png, .pdf or .svg. "
            "A graph is saved as .html by its own save method, or by fit --plot."
        )
    check_output(path)
    return format


def check_size(size: float) -> float:
    """Return a figure's width in inches, if it is a plausible one."""
    if not isinstance(size, numbers.Real) or not 1 <= size <= 100:
        raise ValueError(f"size is the figure's width in inches, from 1 to 100; got {size!r}.")
    return float(size)


def inches_of(ax: Axes) -> np.ndarray:
    """Return the width and height that the axes were given, in a figure or a part of one."""
    return np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / ax.figure.dpi


def wrapped(text: str, inches: float, font: float) -> str:
    """Break a text into lines of about this width, and keep it from being read as mathematics."""
    return textwrap.fill(text, int(72 * inches / (_LETTER * font))).replace("$", r"\$")


def add_footer(ax: Axes, key: list[Artist], caption: str, fills_figure: bool) -> None:
    """Put a key and a caption below bare axes, and no wider than they are.

    If the axes fill their figure, it grows to hold these and the title.
    """
    figure: Any = ax.figure
    width, height = inches_of(ax)
    font = _FONT if width > 4 else _SMALL_FONT
    below = 0.0
    if key:
        below += _height_in_points(_add_key(ax, key, width, font), figure)
    if caption:
        ax.set_xlabel(wrapped(caption, width, font), fontsize=font, labelpad=below + _GAP)
        below += _GAP + _height_in_points(ax.xaxis.label, figure)
    if not fills_figure:
        return
    above = 0.0
    if title := ax.get_title():
        ax.set_title(wrapped(title.replace(r"\$", "$"), width, 12), fontsize=11)
        above = 4 * _GAP + _height_in_points(ax.title, figure)
    inches_below = (below + _GAP) / 72
    total = inches_below + height + above / 72
    figure.set_figheight(total)
    ax.set_position((0, inches_below / total, 1, height / total))


def _add_key(ax: Axes, key: list[Artist], inches: float, font: float) -> Artist:
    """Add a legend below the axes, in as many columns as fit into so many inches."""
    labels = [str(entry.get_label()) for entry in key]
    for columns in range(min(len(key), 6), 0, -1):  # Entries run down each column.
        longest = [part.max() for part in np.array_split(list(map(len, labels)), columns)]
        if font * (_LETTER * sum(longest) + _MARK * columns) <= 72 * inches:
            break
    return ax.legend(
        key,
        # Matplotlib hides a label that starts with an underscore.
        [f" {label}" if label.startswith("_") else label for label in labels],
        ncols=columns,
        frameon=False,
        fontsize=font,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=0,
        handlelength=1.6,
        handletextpad=0.5,
        columnspacing=1.1,
    )


def _height_in_points(artist: Artist, figure: Figure) -> float:
    return 72 * artist.get_window_extent().height / figure.dpi


def save(
    figure: Figure | SubFigure, path: PathLike | None, dpi: int = DPI, is_fitted: bool = False
) -> None:
    """Finish a picture: warn of what its font lacks, and write it if there is a ``path``.

    The file is cropped to what is drawn, unless the figure ``is_fitted`` to that already.
    """
    _warn_of_missing_glyphs(figure)
    if path is not None:
        format = check_picture(path)
        with atomic_write(path) as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not supp")
            crop = None if is_fitted else "tight"
            figure.savefig(stream, format=format, dpi=dpi, bbox_inches=crop)  # type: ignore[union-attr]


def _warn_of_missing_glyphs(figure: Figure | SubFigure) -> None:
    """Warn once of the texts that the font cannot show. Matplotlib would warn of each character."""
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
    """Return a name as a label of limited length, which Matplotlib will not read as mathematics."""
    text = str(name)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
