"""A picture of the pairwise matrix."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy import sparse

from .._runtime.aliases import PathLike
from .figures import new_axes, plain, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import PowerNorm

# The most variables whose names fit along an axis, that are clustered, and that get a pixel each.
_MOST_NAMED = 80
_MOST_CLUSTERED = 5000
_MOST_PIXELS = 1000


class _HasMatrix(Protocol):
    """A fitted estimator, as far as this picture needs one."""

    @property
    def mutual_information_(self) -> npt.ArrayLike: ...


def heatmap(
    mi: npt.ArrayLike | _HasMatrix,
    *,
    cluster: bool = True,
    title: str | None = None,
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw a matrix of mutual information.

    Where several pairs share a pixel, it shows the strongest.

    Args:
        mi: A dense array or frame, or a fitted estimator that has ``mutual_information_``.
        cluster: Put dependent variables next to each other, if the rows and the columns are the
            same variables and there are at most 5,000.
        title: Shown above the picture.
        ax: The Axes to draw on. The default is a new figure.
        path: Also save the figure here, in the format of the suffix, such as .png, .pdf or .svg.

    Returns:
        The Axes.
    """
    matrix: Any = getattr(mi, "mutual_information_", mi)
    if sparse.issparse(matrix) or np.ndim(matrix) != 2:
        raise ValueError("Expected a dense 2-D matrix, such as mutual_information(x) returns.")
    frame = pd.DataFrame(matrix)
    if cluster and frame.index.equals(frame.columns) and 2 < len(frame) <= _MOST_CLUSTERED:
        order = _clustered_order(frame.to_numpy())
        frame = frame.iloc[order, order]
    side = float(np.clip(2.5 + 0.14 * max(frame.shape), 5, 11))
    ax = new_axes(ax, side + 1, side)
    image = ax.imshow(
        _largest_by_pixel(frame.to_numpy()),
        cmap="magma_r",
        norm=_colour_scale(),
        extent=(-0.5, frame.shape[1] - 0.5, frame.shape[0] - 0.5, -0.5),
        aspect="equal" if frame.shape[0] == frame.shape[1] else "auto",
    )
    for axis, names, rotation in ((ax.xaxis, frame.columns, 90), (ax.yaxis, frame.index, 0)):
        labels = [plain(name) for name in names] if len(names) <= _MOST_NAMED else []
        axis.set_ticks(range(len(labels)), labels, rotation=rotation, fontsize=8)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="mutual information (nats)")
    ax.set_title(plain(title or "", 200))
    save(ax.figure, path)
    return ax


def _clustered_order(mi: np.ndarray) -> np.ndarray:
    """Return the variables in the order of the leaves of an average-linkage tree."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    upper = mi[np.triu_indices(len(mi), 1)]
    return leaves_list(linkage(upper.max() - upper, "average"))


def _largest_by_pixel(values: np.ndarray) -> np.ndarray:
    """Shrink a large matrix to the maxima of its blocks, so that no strong pair is lost."""
    for axis, size in enumerate(values.shape):
        block = math.ceil(size / _MOST_PIXELS)
        values = np.maximum.reduceat(values, np.arange(0, size, block), axis)
    return values


def _colour_scale() -> PowerNorm:
    """Return a scale of colours that tells weak pairs apart."""
    from matplotlib.colors import PowerNorm

    return PowerNorm(0.6, vmin=0)
