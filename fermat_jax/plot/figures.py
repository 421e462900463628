"""Making and saving figures."""

from __future__ import annotations

from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from .._runtime.aliases import PathLike
from .._runtime.checks import optional_import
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
    if path is not None:
        format = check_picture(path)
        with atomic_write(path) as stream:
            figure.savefig(stream, format=format, dpi=130, bbox_inches="tight")  # type: ignore[union-attr]


def plain(name: object, longest: int = 28) -> str:
    """A label that Matplotlib will not read as mathematics."""
    text = str(name)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
